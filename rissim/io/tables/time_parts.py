"""Combine a time that is spread over several columns, such as date, hour and minute.

Each such column either adds to the time, is consistent with it, or causes an error.
"""

import re
from collections.abc import Collection

import numpy as np

from rissim.errors import InputError
from rissim.io.tables.column import Column
from rissim.io.tables.dates import read_offsets
from rissim.io.tables.days import read_days
from rissim.io.tables.headings import Heading
from rissim.io.tables.times import Floats, TimeOptions, Times
from rissim.io.tables.timestamps import DAY_S, of_day_s, stamp

# For each field: its headings, and abbreviations that count only next to another time field (alone,
# "hr" may be a heart rate).
_HEADINGS = {
    "date": ("date|datum|fecha|dteday|(local|utc|gps|start)date|date(local|utc)", ""),
    "year": ("years?|yr|yyyy|jahr", "yy"),
    "month": ("months?|mnth|mth|monthofyear|monat", "mon?"),
    "week": ("week|wk|week(no|number|ofyear)", ""),
    "day": ("days?|dayof(the)?month|day(no|num|number|index)", "d[dy]?|dom|tag"),
    "day of year": ("doy|yday|dayof(the)?year|julianday", ""),
    "weekday": ("weekday|wday|dow|dayof(the)?week|dayname|wochentag", ""),
    "hour": ("hours?|hourof(the)?day|hour(ending|beginning)|stunde", "hh?|hrs?"),
    "minute": ("minutes?|mins?|minuteof(the)?hour", "m[imn]?"),
    "second": ("seconds?|secs?|sekunde", "ss?"),
    "ms": ("ms|msecs?|millis|millisec(ond)?s?", ""),
    "us": ("[uµμ]secs?|[µμ]s|micros|microsec(ond)?s?", "us"),
    "ns": ("nsecs?|nanos|nanosec(ond)?s?", "ns"),
    "half": ("ampm|meridiem", ""),
    "zone": ("tz|timezone|(utc|gmt|tz)offset", ""),
}
CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
CYCLES_S = {"hour": DAY_S, "minute": 3600, "second": 60, "ms": 1, "us": 1, "ns": 1}
DAY_PARTS = ("date", "day", "day of year", "weekday")
_UNSURE = "may or may not add days to"
Parts = list[tuple[str, Column]]


def parts_of(headings: list[Heading]) -> list[str]:
    """The time field that each heading names, such as "hour"; "" for none."""

    def part(name: str, short: bool) -> str:
        fits = (one for one, names in _HEADINGS.items() if re.fullmatch(names[short], name))
        return next(fits, "") if name else ""

    names = [one.name for one in headings]
    full = ["" if name == "min" and "max" in names else part(name, False) for name in names]
    maybe = ["", *(one or part(name, True) for one, name in zip(full, names, strict=True)), ""]
    for at, name in enumerate(names):
        before, own, after = maybe[at : at + 3]
        pair = "".join(names[max(at - 1, 0) : at + 1]), "".join(names[at : at + 2])
        # Two single letters count only in order, as in h,m,s.
        fits = (len(letters) > 2 or letters in "mdhms" for letters in pair)
        if not full[at] and any(one and ok for one, ok in zip((before, after), fits, strict=True)):
            is_month = name in ("m", "mm") and before != "hour" and "day" in (before, after)
            full[at] = "month" if is_month else own
    return full


def find_parts(headings: list[Heading], first: list[str], taken: Collection) -> dict[int, str]:
    """The columns not yet `taken` whose heading or first cell looks like a time field."""

    def by_cell(cell: str) -> str:
        if cell.upper() in ("AM", "PM"):
            return "half"
        if stamp(cell) and not re.fullmatch(r"\d+(\.\d+)?|[\d.]{5,8}", cell):  # not 1.2.10
            return "other date"
        return "other clock" if ":" in cell and of_day_s(cell) is not None else ""

    parts = {at: part or by_cell(first[at]) for at, part in enumerate(parts_of(headings))}
    return {at: part for at, part in parts.items() if part and at not in taken}


def add_parts(times: Times, parts: Parts, finest_s: float, options: TimeOptions) -> None:
    """Add the other columns' fields to `times`, whose own resolution is `finest_s`."""
    parts = [(part, column.filled()) for part, column in parts if any(column.cells)]
    used: list[Column] = []
    for wanted in (*CLOCK_PARTS, "other clock", "half", "zone"):
        for part, column in parts:
            if part == wanted and _add_clock(times, part, column, finest_s):
                used.append(column)
    if times.kind != "date" and (found := read_days(dict(reversed(parts)), options)):
        if misfit := _add_days(times, found[0]):
            _leave_out(times, found[1][-1], misfit, options)
        elif times.kind != "count":
            used = found[1] + used
        parts = [(part, column) for part, column in parts if column not in found[1]]
    times.headings += [one.heading.quoted for one in used]
    for part, column in parts:
        if column not in used and column.varies and not _repeats(times, part, column):
            _leave_out(times, column, "does not fit", options)


