"""Read a load profile from a table: find its time and value columns, and convert their units."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rissim.io.load_cells import NamedRows, over_cells
from rissim.io.load_labels import names_a_place, series_labels
from rissim.io.load_times import read_steps
from rissim.io.load_values import clashing_rows, one_per_time, read_values
from rissim.io.tables import Table, open_table, plain_number
from rissim.io.tables.column import Column, gather
from rissim.io.tables.headings import SECONDS, Heading, listed
from rissim.io.tables.rounding import CURE, RoundingWatch
from rissim.io.tables.selection import selected_rows
from rissim.io.tables.table import matches
from rissim.io.tables.time_parts import CLOCK_PARTS, DAY_PARTS, find_parts, parts_of
from rissim.io.tables.times import TimeOptions, Times
from rissim.io.tables.wall_clock import may_repeat_by_clock_change
from rissim.model.arrays import Array

_MOST_ROWS = 100_000
_ODD_FACTOR = 10
_MOST_SEARCHED = 50  # columns, for those that tell series apart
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
    cell_rates_hz: Array | None = None  # (steps, C), which add up to `rates_hz`


def read_series(
    path: Path,
    options: TimeOptions,
    *,
    time_column: str | int,
    value_column: str | int,
    time_marks: str,
    missing_values: str,
    repeated_times: str,
    period_s: float,
    peak: float,
    base_rate_hz: float,
    where: Mapping[str, Any] | None = None,
    cell_column: str | int = "",
    cell_names: Sequence[str] = (),
) -> Series:
    """Read a load profile. The keyword arguments correspond to the scenario's `load` keys.

    With a `cell_column`, each of `cell_names` has a series. A factor of 1 in all of them gives
    `base_rate_hz` in all cells together.
    """
    opened = partial(open_table, path, lambda headings: _score(headings, time_column, value_column))
    with opened() as table:
        labelling = [table.find(cell_column, "load.cell_column")] if cell_column else []
        selecting = [table.find(heading, "load.where") for heading in where or ()]
        when, what = _columns(table, time_column, value_column, {*labelling, *selecting})
        rows = selected_rows(table, where or {}, "load.where")
        if cell_column:
            rows = (matched := NamedRows(table, labelling[0], cell_names)).among(rows)
        if (first := next(rows, None)) is None:
            raise table.error("there are no rows under the header")
        parts = find_parts(table.headings, first, (when, what))
        columns = gather(table, chain([first], rows), {when, what, *parts, *labelling}, _MOST_ROWS)
    if not time_column:
        name = table.headings[when].quoted if table.headings[when].text else when + 1
        options = replace(options, naming=f"load.time_column = {name}")
    rounding = _check_digits(columns[when])
    others = [(part, columns[at]) for at, part in parts.items()]
    starts_s, length_s, times = read_steps(
        columns[when], parts_of(table.headings)[when], others, options, period_s, time_marks
    )
    times.diagnostics += rounding
    column = columns[what]
    heading = table.headings[what]
    cells = read_values(column, missing_values)
    owners = matched.numbers if cell_column else [0] * len(cells)
    clashes = clashing_rows(list(zip(owners, starts_s, strict=True)), cells)
    labels = []
    if clashes and not cell_column:
        labels = series_labels(starts_s, _other_columns(opened, set(columns), where or {}))
    is_by_name = bool(cell_column or where)
    if (
        clashes
        and repeated_times == "refuse"
        and is_by_name
        and times.kind != "date"
        and not labels
    ):
        repeated_times = "mean"
        times.diagnostics.append(
            f"some clock times have several values, as on {table.line_word}s "
            f"{column.lines[clashes[min(clashes)]]} and {column.lines[min(clashes)]}. They are "
            "taken to be of different days, and averaged. To confirm that, set "
            'load.repeated_times = "mean".'
        )
    if clashes and repeated_times == "refuse":
        raise column.error(min(clashes), _repeated(clashes, column, labels, times, options))
    per_s = _rate_unit_hz(heading)
    shares = None
    if cell_column:
        steps, shares = over_cells(
            starts_s, cells, owners, len(cell_names), missing_values, repeated_times, bool(per_s)
        )
        times.diagnostics += matched.diagnostics()
    else:
        steps = one_per_time(starts_s, cells, missing_values, repeated_times)
    values = [step.value for step in steps.values()]
    if peak and max(values):
        highest = max(values)
        per_s = None
        values = [value / highest * peak for value in values]
    rates_hz = [value * (per_s or base_rate_hz) for value in values]
    for step, value, rate_hz in zip(steps.values(), values, rates_hz, strict=True):
        if not 0 <= rate_hz <= 1e4:
            cure = ". To scale the highest value to a factor of 1, set load.peak = 1" * (value > 1)
            cell = column.cells[step.row][:40]
            raise column.error(
                step.row, f"{cell} gives an arrival rate outside 0 to 10,000 Hz{cure}"
            )
    low, high = (bound(values) * (per_s or 1) for bound in (min, max))
    what_are = "arrival rates in Hz" if per_s else "factors"
    account = (
        f"{_count(len(cells), 'row')}, {times.span()}, with {what_are} from "
        f"{low:g} to {high:g} in {heading.quoted}"
    )
    if cell_column:
        account += f", as the {'sum' if per_s else 'mean'} of {_count(len(set(owners)), 'cell')}"
    if None in cells:
        account += f'; "{missing_values}" for {_count(cells.count(None), "missing value")}'
    if clashes:
        repeated = _count(len(set(clashes.values())), "repeated time")
        account += f'; "{repeated_times}" for {repeated}'
    if labels:
        account += f", over {listed([one.heading for one in labels])}"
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
    cell_rates_hz = None if shares is None else shares * np.array(rates_hz)[:, None]
    return Series(list(steps), rates_hz, length_s, account, times.diagnostics, cell_rates_hz)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number > 1)}"


def _check_digits(column: Column) -> list[str]:
    """Refuses rounded times that coincide, which no key can restore; else gives any warning."""
    watch = RoundingWatch(column.table, "time")
    for cell, line in zip(column.cells, column.lines, strict=True):
        watch.see(cell, line)
    if watch.finding and len(set(column.cells)) < len(column.cells):
        raise column.error(
            column.lines.index(watch.line), f"{watch.finding}, and rows share a time. {CURE}."
        )
    return [watch.warning] if watch.finding else []


def _other_columns(
    opened: Callable[[], AbstractContextManager[Table]], taken: set[int], where: Mapping[str, Any]
) -> list[Column]:
    """The columns not `taken`. They are rarely needed, so they are read in a second pass."""
    with opened() as table:
        rest = [at for at, one in enumerate(table.headings) if one.text and at not in taken]
        rows = selected_rows(table, where, "load.where")
        return list(gather(table, rows, rest[:_MOST_SEARCHED], _MOST_ROWS).values())


def _repeated(
    clashes: dict[int, int],
    column: Column,
    labels: list[Column],
    times: Times,
    options: TimeOptions,
) -> str:
    """The message for the first of the `clashes`: its likely cause, and the cure."""
    row = min(clashes)
    first = clashes[row]
    sentences = [
        f"a second, different value for the time on {column.table.line_word} "
        f"{column.lines[first]}, as read from {', '.join(times.headings)}"
    ]
    if all(may_repeat_by_clock_change(times, one) for one in clashes):
        sentences.append(f"If the clocks went back, {options.zone_advice}")
    if labels:
        names = listed([one.heading for one in labels])
        series = set(zip(*(one.filled().cells for one in labels), strict=True))
        example = ", ".join(
            f"{one.heading.quoted} = {one.filled().cells[first][:40]!r}" for one in labels
        )
        sentences += [
            f"The table holds {len(series):,} series, told apart by {names}, and a load profile "
            "is one",
            f"Choose one, as in load.where = {{{example}}}. For a load in each cell, set "
            f"load.cell_column = {labels[0].heading.quoted}; or set "
            'load.repeated_times = "mean" to average them all',
        ]
    else:
        if times.kind != "date":
            sentences.append("If another column holds the whole time, name it in load.time_column")
        sentences.append('To merge such rows, set load.repeated_times = "mean", or else "last"')
    return ". ".join(sentences) + "."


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


def _columns(
    table: Table, time_column: str | int, value_column: str | int, labels: set[int]
) -> tuple[int, int]:
    """The columns of times and of values. Those of `labels` are neither."""
    headings = table.headings

    def the_one(given: str | int, key: str, found: list[int], what: str) -> int:
        if given:
            return table.find(given, key)
        if len(found) == 1:
            return found[0]
        if not found or plain_number(headings[0].text) is not None:
            raise table.error("expected a header such as 'hour,factor', with a time and a value")
        example = min((headings[at] for at in found), key=names_a_place)
        raise table.error(
            f"which of {listed([headings[at] for at in found])} holds the {what}? Say so, as in "
            f"{key} = {example.quoted}"
        )

    named = [at for at, one in enumerate(headings) if one.text and at not in labels]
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


def _rate_unit_hz(heading: Heading) -> float | None:
    """The factor from the column's unit to Hz, or None if it holds relative load."""
    for text in (heading.unit.replace(" ", "_"), heading.words):
        if (match := _RATE.fullmatch(text)) and (match[1] or "s") in SECONDS:
            return 1 / SECONDS[match[1] or "s"]
    return 1.0 if heading.name == "arrivalrate" and not heading.unit else None
