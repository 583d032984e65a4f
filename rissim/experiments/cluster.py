"""Run a study on a Dask cluster. Each run has a subprocess, so a crash cannot kill its worker."""

import pickle
import tempfile
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rissim.errors import InputError, missing_extra
from rissim.experiments.process_pool import Process
from rissim.experiments.workers import Task, build, run_task
from rissim.results.bundle import write_files
from rissim.results.study import Entry, Key

_WORKER_WAIT_S = 600.0  # how long to wait with no workers, as while a batch queue starts them
_POLL_S = 0.1
_TRIES = 11  # so that losing any ten workers fails no run
_SHARED_TRIES = 3  # after this many tries, runs are retried one at a time


class _NoWorkersError(InputError):
    pass


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """Connect to the scheduler, and check that its workers have the same build of rissim."""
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
) -> Generator[tuple[Key, Entry], None, None]:
    """Yield each run's entry as it ends. Runs that lose their worker are retried last.

    A run may itself kill workers, for example by filling their memory. Retrying it after the other
    runs, and eventually alone, keeps it from making them fail too.
    """
    left = dict(tasks)
    packed_files = pickle.dumps(files)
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
    """Start each run at most once, and yield the entries of those whose worker survives."""
    from distributed import Event

    # Dask holds tasks back until a thread is free only if their group does not depend on itself,
    # so the files and the runs have different prefixes.
    token = uuid.uuid4().hex
    remote = _remote()
    # Submit the files as a task: scattered data would be lost with the worker holding it.
    shared = client.submit(bytes, files, key=f"rissim-files-{token}")
    waiting = list(tasks)[::-1]
    seen_s = time.monotonic()
    under_way: dict[Any, tuple[Key, str]] = {}
    while waiting or under_way:
        if threads := sum(client.nthreads().values()):
            seen_s = time.monotonic()
        elif time.monotonic() > seen_s + _WORKER_WAIT_S:
            raise _NoWorkersError(
                f"the Dask scheduler has had no workers for {_WORKER_WAIT_S:.0f} s"
            )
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
    """A finished future's entry; None if the run was lost with its worker."""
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
    """Run a task on a worker. Returns None if it was already started on another worker.

    Dask reassigns a lost worker's tasks at once. The scheduler-side event `started` detects that,
    so that `on_cluster` controls when they are retried.
    """
    from distributed import Event

    if (event := Event(started)).is_set():
        return None
    event.set()
    with tempfile.TemporaryDirectory(prefix="rissim-") as name, Process.get() as process:
        write_files(folder := Path(name).resolve(), pickle.loads(files))
        return run_task(process, pickle.loads(task), folder)


def _remote() -> Callable[..., Entry | None]:
    """Wrap `serve` in a function pickled by value, so a worker lacking rissim can report it."""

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
