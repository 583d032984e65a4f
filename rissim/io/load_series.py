"""Read a load profile from a table: find its time and value columns, and convert their units."""

import re
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from rissim.io.load_times import read_steps
from rissim.io.tables import Table, open_table, plain_number
from rissim.io.tables.column import gather
from rissim.io.tables.headings import PERCENT, SECONDS, Heading, listed
from rissim.io.tables.table import matches
from rissim.io.tables.time_parts import CLOCK_PARTS, DAY_PARTS, find_parts, parts_of
from rissim.io.tables.times import TimeOptions, Times

_MOST_ROWS, _ODD_FACTOR = 100_000, 10
_SURE_TIMES = ("hour", "hours", "time_h", "time_of_day", "time_s", "time")
_TIMES = re.compile(
    r"t|h|hr|time.*|.*time(stamp)?|(hour|minute|second)s?(of(the)?day)?|uhrzeit|zeit"
)
_LAST_TIMES = re.compile(r"he|hhmm(ss)?|interval|(interval|period)(start|end|ending|beginning)")
_SURE_VALUES = ("factor", "load", "arrival_rate_hz", "rate_hz")
_VALUES = re.compile(r".*(factor|load|arrivalrate)|utili[sz]ation|traffic|demand")
_RATE = re.compile(r"(?:1|arrivals|users|arrival_rate|rate)?_?(?:per_|/)(\w+)|hz")


class Series(NamedTuple):
    starts_s: list[float]
    rates_hz: list[float]
    length_s: float  # the profile repeats after this time
    account: str  # a description of what was read, for the log
    diagnostics: list[str]


def read_series(
    path: Path,
    options: TimeOptions,
    *,
    time_column: str | int,
    value_column: str | int,
    time_marks: str,
    period_s: float,
    peak: float,
    base_rate_hz: float,
) -> Series:
    """Read a load profile. The keyword arguments correspond to the scenario's `load` keys."""
    with open_table(path, lambda headings: _score(headings, time_column, value_column)) as table:
        when, what = _columns(table, time_column, value_column)
        rows = iter(table)
        if (first := next(rows, None)) is None:
            raise table.error("there are no rows under the header")
        parts = find_parts(table.headings, first, (when, what))
        columns = gather(table, chain([first], rows), {when, what, *parts}, _MOST_ROWS)
    if not time_column:
        name = table.headings[when].quoted if table.headings[when].text else when + 1
        options = replace(options, naming=f"load.time_column = {name}")
    others = [(part, columns[at]) for at, part in parts.items()]
    starts_s, length_s, times = read_steps(
        columns[when], parts_of(table.headings)[when], others, options, period_s, time_marks
    )
    column, heading = columns[what], table.headings[what]
    values = column.each(lambda cell: _value(table, cell, heading))
    per_s = _rate_unit_hz(heading)
    if peak and max(values):
        highest, per_s = max(values), None
        values = [value / highest * peak for value in values]
    steps: dict[float, float] = {}
    for row, (start_s, value) in enumerate(zip(starts_s, values, strict=True)):
        rate_hz = value * (per_s or base_rate_hz)
        if not 0 <= rate_hz <= 1e4:
            cure = ". To scale the highest value to a factor of 1, set load.peak = 1" * (value > 1)
            cell = column.cells[row][:40]
            raise column.error(row, f"{cell} gives an arrival rate outside 0 to 10,000 Hz{cure}")
        if steps.setdefault(start_s, rate_hz) != rate_hz:
            raise column.error(row, _repeated(times, options))
    low, high = (bound(values) * (per_s or 1) for bound in (min, max))
    what_are = "arrival rates in Hz" if per_s else "factors"
    account = (
        f"{len(values):,} row{'s' * (len(values) > 1)}, {times.span()}, with {what_are} from "
        f"{low:g} to {high:g} in {heading.quoted}"
    )
    if not (per_s or peak) and high > _ODD_FACTOR:
        times.diagnostics.append(
            f"{heading.quoted} multiplies the arrival rate by up to {high:g}. "
            "To scale its highest value to a factor of 1, set load.peak = 1"
        )
    if min(steps) > 0 and length_s not in steps:
        times.diagnostics.append(
            f"the series does not cover the run's start, which is at midnight. It runs "
            f"{times.span()}, so its last value is used for the first {min(steps):g} s of the run. "
            "Add a row for 00:00 to choose that value."
        )
    starts_s = sorted(steps)
    return Series(starts_s, [steps[one] for one in starts_s], length_s, account, times.diagnostics)


