"""Runs on a Dask cluster. Each worker thread drives a process, so a crash does not reach Dask."""

import pickle
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rissim.errors import InputError, missing_extra
from rissim.experiments.process_pool import Process
from rissim.experiments.workers import Task, build, run_task
from rissim.results.bundle import write_files
from rissim.results.study import Entry, Key

_PATIENCE_S = 600.0  # with no workers at all, as while a batch queue starts them
_POLL_S = 0.1
_TRIES = 11  # so that losing any ten workers fails no run
_SHARED_TRIES = 3  # later ones are made one run at a time


class _NoWorkersError(InputError):
    pass


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """A client, once the workers that are there are known to have our rissim."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(missing_extra("dask", "A scheduler")) from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        for worker, answer in client.run(_remote(), build(), on_error="ignore").items():
            if answer:
                raise InputError(f"{worker}: {answer['error']}")
        yield client


def on_cluster(
    client: Any, tasks: dict[Key, Task], files: dict[str, bytes]
) -> Iterator[tuple[Key, Entry]]:
    """Each entry as it ends. Runs that lose their worker are tried again after all the others.

    A run may itself be what kills workers, as by filling their memory. So it waits until the others
    are safe, and its later tries are made alone.
    """
    left, packed_files = dict(tasks), pickle.dumps(files)
    why = f"on each of {_TRIES} tries"
    for tried in range(_TRIES):
        try:
            for key, entry in _try_once(client, dict(left), packed_files, tried >= _SHARED_TRIES):
                del left[key]
                yield key, entry
        except _NoWorkersError as error:
            if not tried:
                raise
            why = f"and {error}"
            break
        if not left:
            return
    advice = "The run itself may be the cause, as by using too much memory: see the workers' logs."
    for key in left:
        yield key, {"error": f"its Dask worker was lost {why}. {advice}"}


def _try_once(
    client: Any, tasks: dict[Key, Task], files: bytes, alone: bool
) -> Iterator[tuple[Key, Entry]]:
    """Start each run at most once, and give the entries of those that keep their worker."""
    from distributed import Event

    # Dask holds tasks back until a thread is free only if their group does not depend on itself,
    # so the files and the runs have different prefixes.
    token, remote = uuid.uuid4().hex, _remote()
    # As a task and not scattered data, which would be lost with the worker that holds it.
    shared = client.submit(bytes, files, key=f"rissim-files-{token}")
    waiting, seen_s = list(tasks)[::-1], time.monotonic()
    under_way: dict[Any, tuple[Key, str]] = {}
    while waiting or under_way:
        if threads := sum(client.nthreads().values()):
            seen_s = time.monotonic()
        elif time.monotonic() > seen_s + _PATIENCE_S:
            raise _NoWorkersError(f"the Dask scheduler has had no workers for {_PATIENCE_S:.0f} s")
        while waiting and len(under_way) < (1 if alone else 100 + 2 * threads):
            packed = pickle.dumps(tasks[key := waiting.pop()])
            started = f"rissim-started-{token}-{key[0]}-{key[1]}"
            name = f"rissim-run-{token}", *map(str, key)
            future = client.submit(remote, build(), packed, shared, started, key=name)
            under_way[future] = key, started
        time.sleep(_POLL_S)  # Dask's own `wait` needs a default client, and ours is not one
        for future in [future for future in under_way if future.done()]:
            try:
                entry = _entry(future)
            except TimeoutError:  # its worker has just been lost, and the future is pending again
                continue
            key, started = under_way.pop(future)
            future.release()
            Event(started, client).clear()
            if entry is not None:
                yield key, entry


def _entry(future: Any) -> Entry | None:
    """None if the run was lost with its worker."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        return future.result(timeout=5)
    except TimeoutError:
        raise
    except (KilledWorker, CommClosedError, CancelledError):
        return None
    except Exception as error:
        return {"error": f"its Dask worker could not make it: {error!r:.300}"}


def serve(task: bytes, files: bytes, started: str) -> Entry | None:
    """The worker's side. Gives None if the run has already been started on another worker.

    Dask hands a lost worker's tasks to the next worker at once. The event named `started`, which
    the scheduler keeps, leaves it to `on_cluster` when to try them again.
    """
    from distributed import Event

    if (event := Event(started)).is_set():
        return None
    event.set()
    with tempfile.TemporaryDirectory(prefix="rissim-") as name, Process.get() as process:
        write_files(folder := Path(name).resolve(), pickle.loads(files))
        return run_task(process, pickle.loads(task), folder)


def _remote() -> Callable[..., Entry | None]:
    """A nested function travels whole, so that a worker without rissim can say so."""

    def remote(wanted: str, *work: Any) -> dict[str, Any] | None:
        try:
            from rissim.experiments import cluster

            found = cluster.build()
        except Exception as error:
            found = f"none that will do ({error})"
        if found != wanted:
            return {
                "error": f"the worker needs rissim {wanted}, and has {found}. Install it there."
            }
        return cluster.serve(*work) if work else {}

    return remote
