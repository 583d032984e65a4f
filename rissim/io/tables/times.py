"""The options and the result of parsing a table's times."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rissim.io.tables.headings import SECONDS
from rissim.io.tables.timestamps import DAY_S

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class TimeOptions:
    """The user's settings for times. `section` is their scenario section, for error messages."""

    section: str
    time_format: str = "auto"
    time_zone: str = ""
    naming: str = ""  # the setting that selects the time column; "" if it is already set

    @property
    def format_key(self) -> str:
        return f"{self.section}.time_format"

    @property
    def zone_advice(self) -> str:
        return f'name their zone, as in {self.section}.time_zone = "Europe/Rome"'

    @property
    def layout_advice(self) -> str:
        return f"If it is right, give a pattern such as %d/%m/%Y %H:%M in {self.format_key}"

    @property
    def pattern(self) -> str:
        return self.time_format if "%" in self.time_format else ""

    @property
    def unit_s(self) -> float | None:
        return SECONDS.get(self.time_format)


@dataclass
class Times:
    """Each row's time, as a day and the seconds since that day's midnight.

    `kind` says how much is known:
    - "count": seconds from an arbitrary origin.
    - "clock": a time of day.
    - "day": a time of day, and a day counted from 0.
    - "date": a time of day, and a day as `date.toordinal`.
    """

    kind: Literal["count", "clock", "day", "date"]
    within_s: Floats
    days: Floats = field(default_factory=lambda: np.zeros(1))
    offsets_s: Floats | None = None  # east of UTC
    date_is_sure: bool = False  # if False, only differences between dates are reliable
    date_is_apart: bool = False  # the date and the time of day are in separate columns
    headings: list[str] = field(default_factory=list)  # of the columns used
    left_out: list[str] = field(default_factory=list)
    diagnostics: list[str] = field(default_factory=list)

    @property
    def local_s(self) -> Floats:
        """Local wall-clock time, in seconds from the first day's midnight."""
        return self.within_s + (self.days - self.days.min()) * DAY_S

    @property
    def elapsed_s(self) -> Floats:
        """Elapsed seconds from the midnight before the earliest row, allowing for UTC offsets."""
        if self.offsets_s is None:
            return self.local_s
        utc_s = self.local_s - self.offsets_s
        first = utc_s.argmin()
        return utc_s + self.offsets_s[first] - self.local_s[first] // DAY_S * DAY_S

    def span(self) -> str:
        """The first and last time and their source columns, as text for the log."""
        first, last = (self._shown(at(self.elapsed_s)) for at in (np.argmin, np.argmax))
        without = f", leaving out {', '.join(self.left_out)}" if self.left_out else ""
        return f"from {first} to {last} in {', '.join(self.headings)}{without}"

    def _shown(self, row: np.intp) -> str:
        if self.kind == "count":
            return f"{self.within_s[row]:.15g} s"
        later, clock_s = divmod(round(float(self.local_s[row]), 3), DAY_S)
        clock = (datetime.min + timedelta(seconds=clock_s)).time().isoformat("milliseconds")
        clock = clock.removesuffix(".000")
        if not self.date_is_sure:
            return f"{clock} on day {later + 1:.0f}" if self.local_s.max() >= DAY_S else clock
        day = date.fromordinal(int(np.clip(self.days.min() + later, 1, date.max.toordinal())))
        zone = "" if self.offsets_s is None else f" UTC{self.offsets_s[row] / 3600:+g}"
        return f"{day} {clock}{zone}"