def _repeated(times: Times, options: TimeOptions) -> str:
    message = f"a second, different value for this time, as read from {', '.join(times.headings)}"
    if times.kind == "date" and times.offsets_s is None:
        return f"{message}. If the clocks went back, {options.zone_advice}"
    return message + ". If another column holds the whole time, name it in load.time_column"


def _times(headings: list[Heading]) -> list[int]:
    parts = parts_of(headings)
    found = (
        [at for at, one in enumerate(headings) if one.words in _SURE_TIMES]
        or [at for at, one in enumerate(headings) if _TIMES.fullmatch(one.name)]
        or [at for at, part in enumerate(parts) if part == "hour"]
        or [at for at, one in enumerate(headings) if _LAST_TIMES.fullmatch(one.name)]
    )
    # Hour and minute columns are parts of one time, not competing time columns.
    kinds = [parts[at] for at in found]
    if len(found) > 1 and len({*kinds}) == len(kinds) and {*kinds} <= CLOCK_PARTS.keys():
        return [min(found, key=lambda at: [*CLOCK_PARTS].index(parts[at]))]
    return found


def _days(headings: list[Heading]) -> list[int]:
    """The columns that give the day, with full dates first."""
    parts = parts_of(headings)
    return [at for day in DAY_PARTS for at, part in enumerate(parts) if part == day]


def _values(headings: list[Heading]) -> list[int]:
    sure = [at for at, one in enumerate(headings) if one.words in _SURE_VALUES]
    return sure or [at for at, one in enumerate(headings) if _VALUES.fullmatch(one.name)]


def _score(headings: list[Heading], time_column: str | int, value_column: str | int) -> float:
    def names(given: str | int) -> bool:
        return bool(isinstance(given, str) and given and matches(headings, given))

    has_time = names(time_column) or _times(headings) or _days(headings)
    if not has_time or sum(bool(one.words) for one in headings) < 2:
        return 0
    return 1 + names(value_column) + bool(_values(headings)) / 2


def _columns(table: Table, time_column: str | int, value_column: str | int) -> tuple[int, int]:
    headings = table.headings

    def the_one(given: str | int, key: str, found: list[int], what: str) -> int:
        if given:
            return table.find(given, key)
        if len(found) == 1:
            return found[0]
        if not found or plain_number(headings[0].text) is not None:
            raise table.error("expected a header such as 'hour,factor', with a time and a value")
        raise table.error(
            f"which of {listed([headings[at] for at in found])} holds the {what}? Say so, as in "
            f"{key} = {headings[found[0]].quoted}"
        )

    named = [at for at, one in enumerate(headings) if one.text]
    parts = [at for at, part in enumerate(parts_of(headings)) if part]
    times = _times(headings) or _days(headings)[:1]
    if not times and named and not headings[named[0]].text[0].isdigit():
        times = [0] if len(headings) == 2 or not headings[0].text else named
    when = the_one(time_column, "load.time_column", times, "time")
    others = [at for at in named if at not in (when, *parts, *_times(headings))]
    likely = [at for at in _values(headings) if at in others]
    # A heading such as "minutes" may be the value column, if there is no other.
    spare = [at for at in named if at not in parts or headings[at].name.endswith("s")]
    rest = others or [at for at in spare if at != when]
    what = the_one(value_column, "load.column", likely or rest, "load")
    return when, what


def _value(table: Table, cell: str, heading: Heading) -> float:
    is_percent = cell.endswith("%") or heading.unit in PERCENT or "%" in heading.text
    value = table.number(cell.removesuffix("%").strip(), heading.text) / (100 if is_percent else 1)
    if value < 0 or cell.startswith("-"):
        raise table.error(f"{cell[:40]} is negative")
    return value


def _rate_unit_hz(heading: Heading) -> float | None:
    """The factor from the column's unit to Hz, or None if it holds relative load."""
    for text in (heading.unit.replace(" ", "_"), heading.words):
        if (match := _RATE.fullmatch(text)) and (match[1] or "s") in SECONDS:
            return 1 / SECONDS[match[1] or "s"]
    return 1.0 if heading.name == "arrivalrate" and not heading.unit else None
