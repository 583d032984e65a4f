"""How far a long job has got, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rissim.errors import InputError

Progress = Callable[[int, int], object]


def follower(progress: Progress | bool | None, title: str) -> AbstractContextManager[Progress]:
    """What a `progress` argument asks for: nothing, a bar, or the caller's own function."""
    if progress is None or isinstance(progress, bool):
        return progress_bar(title) if progress else nullcontext(lambda done, total: None)
    if not callable(progress):
        raise InputError(f"progress must be True or a function of (done, total), not {progress!r}")
    return nullcontext(progress)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives `update(done, total)`. Into a notebook or pipe it writes a line every ten seconds."""
    from rich import console, progress

    terminal = console.Console(stderr=True, force_jupyter=False)  # that would need widgets
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bar = progress.Progress(*columns, console=terminal, redirect_stdout=False, refresh_per_second=4)
    task = bar.add_task(title, total=None, visible=False)
    shown_s = time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal shown_s
        waited_s = time.monotonic() - shown_s
        if done == total or not done or waited_s > (0.1 if terminal.is_terminal else 10):
            shown_s += waited_s
            bar.update(task, completed=done, total=total, visible=True)
            if not terminal.is_terminal and 0 < done < total:
                print(f"{title}: {done} of {total}", file=sys.stderr, flush=True)

    with bar:
        yield update
