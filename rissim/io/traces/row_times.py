"""The time of each row of a trace's table, in seconds."""

import re
from collections.abc import Callable
from itertools import chain

import numpy as np

from rissim.io.tables import Table, plain_number
from rissim.io.tables.column import Column, gather
from rissim.io.tables.headings import SECONDS
from rissim.io.tables.patterns import packed_patterns
from rissim.io.tables.rounding import CURE, lacks_digits, rounded
from rissim.io.tables.time_columns import read_times, time_number
from rissim.io.tables.time_parts import CLOCK_PARTS, find_parts, parts_of
from rissim.io.tables.times import TimeOptions, Times
from rissim.io.tables.timestamps import DAY_S, clock_s, short_clock, stamp
from rissim.io.tables.wall_clock import check_clock_change, check_twelve_hours, pass_midnight
from rissim.io.traces.columns import TraceColumns, counts_frames

_NO_UNIT = re.compile(r"utc|gmt|local|iso.*|epoch|unix.*|.*:.*|")
_TIMECODE = re.compile(r"(\d\d:[0-5]\d:[0-5]\d):(\d\d)", re.ASCII)
_BARE_CLOCK = re.compile(r"([01]?\d|2[0-3])(\.?)([0-5]\d)", re.ASCII)
_MOST_ROWS = 50_000_000


def survey_times(
    table: Table, layout: TraceColumns, options: TimeOptions, frame_rate_hz: float, has_start: bool
) -> tuple[list[float], Times] | None:
    """Each row's time in seconds; None for plain numbers, which `number_reader` streams.

    With dates, time 0 is the earliest row. If the date has its own column and the user set
    `mobility.start_s` (`has_start`), time 0 is midnight, so that the start is a time of day.
    """
    rows = iter(table)
    if (first := next(rows, None)) is None:
        return None
    taken = {layout.time, *(at for mover in layout.movers for at in mover[:3]), *layout.left_out}
    parts = find_parts(table.headings, first, {*taken, layout.date})
    parts = parts if layout.date is None else {layout.date: "date"} | parts
    cell = first[layout.time]
    heading = table.headings[layout.time]
    is_count = plain_number(cell) is not None
    is_count &= not (packed_patterns([cell]) or stamp(cell) or re.match("0[1-9]", cell))
    is_alone = not (parts or options.pattern or options.time_zone or "hhmm" in heading.words)
    if heading.words == "timestep_time" or (is_count and is_alone):
        return None
    user = layout.movers[0].user
    wanted = {layout.time, *parts, *([] if user is None else [user])}
    columns = gather(table, chain([first], rows), wanted, _MOST_ROWS)
    column = columns[layout.time]
    part = parts_of(table.headings)[layout.time]
    users = [""] * len(column.cells) if user is None else columns[user].cells

    def undated(column: Column) -> Times:
        if not (frame_rate_hz or _unit_s(table, layout, options)):
            _check_not_clock(column, layout.date is not None, options.format_key)
        is_clock = ":" in cell or clock_s(cell) is not None or part == "hour"
        is_clock |= layout.date is not None and layout.date_is_named and columns[layout.date].varies
        found_s = column.each(number_reader(table, layout, options, frame_rate_hz))
        return Times("clock" if is_clock else "count", np.array(found_s))

    # A constant date under an unrecognised heading is metadata, not part of the time.
    others = [(name, columns[at]) for at, name in parts.items()]
    others = [(name, one) for name, one in others if name != "other date" or one.varies]
    times = read_times(column, part, others, options, undated, users)
    if frame_rate_hz and plain_number(cell) is None and not _TIMECODE.fullmatch(cell):
        raise column.error(0, f"mobility.frame_rate_hz is set, but {cell[:40]!r} is no frame")
    if times.kind != "count":
        check_twelve_hours(times, column, users)
    if times.kind == "clock":
        in_minutes = short_clock(cell) is not None and _unit_s(table, layout, options) == 60
        in_minutes |= ":" not in cell and "hour" not in (part, *parts.values())
        pass_midnight(times, column, users, 3600 if in_minutes else DAY_S)
    if times.kind != "date":
        return times.elapsed_s.tolist(), times
    if times.offsets_s is None:
        check_clock_change(times, column, users, options)
    origin_s = 0 if has_start and times.date_is_apart else times.elapsed_s.min()
    return np.round(times.elapsed_s - origin_s, 6).tolist(), times


