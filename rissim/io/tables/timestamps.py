"""Parse one timestamp. A format matches only if it accounts for every character of the cell."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

DAY_S = 86400
ORDERS = ("day-first", "month-first", "year-first")
MONTHS = "january february march april may june july august september october november december"
WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_HOURS_EAST = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_HOURS_EAST |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5}
_HOURS_EAST |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


def _any_of(names: str) -> str:
    return "|".join(f"{name[:3]}(?:{name[3:]})?" for name in names.split())


_FLAGS = re.ASCII | re.IGNORECASE
_WEEKDAY = rf"(?:(?P<weekday>{_any_of(WEEKDAYS)}|tues|thurs?)\.?,? )?"
_MONTH = rf"(?P<month>{_any_of(MONTHS)}|sept)\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4})"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_FRACTION = r"(?:[.,](?P<fraction>\d{1,30}))?"
_OFFSET = r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?"
_ZONE = rf"(?: ?(?P<zone>{_OFFSET}|(?-i:(?![AP]M)[A-Z]{{3,5}})|Z|utc|gmt)"
_ZONE += r"(?: \([a-z ]+\)| [a-z]{3,5}|\[[\w/]+\])?)?"  # the zone's name, after its offset
_HOUR = r"(?P<hour>\d\d?)"
_CLOCKS = (
    rf"{_HOUR}:(?P<minute>\d\d?)(?::(?P<second>\d\d?){_FRACTION})?{_HALF}{_ZONE}",
    rf"{_HOUR}:(?P<minute>\d\d):(?P<second>\d\d):(?P<fraction>\d{{3}}){_ZONE}",
    rf"{_HOUR}(?P<mark>[._-])(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d){_FRACTION})?{_HALF}{_ZONE}",
    rf"(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d){_FRACTION})?{_ZONE}",
    rf"{_HOUR} ?h(?: ?(?P<minute>\d\d)(?:m(?:in)?(?: ?(?P<second>\d\d)s)?)?)?",
    rf"{_HOUR}{_HALF}(?!-){_ZONE}",
)
# Date formats. Groups are named by field, or numbered where the field order is ambiguous.
_DATES = (
    rf"{_YEAR}(?P<sep>[-/._ ]) ?(?P<month>\d\d?)(?P=sep) ?(?P<day>\d\d?)\.?",
    r"(?P<one>\d\d?)(?P<sep>[-/.]) ?(?P<two>\d\d?)(?P=sep) ?(?P<three>\d{4}|\d\d)\.?",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    rf"{_YEAR}年(?P<month>\d\d?)月(?P<day>\d\d?)日",
    rf"{_YEAR}[-/ ]{_MONTH}[-/ ]{_DAY}",
    rf"{_DAY}(?:[-/. ]|\. | of )?{_MONTH}(?:[-/ ]|, )?{_YEAR}",
    rf"{_MONTH}[-/ ]{_DAY}(?:[-/, ]|, )(?P<year>\d{{4}}|\d\d(?![:.]| ?[ap]\.?m))",
    rf"(?P<one>\d\d?)[-/ ]?{_MONTH}[-/ ]?(?P<three>\d\d)(?!:\d\d(?::\d\d)?(?![:\d])|\.| ?[ap]\.?m)",
    rf"{_MONTH} {_DAY}(?!.\d{{3}})",
    rf"{_DAY}[- ]{_MONTH}(?!.\d{{3}})",
)
_JOINT = r"(?:$|, | at | - |[T _,/-]|:(?=\d\d:\d\d:))"
_DATE_FIRST = [re.compile(_WEEKDAY + one + _JOINT, _FLAGS) for one in _DATES]
_CLOCK_ONLY = [re.compile(one, _FLAGS) for one in _CLOCKS]
# Formats that are first rewritten as a date followed by a time of day.
_REWRITES = (
    (re.compile(rf"(\S+) ({_any_of(WEEKDAYS)})\b(.*)", _FLAGS), r"\2 \1\3"),
    (re.compile(r"(\d{8})(\d{6})(\d{3})", re.A), r"\1 \2.\3"),
    (re.compile(r"(\d{8})(\d\d|\d{4}|\d{6}(?:\.\d+)?)(Z?)", re.A), r"\1 \2\3"),
    (re.compile(r"([a-z, ]+ \d\d?) (\d\d?:[\d:.]+(?: \S+)?) (\d{4})", _FLAGS), r"\1 \3 \2"),
    (re.compile(r"(\d\d?:[\d:.]+(?: ?[ap]m)?),? (.{6,})", _FLAGS), r"\2 \1"),
)
_DURATION = re.compile(
    r"(?:(\d{1,5})(?::| days?,? ))?(\d{1,6}):([0-5]?\d):([0-5]?\d(?:[.,]\d{1,30})?)", re.ASCII
)
_TWO_READINGS = re.compile(r"\d+([.,_-]\d+)?|\d+:[\d.,]+")  # such as 6.30, and 06:30
_SHORT_CLOCK = re.compile(r"(\d{1,6}):([0-5]?\d(?:[.,]\d{1,30})?)", re.ASCII)


class DateText(NamedTuple):
    """A date's fields as written. `one` to `three` are those whose meaning depends on the order."""

    year: str
    month: str
    day: str
    one: str
    two: str
    three: str
    sep: str
    weekday: str

    @property
    def has_year(self) -> bool:
        return bool(self.year or self.three)

    def read(self, order: str, usual_year: int) -> date | None:
        """The date under this field `order`; None if it is invalid or contradicts its weekday."""
        year = self.year
        month = self.month or self.two
        day = self.day
        if self.one and order == "year-first":
            year = self.one
            day = self.three
            if len(year) < 2 or len(day) > 2:
                return None
        elif self.one:
            year = self.three
            day = self.one
            if order == "month-first" and self.two:
                month, day = day, month
        number = int(year or usual_year)
        if len(year) == 2:
            number += 2000 if number < 69 else 1900  # as in strptime
        try:
            found = date(number, named(month, MONTHS) or int(month), int(day))
        except ValueError:
            return None
        is_other_day = year and self.weekday and named(self.weekday, WEEKDAYS) != found.isoweekday()
        return None if is_other_day else found


