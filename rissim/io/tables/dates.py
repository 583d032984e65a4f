"""Parse a column of dates or date-times, using one order of day, month and year throughout."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from rissim.io.tables.column import Column
from rissim.io.tables.times import Floats, TimeOptions, Times
from rissim.io.tables.timestamps import ORDERS, DateText, Stamp, stamp, zone_offset_s

_NEARLY_A_YEAR_DAYS = 300
Readings = dict[str, list[date]]  # for each field order, the column's distinct dates


def read_dates(column: Column, options: TimeOptions) -> Times:
    def read(cell: str) -> Stamp:
        if found := stamp(cell):
            return found
        raise column.table.error(
            f"{cell[:60]!r} in {column.heading.quoted} is no known date. {options.layout_advice}"
        )

    stamps = column.each(read)
    rows: dict[DateText, int] = {}  # the first row of each date
    for row, one in enumerate(stamps):
        rows.setdefault(one.date, row)
    readings = _likely(_readings(column, rows, options), rows)
    for at, row in enumerate(rows.values()):
        if len({days[at] - days[0] for days in readings.values()}) > 1:
            cures = ", or else ".join(
                f'{options.format_key} = "{order}" for {days[at]}'
                for order, days in readings.items()
            )
            raise column.error(
                row, f"which date is {column.cells[row]!r}? Set {cures}; or a strptime pattern."
            )
    ordinals = dict(zip(rows, map(date.toordinal, next(iter(readings.values()))), strict=True))
    has_year = stamps[0].date.has_year
    times = Times(
        "date",
        np.array([one.clock_s or 0.0 for one in stamps]),
        np.array([ordinals[one.date] for one in stamps], float),
        read_offsets(column, [one.zone for one in stamps]),
        date_is_sure=has_year and len({days[0] for days in readings.values()}) == 1,
    )
    if not has_year:
        check_one_year(column, times.days)
    return times


def check_one_year(column: Column, days: Floats) -> None:
    """Refuse dates that have no year and seem to run over New Year."""
    for row in np.flatnonzero(abs(np.diff(days)) > _NEARLY_A_YEAR_DAYS) + 1:
        raise column.error(
            row, f"{column.heading.quoted} seems to run over New Year; give the dates their year"
        )


def read_offsets(column: Column, zones: Sequence[str]) -> Floats | None:
    """UTC offsets in seconds; None if no row has a time zone, or all have the same unknown one."""
    offsets_s = {zone: zone_offset_s(zone) for zone in set(zones)}
    if None not in offsets_s.values():
        return np.array([offsets_s[zone] for zone in zones], float)
    for row, zone in enumerate(zones):
        if zone != zones[0] and None in (offsets_s[zone], offsets_s[zones[0]]):
            cell = column.cells[row][:60]
            raise column.error(row, f"{cell!r}: give every time a zone such as +02:00, or none")
    return None


def _readings(column: Column, rows: dict[DateText, int], options: TimeOptions) -> Readings:
    """The field orders that fit every date. Raises at the first date that rules out all of them."""
    key = options.format_key
    is_stated = options.time_format in ORDERS
    first = next(iter(rows))
    year = 2001 if all(one.read("day-first", 2001) for one in rows) else 2000  # for 29 February
    readings: Readings = {order: [] for order in ((options.time_format,) if is_stated else ORDERS)}
    for text, row in rows.items():
        cell = column.cells[row]
        if text.has_year != first.has_year or (bool(text.two) != bool(first.two) and not is_stated):
            raise column.error(
                row,
                f"{cell!r} and {column.cells[0]!r} (line {column.lines[0]}) are in different "
                f'layouts. If both are right, set {key} = "day-first", or else "month-first".',
            )
        days = {order: day for order in ORDERS if (day := text.read(order, year))}
        if not days:
            raise column.error(row, f"{cell!r} is no date in the calendar, or needs {key}")
        if days.keys().isdisjoint(readings):
            others = key if is_stated else f"the rows above, which are {' or '.join(readings)}"
            raise column.error(row, f"{cell!r} does not fit {others}")
        readings = {order: found for order, found in readings.items() if order in days}
        for order, found in readings.items():
            found.append(days[order])
    return readings


def _likely(readings: Readings, texts: dict[DateText, int]) -> Readings:
    """Discard field orders that fit the digits but are implausible. See docs/input-files.md."""

    def skips_a_year(order: str) -> bool:
        ordinals = sorted(day.toordinal() for day in readings[order])
        return np.diff(ordinals).max(initial=0) > _NEARLY_A_YEAR_DAYS

    if "day-first" in readings and all(one.sep == "." for one in texts):
        readings.pop("month-first", None)
    # 18/03/24 and 19/03/24 are not in 2018 and 2019.
    if "year-first" in readings and skips_a_year("year-first"):
        others = {order: days for order, days in readings.items() if order != "year-first"}
        return readings if all(map(skips_a_year, others)) else others
    return readings
