"""A pool of worker processes that can crash, hang or be killed without harming the caller.

A process serves one call at a time, and is kept for a while for reuse. It exits when its standard
input closes, so that none outlives its caller.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import IO, Any, TypeVar

from rissim.errors import InputError

Item = TypeVar("Item")
_KEPT_S = 60.0
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_idle: list["Process"] = []
_idle_lock = threading.Lock()


class ProcessLostError(ChildProcessError):
    """The process ended, or was stopped, before it answered."""


class Process:
    """One worker process. Use it in a `with` block, which returns it to the pool."""

    def __init__(self) -> None:
        self._setting = _setting()
        self._since_s = 0.0
        self._stopped = ""
        # A separate session shields it from Ctrl-C, and lets us kill its children too.
        self._child = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )

    @classmethod
    def get(cls) -> "Process":
        with _idle_lock:
            while _idle:
                one = _idle.pop()
                fresh = time.monotonic() < one._since_s + _KEPT_S and one._setting == _setting()
                if fresh and one._child.poll() is None:
                    return one
                one._reap()
        return cls()

    def call(
        self, function: Callable[..., Any], *arguments: Any, limit_s: float | None = None
    ) -> Any:
        """Call `function` in the worker. Raises `ProcessLostError` if it dies or times out."""
        requests = self._child.stdin
        answers = self._child.stdout
        assert requests is not None
        assert answers is not None
        timer = threading.Timer(
            limit_s or 0, self.stop, [f"it passed the time limit of {limit_s} s"]
        )
        request = pickle.dumps((os.getcwd(), sys.path, pickle.dumps((function, arguments))))  # noqa: PTH109
        try:
            if limit_s:
                timer.start()
            pickle.dump(request, requests)
            requests.flush()
            raised, value = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ProcessLostError(self._stopped or self._fate()) from None
        except BaseException:
            self.stop("it was interrupted")
            raise
        finally:
            timer.cancel()
        if raised:
            raise value
        return value

    def stop(self, why: str) -> None:
        self._stopped = self._stopped or why
        if self._child.returncode is None:
            with suppress(OSError):
                pid = self._child.pid
                os.killpg(pid, signal.SIGKILL) if hasattr(os, "killpg") else self._child.kill()

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        if self._stopped:
            self._reap()
        else:
            self._since_s = time.monotonic()
            _idle.append(self)

    def _fate(self) -> str:
        self.stop("it ended")
        status = self._child.wait()
        how = f"exited with status {status}" if status >= 0 else f"got signal {-status}"
        return f"its worker was lost: the process {how}" + (
            f" ({signal.strsignal(-status)})" if status < 0 else ""
        )

    def _reap(self) -> None:
        self.stop("it was not needed")
        with suppress(OSError), self._child:
            pass


def in_processes(
    work: Callable[[Process, Item], Any], items: Iterable[Item], jobs: int
) -> Generator[tuple[Item, Any], None, None]:
    """Yield (item, `work(process, item)`) as each ends. Closing the generator stops the rest."""
    busy: set[Process] = set()
    leaving = threading.Event()

    def one(item: Item) -> tuple[Item, Any]:
        with Process.get() as process:
            busy.add(process)
            try:
                return item, None if leaving.is_set() else work(process, item)
            finally:
                busy.discard(process)

    threads = ThreadPoolExecutor(job_count(jobs))
    try:
        for future in as_completed([threads.submit(one, item) for item in items]):
            yield future.result()
    finally:
        leaving.set()
        threads.shutdown(wait=False, cancel_futures=True)
        for process in busy.copy():
            process.stop("it was interrupted")
        threads.shutdown()


def job_count(jobs: int) -> int:
    import joblib

    if not isinstance(jobs, int) or not (1 <= jobs <= 1024 or jobs == -1):
        raise InputError(f"jobs must be from 1 to 1024, or -1 for one a core, not {jobs!r}")
    return jobs if jobs > 0 else joblib.cpu_count()


def _setting() -> dict[str, str]:
    """The environment that a worker inherits when it starts."""
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}


@atexit.register
def _end_idle() -> None:
    while _idle:
        _idle.pop()._reap()


def serve() -> None:
    """The worker's main loop. Anything it prints goes to standard error."""
    requests = os.fdopen(os.dup(0), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    with suppress(queue.Empty):
        while True:
            answer = _answer(inbox.get(timeout=2 * _KEPT_S))
            sys.stdout.flush()
            answers.write(answer)
            answers.flush()
    os._exit(0)


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[bytes]") -> None:
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(requests))
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


def _answer(request: bytes) -> bytes:
    try:
        folder, sys.path[:], call = pickle.loads(request)
        os.chdir(folder)
        function, arguments = pickle.loads(call)
        return pickle.dumps((False, function(*arguments)))
    except InputError as error:
        return pickle.dumps((True, InputError(str(error))))
    except BaseException as error:  # of any class, which the caller may be unable to unpickle
        failure = RuntimeError(f"{type(error).__name__}: {error}")
        failure.add_note(traceback.format_exc())
        return pickle.dumps((True, failure))
