"""Convert the time column of a load profile to start times in simulated seconds."""

import re
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from rissim.io.tables.column import Column
from rissim.io.tables.headings import SECONDS
from rissim.io.tables.time_columns import read_times, time_number
from rissim.io.tables.time_parts import CLOCK_PARTS, Parts
from rissim.io.tables.times import Floats, TimeOptions, Times
from rissim.io.tables.timestamps import DAY_S, of_day_s, stamp, time_of_day

_MOST_DAYS = 100_000
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_SERIAL_ORIGIN = date(1899, 12, 30).toordinal()
_SERIAL_DAYS = 25_569, 73_051  # spreadsheet serial dates of 1970 and 2100
_RANGE = re.compile(r"(.+?)(?: - | to | ?[\u2013\u2014~] ?)(.+)|(.+)-(\d\d?(?::\d\d)*(?: ?[AP]M)?)")
_ENDING = re.compile(r"he|.*(ending|endtime)|(hour|time|interval|period)end")


class Steps(NamedTuple):
    starts_s: list[float]
    length_s: float  # the profile repeats after this time
    times: Times


def read_steps(
    column: Column, part: str, parts: Parts, options: TimeOptions, period_s: float, marks: str
) -> Steps:
    """Find when each row starts, with 24 hours scaled to `period_s`.

    `marks` says which end of its interval a time denotes: "start", "end" or "auto".
    """
    if starts := _range_starts(column, options):
        column = starts
        marks = "start"
    undated = partial(_undated, part=part, options=options, period_s=period_s)
    times = read_times(column, part, parts, options, undated)
    starts_s = times.elapsed_s
    last = times.elapsed_s.argmax()
    are_ends = marks == "end" or (marks == "auto" and _ENDING.fullmatch(column.heading.name))
    if are_ends:
        starts_s = _interval_starts(starts_s)
    elif marks == "auto" and _runs_from_one_to_24(times):
        times.diagnostics.append(
            f"{column.heading.quoted} runs to 24:00 and lacks 00:00. If each time ends its "
            'interval, set load.time_marks = "end", or else load.time_marks = "start".'
        )
    # With a time zone, days follow local time and may last 23 or 25 hours.
    end_s = (times.local_s if options.time_zone else times.elapsed_s)[last]
    closes_day = end_s > 0 and (are_ends or times.within_s[last] == DAY_S)
    days = np.ceil(end_s / DAY_S) if closes_day else end_s // DAY_S + 1
    length_s = days * DAY_S + times.elapsed_s[last] - end_s
    # Round, so that a time given in simulated seconds is reproduced exactly.
    *squeezed_s, length_s = (
        float(f"{one / DAY_S * period_s:.14g}") for one in (*starts_s, length_s)
    )
    return Steps(squeezed_s, length_s, times)


def _range_starts(column: Column, options: TimeOptions) -> Column | None:
    """The start times, if the column holds ranges such as 06:00-07:00; otherwise None."""

    def clock_s(text: str) -> float | None:
        found = stamp(text)
        return found.clock_s if found else (time_of_day(text) or (None,))[0]

    matches = [match for cell in column.cells if (match := _RANGE.fullmatch(cell[:200]))]
    if options.pattern or len(matches) < len(column.cells):
        return None
    pairs = [(one[1] or one[3], one[2] or one[4]) for one in matches]
    starts_s, ends_s = np.array([list(map(clock_s, pair)) for pair in pairs], float).T % DAY_S
    if np.isnan([starts_s, ends_s]).any():
        return None
    # After a date, -07:00 is a UTC offset, unless it advances from row to row.
    moves_on = np.ptp(ends_s) > 3600 or (np.ptp(ends_s) and (ends_s[:-1] == starts_s[1:]).all())
    is_stamp = stamp(column.cells[0])
    start = pairs[0][0]
    if matches[0][3] and is_stamp and not (":" in start and moves_on):
        return None
    if (
        matches[0][3] and start.isdigit() and not (ends_s[:-1] == starts_s[1:]).all()
    ):  # 06-15 may be 06:15
        return None
    return column.with_cells(f"{start}:00" if start.isdigit() else start for start, _ in pairs)


