"""Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from rissim.display import aligned, printable


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def print_rows(rows: Iterable[Sequence[object]]) -> None:
    for line in aligned(rows):
        print(line)


def mention_compiling() -> None:
    from rissim.compiler import is_cached

    if not is_cached():
        note("The solver is compiled on first use, in 10 to 30 seconds, and then cached.")


@contextmanager
def reserved_stdout() -> Iterator[TextIO]:
    """Yield the real standard output, while anything else printed goes to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with (
            open(saved, "w", encoding="utf-8", newline="\n", closefd=False) as real,
            redirect_stdout(sys.stderr),
        ):
            yield real
    finally:
        os.dup2(saved, 1)
        os.close(saved)
