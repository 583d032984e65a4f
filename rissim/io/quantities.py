"""Numbers with units, as people write them in a table's cells and a map's tags."""

import re

from rissim.io.tables.headings import METRES

_WITH_UNIT = re.compile(r"(.*?[\d.])\s*([^\W\d]+\.?|[°º'\u2032]|)")
_FEET_AND_INCHES = re.compile(r"(\d+)['\u2032] ?(\d+(?:\.\d+)?)[\"\u2033]")
_SEXAGESIMAL = re.compile(
    r"(\d{1,3})\s*[°ºd: ]\s*(\d\d?(?:[.,]\d+)?)\s*['\u2032\u2019m: ]?"
    r"(?:\s*(\d\d?(?:[.,]\d+)?)\s*(?:[\"\u2033\u201d]|'')?)?"
)
LENGTH_UNITS_M = METRES | {"'": 0.3048, "\u2032": 0.3048, "mtr": 1.0, "mtrs": 1.0, "mts": 1.0}


def split_unit(text: str) -> tuple[str, str]:
    """ "22 M" gives "22" and "m". Text that is no number with a unit comes back whole."""
    if match := _FEET_AND_INCHES.fullmatch(text):
        return repr(int(match[1]) * 12 + float(match[2])), "in"
    match = _WITH_UNIT.fullmatch(text[:100])
    return (match[1], match[2].lower().rstrip(".")) if match else (text, "")


def length_unit_m(unit: str) -> float | None:
    return 0.0254 if unit == "in" else LENGTH_UNITS_M.get(unit)


def sexagesimal_deg(text: str) -> float | None:
    """From degrees and minutes, and perhaps seconds, with no sign. None for anything else."""
    if not (match := _SEXAGESIMAL.fullmatch(text[:100])):
        return None
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    return degrees + minutes / 60 + seconds / 3600 if max(minutes, seconds) < 60 else None
