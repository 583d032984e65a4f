"""Read the value column of a load profile, and reduce it to one value for each time."""

import re
from collections.abc import Sequence
from math import fsum
from typing import NamedTuple

from rissim.io.tables.column import Column
from rissim.io.tables.headings import PERCENT

# What R, pandas, databases, counter exports and spreadsheets write where there is no value.
_MISSING = re.compile(
    r"|[-\u2013\u2014?.]+|n[./]?a\.?|<na>|-?nan|null|none|nil|missing|\\n|/0|#[^\d#]+(0!)?",
    re.IGNORECASE,
)


class Step(NamedTuple):
    value: float
    row: int  # one that the value comes from, for messages


def read_values(column: Column, missing_values: str) -> list[float | None]:
    """Each row's value, or None where it is missing and `load.missing_values` allows that."""
    values = column.each(lambda cell: None if _MISSING.fullmatch(cell) else _value(column, cell))
    missing = values.count(None)
    if missing == len(values):
        raise column.error(0, f"{column.heading.quoted} has no value in any row")
    if missing and missing_values == "refuse":
        row = values.index(None)
        shown = repr(column.cells[row][:40]) if column.cells[row] else "an empty cell"
        more = f", nor in {missing - 1:,} more" * (missing > 1)
        raise column.error(
            row,
            f"{column.heading.quoted} has no value in this row ({shown}){more}. To keep the value "
            'before it, set load.missing_values = "hold", or else "zero".',
        )
    return values


def clashing_rows(starts_s: Sequence[float], values: Sequence[float | None]) -> dict[int, int]:
    """Each row that has another value than the first row of its time, and that first row."""
    firsts: dict[float, int] = {}
    clashes = {}
    for row, (start_s, value) in enumerate(zip(starts_s, values, strict=True)):
        if value is not None and values[firsts.setdefault(start_s, row)] != value:
            clashes[row] = firsts[start_s]
    return clashes


def one_per_time(
    starts_s: Sequence[float],
    values: Sequence[float | None],
    missing_values: str,
    repeated_times: str,
) -> dict[float, Step]:
    """The value from each time on, in order of time. A time is missing if all its rows are."""
    given: dict[float, list[Step]] = {start_s: [] for start_s in sorted(starts_s)}
    for row, (start_s, value) in enumerate(zip(starts_s, values, strict=True)):
        if value is not None:
            given[start_s].append(Step(value, row))
    known = {start_s: _merged(rows, repeated_times) for start_s, rows in given.items() if rows}
    before = known[max(known)]  # the profile repeats, so its last value precedes its first
    steps = {}
    for start_s in given:
        filler = before if missing_values == "hold" else Step(0.0, before.row)
        before = steps[start_s] = known.get(start_s, filler)
    return steps


def _merged(rows: list[Step], repeated_times: str) -> Step:
    if repeated_times != "mean":
        return rows[-1]
    # Dividing first keeps the sum finite.
    return Step(fsum(one.value / len(rows) for one in rows), max(rows).row)


def _value(column: Column, cell: str) -> float:
    heading = column.heading
    is_percent = cell.endswith("%") or heading.unit in PERCENT or "%" in heading.text
    value = column.table.number(cell.removesuffix("%").strip(), heading.text)
    if value < 0 or cell.startswith("-"):
        raise column.table.error(
            f"{cell[:40]} is negative. If it stands for no value, empty the cell and set "
            'load.missing_values = "hold" or "zero"'
        )
    return value / (100 if is_percent else 1)