def _add_clock(times: Times, part: str, column: Column, finest_s: float) -> bool:
    """Add a time-of-day field if `times` lacks it. Returns whether it was added."""
    if part == "zone":
        if times.offsets_s is not None or times.kind == "count" or not column.varies:
            return False
        zones = [f"+{cell}" if cell[0].isdigit() else cell.upper() for cell in column.cells]
        times.offsets_s = read_offsets(column, zones)
        return True
    if part == "half":
        halves = [cell.upper().replace(".", "") for cell in column.cells]
        if times.kind == "count" or times.within_s.max() >= 13 * 3600 or {*halves} - {"AM", "PM"}:
            return False
        times.within_s = times.within_s % 43200 + 43200 * (np.array(halves) == "PM")
        return True
    part = part.replace("other clock", "hour")
    if CLOCK_PARTS[part] >= finest_s or (times.within_s % CYCLES_S[part]).any():
        return False
    more_s = _seconds(column, part)
    most_s = CYCLES_S[part] if times.within_s.any() else 1e10  # the largest field does not wrap
    if more_s is None or not 0 <= more_s.min() <= more_s.max() <= most_s:
        return False
    if column.varies and np.ptp(more_s - times.local_s) == 0:  # the same time in another unit
        return False
    times.within_s = times.within_s + more_s
    return True


def _add_days(times: Times, dates: Times) -> str:
    """Add `dates` to `times`. Returns "" on success, or else the reason for an error message."""
    if np.ptp(dates.within_s):  # full date-times: the time column must agree with them
        if times.kind == "count":
            return ""
        if any((dates.within_s // unit * unit == times.within_s).all() for unit in (3600, 60)):
            times.within_s = dates.within_s
            times.offsets_s = dates.offsets_s
        elif abs(dates.within_s - times.within_s).max() >= 60:
            return "has other times of day than"
    days_s = (dates.days - dates.days.min()) * DAY_S
    runs_on = np.ptp(times.within_s - days_s) < DAY_S  # the times already include the days
    is_of_day = 0 <= times.within_s.min() <= times.within_s.max() <= DAY_S
    if times.kind == "count":
        if not days_s.any() or (runs_on and not is_of_day):
            return ""
        if runs_on or not is_of_day:
            return _UNSURE if runs_on else "does not fit"
    elif runs_on and not is_of_day:
        times.within_s = times.within_s - days_s
    times.kind = dates.kind
    times.days = dates.days
    times.date_is_sure = dates.date_is_sure
    times.date_is_apart = True
    return ""


def _repeats(times: Times, part: str, column: Column) -> bool:
    """Whether a redundant time field is consistent with `times`."""
    if part in CLOCK_PARTS:
        if (own_s := _seconds(column, part)) is None:
            return False
        # The field may have another origin, or another time zone with daylight saving.
        apart_s = own_s - times.local_s
        cycle_s = CYCLES_S[part]
        slack_s = max(CLOCK_PARTS[part], 2) + 3600 * (part == "hour" and times.kind == "date")
        return np.ptp((apart_s - apart_s[0] + cycle_s / 2) % cycle_s) < slack_s
    if part in ("year", "month", "week") and times.kind != "date":
        if times.kind == "count":  # it may change at most once a week
            return len(set(column.cells)) <= float(np.ptp(times.within_s)) / (7 * DAY_S) + 2
        on_days = set(zip(times.local_s // DAY_S, column.cells, strict=True))
        is_one_a_day = len(on_days) == len({day for day, _ in on_days})
        return is_one_a_day and bool(np.ptp(times.days) >= 7)  # a shorter span has no week to check
    return True


def _seconds(column: Column, part: str) -> Floats | None:
    def read(cell: str) -> float:
        found_s = of_day_s(cell) if part == "hour" else None
        return column.table.number(cell, part) * CLOCK_PARTS[part] if found_s is None else found_s

    try:
        found_s = np.array(column.each(read))
    except InputError:
        return None
    return found_s if abs(found_s).max() < 1e12 else None


def _leave_out(times: Times, column: Column, misfit: str, options: TimeOptions) -> None:
    """Ignore an inconsistent column if the user named the time column; otherwise raise an error."""
    if options.naming:
        use = "; to add its days, name it there as the date" * (misfit == _UNSURE)
        raise column.error(
            next((row for row, cell in enumerate(column.cells) if cell != column.cells[0]), 0),
            f"{column.heading.quoted} looks like a part of the time, but {misfit} "
            f"{', '.join(times.headings) or 'the rest'}. To leave it out, set "
            f"{options.naming}{use}.",
        )
    times.left_out.append(column.heading.quoted)
