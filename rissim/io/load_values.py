"""Read the value column of a load profile, and reduce it to one value for each time."""

from collections.abc import Hashable, Sequence
from math import fsum
from typing import NamedTuple

from rissim.io.tables.column import Column, is_missing
from rissim.io.tables.headings import PERCENT


class Step(NamedTuple):
    value: float
    row: int  # one that the value comes from, for messages


def read_values(column: Column, missing_values: str) -> list[float | None]:
    """Each row's value, or None where it is missing and `load.missing_values` allows that."""
    values = column.each(lambda cell: None if is_missing(cell) else _value(column, cell))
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


def clashing_rows(times: Sequence[Hashable], values: Sequence[float | None]) -> dict[int, int]:
    """Each row that has another value than the first row of its time, and that first row."""
    firsts: dict[Hashable, int] = {}
    clashes = {}
    for row, (time, value) in enumerate(zip(times, values, strict=True)):
        if value is not None and values[firsts.setdefault(time, row)] != value:
            clashes[row] = firsts[time]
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