def _undated(column: Column, part: str, options: TimeOptions, period_s: float) -> Times:
    """Read times with no date: clock times, or numbers in the unit of the settings or heading."""
    if dates := _counted_dates(column, options, period_s):
        return dates
    table = column.table
    heading = column.heading
    key = options.format_key
    name = "h" if heading.name in ("timeofday", "he") else re.sub("of(the)?day", "", heading.name)
    unit_s = options.unit_s or SECONDS.get(heading.unit or name)
    unit_s = unit_s or (None if heading.unit else CLOCK_PARTS.get(part))
    # Simulated seconds, which are not scaled.
    is_own = heading.words == "time_s" and not options.unit_s
    may_run_on = options.unit_s or unit_s == DAY_S
    cure = "" if options.unit_s else _other_layouts(column, key, unit_s)

    def read(cell: str) -> float:
        if (found_s := of_day_s(cell)) is None:
            value = time_number(table, cell, options)
            if unit_s is None:
                raise table.error(
                    f'is {cell!r} hours? Set {key} = "h", or else "min", "s" or "d".{cure}'
                )
            found_s = value / period_s * DAY_S if is_own else value * unit_s
        if 0 <= found_s <= DAY_S * (_MOST_DAYS if may_run_on else 1):
            return found_s
        message = f"{cell[:40]} is outside the day" + f" (load.period_s is {period_s:g})" * is_own
        if found_s > 0 and not may_run_on:
            unit = next(name for name, size_s in SECONDS.items() if size_s == (unit_s or 3600))
            message += f'. If the times run on over several days, set {key} = "{unit}".{cure}'
        raise table.error(message)

    return Times("clock", np.array(column.each(read)))


def _counted_dates(column: Column, options: TimeOptions, period_s: float) -> Times | None:
    """Read Unix timestamps or spreadsheet serial dates; None for any other column."""
    heading = column.heading
    cell = column.cells[0]
    if not re.fullmatch(r"\d+([.,]\d+)?([eE]\+?\d+)?", cell, re.ASCII):
        return None
    first = float(cell.replace(",", "."))
    unit_s = options.unit_s or SECONDS.get(heading.unit)
    is_days = unit_s == DAY_S or (not unit_s and heading.name in ("date", "datetime", "datum"))
    is_serial = is_days and _SERIAL_DAYS[0] <= first < _SERIAL_DAYS[1]
    if not is_serial and not max(1e9, period_s) <= first < 1e19:
        return None
    low, high = _SERIAL_DAYS if is_serial else (1e8, 1e19)

    def read(cell: str) -> float:
        value = column.table.number(cell, heading.text)
        if not low <= value < high:
            raise column.table.error(f"{cell[:40]} is no date, as the first row's number is")
        if is_serial:
            return round(value * DAY_S)
        return next(value / per_s for per_s in (1, 1e3, 1e6, 1e9) if value / per_s < 1e11)

    days, within_s = np.divmod(np.array(column.each(read), float), DAY_S)
    if is_serial:
        return Times("date", within_s, days + _SERIAL_ORIGIN, date_is_sure=True)
    return Times("date", within_s, days + _EPOCH_DAY, np.zeros(len(days)), date_is_sure=True)


def _other_layouts(column: Column, key: str, unit_s: float | None) -> str:
    """A hint if numbers such as 630 may mean 06:30. Raises for 6.30, which may mean 6.3 hours."""
    cells = set(column.cells)
    if unit_s in (None, 3600) and all(re.fullmatch(r"\d\d?[.,][0-5]\d", cell) for cell in cells):
        for row, cell in enumerate(column.cells):
            if cell[-2:] not in ("00", "25", "50"):
                raise column.error(
                    row,
                    f'is {cell} hours and minutes? Set {key} = "%H{cell[-3]}%M", or else '
                    f'{key} = "h" for decimal hours.',
                )
    if all(re.fullmatch(r"\d{1,4}", cell) and time_of_day(cell.zfill(4)) for cell in cells):
        return f' If 630 is 06:30, set {key} = "%H%M".' * any(len(cell) > 2 for cell in cells)
    return ""


def _interval_starts(ends_s: Floats) -> Floats:
    """Start times from end times. The first interval is taken to be as long as the second."""
    marks_s = np.unique(ends_s)
    first_s = 2 * marks_s[0] - marks_s[1] if len(marks_s) > 1 else 0
    return np.maximum(np.r_[first_s, marks_s][np.searchsorted(marks_s, ends_s)], 0)


def _runs_from_one_to_24(times: Times) -> bool:
    """Whether times run from 1 to 24, or 00:15 to 24:00, which suggests they mark interval ends."""
    marks_s = np.unique(times.within_s)
    return len(marks_s) > 1 and marks_s[-1] == DAY_S and np.allclose(np.diff(marks_s), marks_s[0])
