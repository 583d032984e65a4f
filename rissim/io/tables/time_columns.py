"""Each row's time, from a table's time column and any columns that hold other parts of it."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rissim.errors import InputError
from rissim.io.tables.column import Column
from rissim.io.tables.dates import read_dates, read_offsets
from rissim.io.tables.headings import SECONDS
from rissim.io.tables.patterns import has_date, parse, read_by_pattern, read_packed
from rissim.io.tables.table import Table, plain_number
from rissim.io.tables.time_parts import CLOCK_PARTS, CYCLES_S, DAY_PARTS, Parts, add_parts
from rissim.io.tables.times import TimeOptions, Times
from rissim.io.tables.timestamps import DAY_S, ORDERS, clock_s, stamp, time_of_day
from rissim.io.tables.wall_clock import to_zone

Undated = Callable[[Column], Times]


def read_times(
    column: Column,
    part: str,
    parts: Parts,
    options: TimeOptions,
    undated: Undated,
    users: list[str] | None = None,
) -> Times:
    """Parse the time column, and complete it from other columns such as a date or milliseconds.

    Args:
        column: The time column.
        part: The time field that its heading names, such as "hour", or "".
        parts: The other columns that look like time fields.
        options: The user's settings.
        undated: Parses numbers and clock times, which traces and load profiles read differently.
        users: Each row's user, if rows may share a time.
    """
    has_days = any(name in (*DAY_PARTS, "other date") for name, _ in parts)
    own, for_days = _share_pattern(column, options, has_days)
    if _is_one_field(column, part, parts, own):
        times = Times("clock", np.zeros(len(column.cells)))
        parts = [(part, column), *parts]
    else:
        times = _read_column(column, part, own, undated, has_days)
        times.headings.append(column.heading.quoted)
    if times.kind == "count":
        finest_s = 1
    else:  # infer the resolution from the first cell, unless every row is at midnight
        finest_s = (3600, 60, 1)[min(column.cells[0].count(":"), 2)]
        finest_s = finest_s if times.within_s.any() else DAY_S
    add_parts(times, parts, finest_s, for_days)
    if options.time_zone and times.kind == "date":
        to_zone(times, column, users, options)
    elif options.time_zone:
        times.diagnostics.append(
            f"{options.section}.time_zone has no effect on times with no date."
        )
    return times


def time_number(table: Table, cell: str, options: TimeOptions) -> float:
    """Parse a time cell that is a plain number, not a date or a clock time."""
    try:
        return table.number(cell, "time")
    except InputError as error:
        if sum(map(str.isdigit, cell)) < 4:
            raise
        stop = "" if str(error).endswith("?") else "."
        raise InputError(f"{error}{stop} {options.layout_advice}") from None


def _share_pattern(
    column: Column, options: TimeOptions, has_days: bool
) -> tuple[TimeOptions, TimeOptions]:
    """The options for the time column and for the date column: a pattern may cover one or both."""
    pattern = options.pattern
    if not pattern:
        return options, options
    of_date = ""
    of_time = pattern
    if has_days and has_date(pattern) and not parse(column.cells[0], pattern):
        of_date, of_time = re.split(" *(?=%[HI])|$", pattern, maxsplit=1)
    return (
        replace(options, time_format=of_time or "auto"),
        replace(options, time_format=of_date or "auto"),
    )


def _is_one_field(column: Column, part: str, parts: Parts, options: TimeOptions) -> bool:
    """Whether the time column holds only one field of the time, such as seconds beside minutes."""
    others = {name for name, _ in parts}
    if options.pattern or options.unit_s or stamp(column.cells[0]):
        return False
    if part in DAY_PARTS:
        return part in ("weekday", "day of year") or (part == "day" and "month" in others)
    sizes_s = [CLOCK_PARTS[name] for name in others & {"hour", "minute", "second"}]
    if part not in CLOCK_PARTS or not sizes_s or plain_number(column.cells[0]) is None:
        return False
    values = column.each(lambda cell: column.table.number(cell, column.heading.quoted))
    is_in_cycle = 0 <= min(values) <= max(values) <= CYCLES_S[part] / CLOCK_PARTS[part]
    return is_in_cycle or (part == "minute" and sizes_s == [1])


def _read_column(
    column: Column, part: str, options: TimeOptions, undated: Undated, has_days: bool
) -> Times:
    first = column.cells[0]
    key = options.format_key
    if options.pattern:
        return read_by_pattern(column, options.pattern, key)
    if re.fullmatch(r"\d+(\.\d+)?", first, re.ASCII):
        if options.unit_s or column.heading.unit in SECONDS:
            return undated(column)
        if match := re.search("hhmm(ss)?", column.heading.words):
            return read_by_pattern(column, "%H%M%S.%f" if match[1] else "%H%M", key)
        if len(first) == 17 and stamp(first):  # with milliseconds
            return read_dates(column, options)
        return read_packed(column, key) or undated(column)
    if stamp(first) and not _is_clock(column, part, options, has_days):
        return read_dates(column, options)
    clock = time_of_day(first) if ":" in first else None
    if clock and (clock[1] or (has_days and not options.unit_s)):  # so 08:30 is hours and minutes
        clocks = [one for one in column.each(time_of_day) if one]
        if len(clocks) == len(column.cells):
            within_s, zones = zip(*clocks, strict=True)
            return Times("clock", np.array(within_s), offsets_s=read_offsets(column, zones))
    return undated(column)


def _is_clock(column: Column, part: str, options: TimeOptions, has_days: bool) -> bool:
    """Whether a column that looks like dates holds times of day, as 11.05.10 may."""
    if part in DAY_PARTS or any(clock_s(cell) is None for cell in column.cells):
        return False
    stamps = [stamp(cell) for cell in set(column.cells)]
    fit_dates = any(all(one and one.date.read(order, 2000) for one in stamps) for order in ORDERS)
    if has_days or not fit_dates or options.time_format in ORDERS:
        return has_days or not fit_dates
    first = column.cells[0]
    key = options.format_key
    raise column.error(
        0,
        f'is {first!r} a time of day? Set {key} = "{first[-3].join(("%H", "%M", "%S"))}". If it is '
        f'a date, set {key} = "day-first", or else "month-first" or "year-first".',
    )