def number_reader(
    table: Table, layout: TraceColumns, options: TimeOptions, frame_rate_hz: float
) -> Callable[[str], float]:
    """A function that converts a number or a clock time to seconds."""
    heading = table.headings[layout.time]
    key = options.format_key
    unit_s = _unit_s(table, layout, options)
    size_s = unit_s or 1.0
    lacks = ""
    if not (unit_s or frame_rate_hz) and counts_frames(heading):
        lacks = "counts frames. Give their rate, as in mobility.frame_rate_hz = 25"
    elif not (unit_s or frame_rate_hz or _NO_UNIT.fullmatch(heading.unit)):
        lacks = f'is in no known unit. For seconds, set {key} = "s"'

    def from_text(cell: str) -> float | None:
        if (match := _TIMECODE.fullmatch(cell)) and size_s != DAY_S:
            if frame_rate_hz:
                return (clock_s(match[1]) or 0) + int(match[2]) / frame_rate_hz
            raise table.error(
                f"does {cell!r} end in a frame? Give their rate, as in "
                f'mobility.frame_rate_hz = 25, or set {key} = "d" if it starts with days.'
            )
        if (found_s := clock_s(cell)) is not None:
            return found_s
        if (value := short_clock(cell)) is not None:
            if size_s >= 60:
                return value * size_s
            raise table.error(
                f'is {cell!r} hours and minutes? Set {key} = "h", or else "min" for minutes and '
                "seconds."
            )
        return None

    def seconds(cell: str) -> float:
        if plain_number(cell) is None and (found_s := from_text(cell)) is not None:
            return found_s
        if lacks:
            raise table.error(f"{heading.quoted} {lacks}")
        number = time_number(table, cell, options)
        time_s = number / frame_rate_hz if frame_rate_hz else number * size_s
        if size_s == 1 and 1e11 < abs(number) < 1e19:
            guess = "ms" if abs(number) < 1e14 else "us" if abs(number) < 1e17 else "ns"
            if lacks_digits(cell) and not table.holds_numbers:
                raise table.error(
                    f'{rounded("time", cell)}. {CURE}. If it is exact, set {key} = "{guess}"'
                )
            raise table.error(f'{cell} is too late for seconds since 1970. Set {key} = "{guess}"')
        if not abs(time_s) <= 1e10:
            raise table.error(f"the time {cell[:40]} is beyond 1e10 s")
        return time_s

    return seconds


def _check_not_clock(column: Column, is_beside_dates: bool, key: str) -> None:
    """Guard against numbers such as 0905 and 11.30, which may be hours and minutes."""
    clocks = [match for cell in set(column.cells) if (match := _BARE_CLOCK.fullmatch(cell))]
    if len(clocks) < len(set(column.cells)) or all(one[3] == "00" for one in clocks):
        return
    if any(len(one[1]) == 2 and (is_beside_dates or "00" < one[1] < "10") for one in clocks):
        raise column.error(
            0,
            f'is {column.cells[0]} hours and minutes? Set {key} = "%H{clocks[0][2]}%M", or else '
            f'{key} = "s" for seconds.',
        )


def _unit_s(table: Table, layout: TraceColumns, options: TimeOptions) -> float | None:
    """The time unit in seconds, from the settings or the heading; None if neither gives one."""
    stated_s = options.unit_s or SECONDS.get(table.headings[layout.time].unit)
    return stated_s or CLOCK_PARTS.get(parts_of(table.headings)[layout.time])
