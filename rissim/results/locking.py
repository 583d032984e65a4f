"""One writer at a time in a folder of results."""

import gc
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from rissim.errors import InputError


@contextmanager
def sole_writer(folder: Path, kind: str) -> Iterator[None]:
    """Lock `folder` for a "run" or "sweep" (`kind`). Raises `InputError` if it is in use."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder.absolute() / ".lock"
    with ExitStack() as held:
        try:
            try:
                held.enter_context(_locked(path))
            except BlockingIOError:
                gc.collect()  # an abandoned, unfinished run may still hold the lock
                held.enter_context(_locked(path))
        except BlockingIOError:
            raise InputError(
                f"{folder}: another {kind} is writing here, and holds {path.name}. Wait for it or "
                "close it, or choose another folder."
            ) from None
        except (OSError, NotImplementedError):  # this file system has no locks
            held.enter_context(_marked(path.with_suffix(".owner"), kind))
        yield


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    if sys.platform == "win32":
        with _windows_lock(path):
            yield
        return
    import fcntl  # filelock mistakes a file system without locks for a held lock

    with path.open("a") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def _windows_lock(path: Path) -> AbstractContextManager:
    import filelock

    try:
        return filelock.FileLock(path).acquire(timeout=0)
    except filelock.Timeout:
        raise BlockingIOError from None


@contextmanager
def _marked(path: Path, kind: str) -> Iterator[None]:
    """A lock file naming its owner. One left by a dead process on this host is taken over."""
    host = socket.gethostname()
    with suppress(OSError, ValueError):
        their_host, pid = path.read_text("utf-8").rsplit(maxsplit=1)
        if their_host == host and not _is_alive(int(pid)):
            path.unlink()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(f"{host} {os.getpid()}")
    except FileExistsError:
        raise InputError(
            f"{path.parent}: another {kind} is writing here, or was killed. If none is running, "
            f"delete {path}"
        ) from None
    try:
        yield
    finally:
        path.unlink(missing_ok=True)


def _is_alive(pid: int) -> bool:
    try:
        if os.name == "posix":  # elsewhere, this call would stop the process
            os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True
