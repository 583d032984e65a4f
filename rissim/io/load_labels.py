"""Find the columns, such as a cell's name, that explain why a load table's times repeat."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from rissim.io.tables.column import Column
from rissim.io.tables.headings import Heading

_PLACES = re.compile(
    r".*(cell|site|sector|station|square|grid|node|enb|gnb|bts|ecgi|carrier|band|zelle)"
    r"(id|name|no|nr|number|index)?"
)
_NUMBER_LIKE = re.compile(r"[-+\d.,%\s]*([eE][+-]?\d+)?")


def names_a_place(heading: Heading) -> bool:
    return bool(_PLACES.fullmatch(heading.name))


def series_labels(starts_s: Sequence[float], others: Iterable[Column]) -> list[Column]:
    """The columns among `others` that together tell most rows of one time apart; or none."""
    keys: list[tuple] = [(start_s,) for start_s in starts_s]
    repeats = _repeats(keys)
    rows_sharing = sum(count for count in Counter(starts_s).values() if count > 1)
    # Any column may differ between the rows of a stray repeat, so then only its heading counts.
    is_stray = repeats < 2 or rows_sharing < len(keys) / 2
    likely = [
        one for one in others if _holds_labels(one) and (names_a_place(one.heading) or not is_stray)
    ]
    likely.sort(key=lambda one: (not names_a_place(one.heading), len(set(one.cells))))
    found: list[Column] = []
    for column in likely:
        longer = _with(keys, column)
        # Numbers under any other heading may be counts, so they must explain every repeat alone.
        may_be_counts = _holds_numbers(column) and not names_a_place(column.heading)
        if may_be_counts and (found or _repeats(longer)):
            continue
        if _repeats(longer) < _repeats(keys):
            found.append(column)
            keys = longer
    return found if _repeats(keys) <= repeats / 2 else []


def _holds_labels(column: Column) -> bool:
    """Whether its cells recur, as measurements rarely do, or are the names of places."""
    recur = len(set(column.cells)) <= len(column.cells) / 2
    return recur or (names_a_place(column.heading) and not _holds_numbers(column))


def _holds_numbers(column: Column) -> bool:
    """Whether most of its cells do: a counter's column may have marks such as NA too."""
    numbers = sum(bool(_NUMBER_LIKE.fullmatch(cell[:40])) for cell in column.filled().cells)
    return numbers > len(column.cells) / 2


def _with(keys: list[tuple], column: Column) -> list[tuple]:
    return [(*key, cell) for key, cell in zip(keys, column.filled().cells, strict=True)]


def _repeats(keys: list[tuple]) -> int:
    return len(keys) - len(set(keys))
