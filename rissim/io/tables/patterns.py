"""Parse times by a strptime pattern, and detect packed digits such as 202403180600."""

import re
from datetime import datetime
from itertools import product

import numpy as np

from rissim.io.tables.column import Column
from rissim.io.tables.dates import check_one_year, read_offsets
from rissim.io.tables.times import Times
from rissim.io.tables.timestamps import DAY_S

_WIDTHS = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)
# Patterns of packed digits. Those in _SURE are unambiguous, so they need no `time_format`.
_SURE = ("%Y%m%d", "%Y%m%d%H%M", "%Y%m%d%H%M%S")
_DAYS = ("%Y%m%d", "%y%m%d", "%d%m%y", "%d%m%Y", "%m%d%Y")
_PACKED = ("%Y%m%d", "%Y%m%d%H", "%H%M%S", *map("".join, product(_DAYS, ("%H%M", "%H%M%S"))))


def has_date(pattern: str) -> bool:
    return bool(re.search("%[djcxUWV]", pattern))


def parse(cell: str, pattern: str, usual_year: int = 2000) -> tuple[datetime, float] | None:
    """The date-time and its seconds since midnight; None if the cell does not match `pattern`."""
    # Spreadsheets drop leading zeros, and strptime would take the 130 of 01:30 for 13:00.
    if cell and re.fullmatch(r"(%[YjymdHMS])+(\.%f)?", pattern):
        whole, point, fraction = cell.partition(".")
        cell = whole.zfill(_width(pattern)) + point + fraction
    if not _has_year(pattern):
        cell = f"{usual_year}|{cell}"
        pattern = f"%Y|{pattern}"
    # Also accept what strptime does not: hour 24, and a missing fraction of a second.
    forms = {pattern: 0, re.sub("[.,]%f", "", pattern): 0}
    for form, more_s in ({pattern.replace("%H", "24"): DAY_S} | forms).items():
        try:
            at = datetime.strptime(cell, form)
        except ValueError:
            continue
        within_s = at.hour * 3600 + at.minute * 60 + at.second + at.microsecond / 1e6
        if not (more_s and within_s):
            return at, within_s + more_s
    return None


def read_by_pattern(column: Column, pattern: str, key: str) -> Times:
    needs_leap_year = not _has_year(pattern) and not all(
        parse(cell, pattern, 2001) for cell in set(column.cells)
    )

    def read(cell: str) -> tuple[float, float, str]:
        if found := parse(cell, pattern, 2000 if needs_leap_year else 2001):
            return found[0].toordinal(), found[1], found[0].strftime("%z")
        raise column.table.error(f'{cell[:60]!r} does not fit {key} = "{pattern}"')

    days, within_s, zones = zip(*column.each(read), strict=True)
    times = Times("clock", np.array(within_s), offsets_s=read_offsets(column, zones))
    if has_date(pattern) or np.ptp(days):
        times.kind = "date"
        times.days = np.array(days, float)
        times.date_is_sure = _has_year(pattern)
        if not times.date_is_sure:
            check_one_year(column, times.days)
    return times


def packed_patterns(cells: list[str]) -> list[str]:
    """The packed-digit patterns that match every cell."""

    def fits(cell: str, pattern: str) -> bool:
        whole = cell.partition(".")[0]
        found = whole.isdigit() and _width(pattern) - len(whole) in (0, 1) and parse(whole, pattern)
        return bool(found and 1970 <= found[0].year < 2100)

    return [pattern for pattern in _PACKED if all(fits(cell, pattern) for cell in cells)]


def read_packed(column: Column, key: str) -> Times | None:
    """Parse digits such as 202403180600. None for plain numbers; raises if they could be either."""
    patterns = packed_patterns(column.cells)
    first = column.cells[0]
    fraction = ".%f" if patterns and any("." in cell for cell in column.cells) else ""
    if len(patterns) == 1 and patterns[0] in _SURE and (not fraction or "%S" in patterns[0]):
        return read_by_pattern(column, patterns[0] + fraction, key)
    if not patterns or _is_surely_a_count(column):
        return None
    cures = ", or else ".join(f'{key} = "{pattern}{fraction}"' for pattern in patterns)
    raise column.error(
        0, f'is {first[:40]} a time with no separators? Set {cures}, or else {key} = "s".'
    )


def _is_surely_a_count(column: Column) -> bool:
    """Whether digits that match a date pattern by chance are really a count of seconds."""
    numbers = np.unique([int(cell.partition(".")[0]) for cell in column.cells])
    if numbers[0] >= 2e9 or column.cells[0].startswith("0"):
        return False
    if numbers[0] // 100 == numbers[-1] // 100:  # only the last field changes, as in a count
        return True
    as_clock_s = numbers // 10000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100
    return numbers[-1] < DAY_S and np.ptp(np.diff(numbers)) <= np.ptp(np.diff(as_clock_s))


def _has_year(pattern: str) -> bool:
    return bool(re.search("%[YyGcx]", pattern))


def _width(pattern: str) -> int:
    return sum(_WIDTHS.get(letter, 0) for letter in pattern)
