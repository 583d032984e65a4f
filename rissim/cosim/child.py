"""Line-based communication with a child process, with timeouts and guaranteed clean-up."""

import os
import queue
import signal
import subprocess
import threading
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

from rissim.cosim.protocol import LONGEST_LINE
from rissim.errors import ControllerError, InputError

_GRACE_S = 2.0


class Child:
    """A child process. It shares our standard error, so that its messages reach the user."""

    def __init__(self, command: Sequence[str], timeout_s: float) -> None:
        self._name, self._timeout_s = os.path.basename(command[0]), timeout_s  # noqa: PTH119
        try:
            # A separate session lets us kill its children too.
            self._process = process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
            )
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"controller.options.command: cannot start {command[0]!r}: {reason}"
            ) from None
        self._kill = weakref.finalize(self, _kill, process)
        self._outbox: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._wanted = queue.SimpleQueue[bool]()
        self._inbox = queue.SimpleQueue[bytes]()
        # Either pipe can block, and threads are the only portable way to time out on one.
        for work, arguments in (
            (_write, (process.stdin, self._outbox)),
            (_read, (process.stdout, self._wanted, self._inbox)),
        ):
            threading.Thread(target=work, args=arguments, daemon=True).start()
        self._deadline_s = 0.0

    def send(self, line: str) -> None:
        """Send a line, and start the timeout for its answer."""
        self._outbox.put(line.encode())
        self._deadline_s = time.monotonic() + self._timeout_s

    def receive(self) -> bytes:
        """The next line that is not blank."""
        while (left_s := self._deadline_s - time.monotonic()) > 0:
            self._wanted.put(True)
            try:
                line = self._inbox.get(timeout=left_s)
            except queue.Empty:
                break
            if not line:
                raise ControllerError(f"{self._name} {self._fate()} without answering")
            if line.strip():
                return line
        raise ControllerError(
            f"{self._name} gave no answer within timeout_s = {self._timeout_s:g} s; "
            "it must end each message with a newline and flush its output"
        )

    def close(self, patient: bool) -> None:
        self._outbox.put(None)
        self._wanted.put(False)
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_S if patient else 0)
        finally:
            self._kill()

    def _fate(self) -> str:
        try:
            status = self._process.wait(min(_GRACE_S, self._timeout_s))
        except subprocess.TimeoutExpired:
            return "closed its output"
        return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"


def _write(pipe: IO[bytes], outbox: "queue.SimpleQueue[bytes | None]") -> None:
    with suppress(OSError), pipe:
        for line in iter(outbox.get, None):
            pipe.write(line)
            pipe.flush()


def _read(
    pipe: IO[bytes], wanted: "queue.SimpleQueue[bool]", inbox: "queue.SimpleQueue[bytes]"
) -> None:
    """Read lines on demand, so that a flood of output fills the pipe and not our memory."""
    with pipe:
        while wanted.get():
            inbox.put(pipe.readline(LONGEST_LINE))


def _kill(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
    process.wait()
