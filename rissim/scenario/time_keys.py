"""Valid values of the `time_format` and `time_zone` keys."""

import re
import zoneinfo
from datetime import UTC, datetime
from typing import Annotated, Literal, get_args

from pydantic import AfterValidator, Field

from rissim.errors import did_you_mean

_NamedFormat = Literal[
    "auto", "s", "ms", "us", "ns", "min", "h", "d", "day-first", "month-first", "year-first"
]
_TIME_FORMATS = get_args(_NamedFormat)


def _time_pattern(pattern: str) -> str:
    if "%" not in pattern:
        raise ValueError(
            f"must be {', '.join(_TIME_FORMATS)}, or a strptime pattern such as '%d/%m/%Y %H:%M', "
            f"not {pattern!r:.60}. {did_you_mean(pattern, _TIME_FORMATS)}"
        )
    if "%I" in pattern and "%p" not in pattern:
        raise ValueError("%I, the hour from 1 to 12, needs %p for AM or PM")
    try:
        datetime.strptime(datetime(2001, 2, 3, tzinfo=UTC).strftime(pattern), pattern)
    except (ValueError, re.error):
        raise ValueError(f"{pattern!r:.60} is no pattern that strptime can read") from None
    return pattern


def _time_zone(name: str) -> str:
    try:
        return name and zoneinfo.ZoneInfo(name).key
    except (ValueError, KeyError, OSError):
        raise ValueError(f"{name!r:.60} is no time zone, such as 'Europe/Rome' or 'UTC'") from None


TimeFormat = _NamedFormat | Annotated[str, Field(max_length=200), AfterValidator(_time_pattern)]
TimeZone = Annotated[str, Field(max_length=100), AfterValidator(_time_zone)]
