"""Each row's day, from columns of dates, of years, months and days, or of weekdays."""

import re
from datetime import date, timedelta
from functools import cache

import numpy as np

from rissim.io.tables.column import Column
from rissim.io.tables.dates import check_one_year, read_dates
from rissim.io.tables.patterns import packed_patterns, read_by_pattern
from rissim.io.tables.times import Floats, TimeOptions, Times
from rissim.io.tables.timestamps import MONTHS, WEEKDAYS, named, stamp


def read_days(found: dict[str, Column], options: TimeOptions) -> tuple[Times, list[Column]] | None:
    """Each row's day, and the columns used. Prefers dates, then month and day, then weekday."""
    for column in (found[part] for part in ("date", "day", "other date") if part in found):
        first = column.cells[0]
        if options.pattern:
            return read_by_pattern(column, options.pattern, options.format_key), [column]
        if "%Y%m%d" in packed_patterns([first]) or (stamp(first) and not first.isdigit()):
            return read_dates(column, options), [column]
    if {"month", "day"} <= found.keys() and not named(found["day"].cells[0], WEEKDAYS):
        return _read_calendar(found, "month", "day")
    if "day of year" in found:
        return _read_calendar(found, "day of year")
    for part in ("date", "day", "weekday"):
        if part in found:
            days = _day_numbers(found[part], part, options)
            return Times("day", np.zeros(len(days)), days), [found[part]]
    return None


def _read_calendar(found: dict[str, Column], *names: str) -> tuple[Times, list[Column]]:
    columns = [found[name] for name in ("year", *names) if name in found]
    rows = list(zip(*map(_wholes, columns), strict=True))
    has_year = "year" in found
    usual_year = () if has_year else (2000 if (2, 29) in rows or (366,) in rows else 2001,)

    @cache
    def ordinal(year: int, *rest: int) -> int:
        year += 2000 * (year < 100)
        day = date(year, *rest) if len(rest) == 2 else date(year, 1, 1) + timedelta(rest[0] - 1)
        return day.toordinal()

    days = np.zeros(len(rows))
    for row, fields in enumerate(rows):
        try:
            days[row] = ordinal(*usual_year, *fields)
        except (ValueError, OverflowError):
            headings = ", ".join(one.heading.quoted for one in columns)
            raise columns[0].error(row, f"{headings} make no date in the calendar") from None
    if not has_year:
        check_one_year(columns[0], days)
    return Times("date", np.zeros(len(days)), days, date_is_sure=has_year), columns


def _wholes(column: Column) -> list[int]:
    def read(cell: str) -> int:
        value = named(cell, MONTHS) or column.table.number(cell, column.heading.quoted)
        if value == int(value):
            return int(value)
        raise column.table.error(f"{cell[:40]!r} in {column.heading.quoted} is no part of a date")

    return column.each(read)


def _day_numbers(column: Column, part: str, options: TimeOptions) -> Floats:
    """Each row's day number, counted from 0."""
    if not column.varies:  # it may be a label, such as "workday"
        return np.zeros(len(column.cells))
    by_name = bool(named(column.cells[0], WEEKDAYS))

    def read(cell: str) -> int:
        if by_name and (weekday := named(cell, WEEKDAYS)):
            return weekday
        if not by_name and (match := re.fullmatch(r"(\d{1,5})([.,]0+)?", cell, re.ASCII)):
            return int(match[1])
        raise column.table.error(
            f"{cell[:40]!r} in {column.heading.quoted} is no date, weekday or day's number. "
            + options.layout_advice
        )

    days = np.array(column.each(read), float)
    of_week = (days - days[0]) % 7
    if by_name or (part == "weekday" and days.max() <= 7 and (np.diff(of_week) >= 0).all()):
        return of_week
    back = np.flatnonzero(np.diff(days) < 0)
    if len(back) == 1 and days[back[0]] >= 28 and days[back[0] + 1] == 1 and days[-1] < days[0]:
        raise column.error(
            back[0] + 1, f"{column.heading.quoted} starts again at 1; add a column of months"
        )
    return days - days.min()