class Stamp(NamedTuple):
    date: DateText
    clock_s: float | None
    zone: str


def stamp(cell: str) -> Stamp | None:
    """A date, with or without a time of day; or None."""
    if len(cell) > 100:
        return None
    text = " ".join(cell.split())
    if found := _date_then_clock(text):
        return found
    for layout, usual in _REWRITES:
        if match := layout.fullmatch(text):
            return _date_then_clock(match.expand(usual))
    return None


def time_of_day(text: str) -> tuple[float, str] | None:
    """Seconds since midnight, and the zone as written; or None. 24:00 ends the day."""
    text = " ".join(text.split())
    match = next(filter(None, (one.fullmatch(text) for one in _CLOCK_ONLY)), None)
    if match is None:
        return None
    fields = match.groupdict()
    hour, minute, second = (int(fields.get(name) or 0) for name in ("hour", "minute", "second"))
    if half := fields.get("half"):
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half.lower() == "p")
    found_s = hour * 3600 + minute * 60 + float(f"{second}.{fields.get('fraction') or 0}")
    if minute > 59 or second > 59 or found_s > DAY_S:
        return None
    return found_s, (fields.get("zone") or "").upper()


def clock_s(text: str) -> float | None:
    """Seconds from HH:MM:SS, D:HH:MM:SS, 8:30 PM or 8h30; or None."""
    if match := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = match.groups("0")
        whole_s = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60
        return whole_s + float(seconds.replace(",", "."))
    found = None if _TWO_READINGS.fullmatch(text) else time_of_day(text)
    return found[0] if found and not found[1] else None


def of_day_s(text: str) -> float | None:
    """Like `clock_s`, but also reads 07:30, as hours and minutes."""
    hours = short_clock(text)
    return clock_s(text) if hours is None else round(hours * 3600, 6)


def short_clock(text: str) -> float | None:
    """Convert 07:30 to 7.5, in hours or minutes as the caller decides."""
    match = _SHORT_CLOCK.fullmatch(text)
    return int(match[1]) + float(match[2].replace(",", ".")) / 60 if match else None


def zone_offset_s(zone: str) -> int | None:
    """Seconds east of UTC, or None for a name that is not known."""
    if match := re.fullmatch(_OFFSET, zone, _FLAGS):
        size_s = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        return None if size_s > 14 * 3600 else size_s * (-1 if match[1] == "-" else 1)
    return 3600 * _HOURS_EAST[zone] if zone in _HOURS_EAST else None


def named(text: str, names: str) -> int:
    """The number, from 1, of the month or weekday that `text` names; else 0."""
    text = text.lower().rstrip(".")
    fits = (n for n, name in enumerate(names.split(), 1) if len(text) > 2 and name.startswith(text))
    return next(fits, 0)


def _date_then_clock(text: str) -> Stamp | None:
    for layout in _DATE_FIRST:
        if match := layout.match(text):
            day = _date_text(**match.groupdict())
            rest = text[match.end() :]
            if found := time_of_day(rest) if rest else (None, ""):
                return Stamp(day, *found)
    return None


@lru_cache(maxsize=1024)  # a long file has few dates, and its rows can share them
def _date_text(**fields: str | None) -> DateText:
    return DateText(*(fields.get(name) or "" for name in DateText._fields))
