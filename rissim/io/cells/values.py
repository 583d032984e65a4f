"""Read the cells of one column of a cell table, in the unit of its role."""

import math
import re
from typing import Any

from rissim.io.quantities import length_unit_m, sexagesimal_deg, split_unit
from rissim.io.tables.column import Column, is_missing
from rissim.io.tables.headings import DEGREES

_HEMISPHERE = re.compile(r"([NSEW])\s*(.*)|(.*?)\s*([NSEW])")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TEXT_ROLES = ("name", "site", "radio", "path_loss")
_ANGLE_UNITS = dict.fromkeys(("", "º", "dd", *DEGREES), 1.0) | {"rad": 180 / math.pi}
_WATTS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3}
# Brackets that say what a value is measured from, and so are no unit.
_REMARKS = ("agl", "wgs84", "wgs 84", "dec", "decimal", "true", "true north")
# No value of these reaches a thousand, so a comma in them is a decimal comma.
_SMALL_ROLES = ("lat", "lon", "azimuth_deg", "tilt_deg", "height_m", "max_power_dbm", "offset_db")


def read_column(column: Column, role: str) -> list[Any]:
    """Each row's value, or None where it has none."""
    column.table.begin_column(has_decimal_commas=role in _SMALL_ROLES)

    def read(cell: str) -> Any:
        if role in _TEXT_ROLES:
            return " ".join("".join(c if c.isprintable() else " " for c in cell).split()) or None
        if is_missing(cell) or (role == "azimuth_deg" and cell.lower().startswith("omni")):
            return None
        if role in ("always_on", "muting"):
            if cell.lower() not in _TRUTHS:
                raise column.table.error(
                    f"{column.heading.quoted} must be yes or no, not {cell!r:.40}"
                )
            return _TRUTHS[cell.lower()]
        return (
            _degrees(column, cell, role) if role in ("lat", "lon") else _number(column, cell, role)
        )

    return column.each(read)


def _degrees(column: Column, cell: str, role: str) -> float:
    """Decimal or sexagesimal, with a sign or a hemisphere."""
    sign = 1
    if match := _HEMISPHERE.fullmatch(cell):
        hemisphere = match[1] or match[4]
        if hemisphere not in {"lat": "NS", "lon": "EW"}[role] or "-" in cell:
            raise column.table.error(f"{column.heading.quoted} cannot be {cell!r:.40}")
        sign = -1 if hemisphere in "SW" else 1
        cell = match[2] or match[3] or ""
    if (found_deg := sexagesimal_deg(cell.removeprefix("-"))) is not None:
        return -found_deg if cell.startswith("-") else sign * found_deg
    return sign * _number(column, cell, role)


def _number(column: Column, cell: str, role: str) -> float:
    heading = column.heading
    text, unit = split_unit(cell)
    if role == "max_power_dbm" and not (unit or heading.unit):
        unit = "w" * heading.words.endswith(("_w", "_watt", "_watts"))
    unit = unit or (heading.unit.removesuffix(" agl") if heading.unit not in _REMARKS else "")
    value = column.table.number(text, heading.quoted)
    scale: float | None = None
    if role in ("x", "y", "height_m"):
        scale = length_unit_m(unit or "m")
    elif role in ("lat", "lon", "azimuth_deg", "tilt_deg"):
        scale = _ANGLE_UNITS.get(unit)
    elif role.endswith("_dbm") and unit in _WATTS:
        return 10 * math.log10(1e3 * value * _WATTS[unit]) if value > 0 else -math.inf
    elif unit in ("", role.rpartition("_")[2]):
        scale = 1.0
    if scale is None:
        raise column.table.error(f"{heading.quoted}: {unit!r:.20} is no known unit of {role}")
    return value * scale
