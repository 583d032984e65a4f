"""Split a column heading into its name and unit."""

import json
import re
from typing import NamedTuple


def _spelt(*units: tuple[str, float]) -> dict[str, float]:
    return {word: size for words, size in units for word in words.split()}


SECONDS = _spelt(
    ("s sec secs second seconds", 1.0),
    ("ms msec millis millisecond milliseconds", 1e-3),
    ("us µs μs usec microsecond microseconds", 1e-6),
    ("ns nanosecond nanoseconds", 1e-9),
    ("min mins minute minutes", 60.0),
    ("h hr hrs hour hours", 3600.0),
    ("d day days", 86400.0),
)
METRES = _spelt(
    ("m meter meters metre metres", 1.0),
    ("km kilometer kilometers kilometre kilometres", 1e3),
    ("cm", 1e-2),
    ("mm", 1e-3),
    ("ft feet foot", 0.3048),
)
DEGREES = ("deg", "degree", "degrees", "°")
PERCENT = ("%", "percent", "pct", "percentage")
_UNITS = {*SECONDS, *METRES, *DEGREES, *PERCENT, "hz", "utc"}
_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\W*")


class Heading(NamedTuple):
    """A parsed heading. "Time [sec]" gives the text itself, "time_sec", "time" and "sec"."""

    text: str
    words: str
    name: str
    unit: str

    @classmethod
    def of(cls, cell: str) -> "Heading":
        text = cell.strip().strip("\"'").strip()[:200]
        body = text.lower()
        unit = ""
        if match := _BRACKETED.fullmatch(body):
            body = match[1]
            unit = match[2].strip().removeprefix("in ")
        parts = re.findall(r"[^\W_]+|[%°]", body)
        if not unit and len(parts) > 1 and parts[-1] in _UNITS and parts[-2] != "of":
            unit = parts[-1]
            parts = parts[: -2 if parts[-2] == "in" else -1]
        elif not unit and parts[:1] and parts[0] in PERCENT:
            unit = parts[0]
            parts = parts[1:]
        return cls(text, "_".join(re.findall(r"[^\W_]+", text.lower())), "".join(parts), unit)

    @property
    def quoted(self) -> str:
        """The heading, quoted for use in a scenario file."""
        return json.dumps(self.text, ensure_ascii=False)


def listed(headings: list[Heading]) -> str:
    return ", ".join(one.quoted for one in headings[:12]) + ", ..." * (len(headings) > 12)
