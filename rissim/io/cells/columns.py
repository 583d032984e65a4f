"""Find what each column of a cell table holds."""

import re
from collections.abc import Mapping
from typing import Any

from rissim.io.tables import Table
from rissim.io.tables.headings import Heading, listed
from rissim.io.tables.table import matches

_ANTENNA = "(ant|antenna|antenne|aerial)"
# For each role, patterns for a heading's letters and digits. The first that fits counts.
_HEADINGS = {
    "name": [
        r"(e?utran|lte|nr|5g|4g)?cell(name|label)|name|zellname|nomcellule",
        r"(local|e?utran|lte|nr)?cell(id|no|number|identity)?|ci|eci|nci|cellule|zelle",
        r"sector(name|id|no|number)?|id",
    ],
    "lat": [
        rf"({_ANTENNA}|cell|sector)lat(itude)?(dd|wgs84)?",
        r"(site|gps|wgs84)?lat(itude)?(dd|dec|decimal|wgs84)?|breite(ngrad)?",
    ],
    "lon": [
        rf"({_ANTENNA}|cell|sector)(lon|long|lng|longitude)(dd|wgs84)?",
        r"(site|gps|wgs84)?(lon|long|lng|longitude)(dd|dec|decimal|wgs84)?|länge(ngrad)?",
    ],
    "x": [r"(utm|site|coord)?(x|easting|east)(coord(inate)?)?|rechtswert"],
    "y": [r"(utm|site|coord)?(y|northing|north)(coord(inate)?)?|hochwert"],
    "azimuth_deg": [rf"{_ANTENNA}?(azimuth?|azi?m?|bearing|orientation|direction){_ANTENNA}?"],
    "tilt_deg": [r"total(down)?tilt", rf"{_ANTENNA}?(down)?tilt"],
    "electrical_tilt": [
        r"(e|el|elec|elect|electrical)(down)?tilt|(down)?tilt(e|elec|electrical)|edt|ret"
    ],
    "mechanical_tilt": [r"(m|mech|mechanical)(down)?tilt|(down)?tilt(m|mech|mechanical)|mdt"],
    "height_m": [
        rf"{_ANTENNA}(height|ht|hgt)(agl)?|(height|hauteur|altitude){_ANTENNA}|antennenhöhe",
        r"(height|ht|hgt|hba)(agl)?|agl|hauteur|höhe",
    ],
    "max_power_dbm": [r"(max|maximum|total)?(tx|transmit|transmission)?power(dbm|w)|maxpower"],
    "radio": [r"radio"],
    "site": [r"(existing)?(site|station|enodeb|enb|gnodeb|gnb)(name|id|code)?"],
}
_TILT_PARTS = ("electrical_tilt", "mechanical_tilt")
_BAND = re.compile(
    r".*(band|arfcn(dl)?|freq(uency)?(mhz)?|carrier|technology)|syst[eè]me?(telecom)?"
)
_OPERATOR = re.compile(r"operat(or|eur)(name)?|betreiber|mno|licensee|mnc")

Roles = dict[str, list[int]]


def header_score(headings: list[Heading], named: Mapping[str, Any]) -> float:
    """At least 1 for a line that has the columns of a position."""

    def has(role: str) -> bool:
        given = _as_list(named.get(role, ()))
        is_named = any(isinstance(one, str) and matches(headings, one) for one in given)
        return is_named or bool(_candidates(headings, role))

    has_position = (has("lat") and has("lon")) or (has("x") and has("y"))
    return has_position + sum(map(has, {*_HEADINGS, *named})) / 100


def find_roles(table: Table, named: Mapping[str, Any], row_keys: list[str]) -> Roles:
    """The columns of each role: those that are `named`, or else those whose headings say so.

    A column whose heading is exactly one of `row_keys` holds that key.
    """
    headings = table.headings
    roles = {
        role: [table.find(one, f"network.columns.{role}") for one in _as_list(given)]
        for role, given in named.items()
    }
    taken = {at for columns in roles.values() for at in columns}
    for role in dict.fromkeys([*_HEADINGS, *row_keys]):
        if role in roles or _is_settled(role, roles, named):
            continue
        found = [at for at, one in enumerate(headings) if one.words == role and role in row_keys]
        found = [at for at in found or _candidates(headings, role) if at not in taken]
        if len(found) > 1 and role not in ("site", "name"):
            key = "tilt_deg" if role in _TILT_PARTS else role
            raise table.error(
                f"which of {listed([headings[at] for at in found])} holds {key}? Say so, as in "
                f"network.columns.{key} = {headings[found[0]].quoted}"
            )
        if found:
            roles[role] = found[:1]
    _join_tilts(table, roles)
    roles = {role: columns for role, columns in roles.items() if columns}
    if not ({"lat", "lon"} <= roles.keys() or {"x", "y"} <= roles.keys()):
        raise table.error(
            f"has no columns of latitude and longitude, or of x and y, among {listed(headings)}. "
            'Name them, as in network.columns = {lat = "...", lon = "..."}'
        )
    return roles


def network_labels(headings: list[Heading]) -> dict[int, str]:
    """The columns that tell networks apart, and whether by "band" or by "operator"."""
    patterns = {"band": _BAND, "operator": _OPERATOR}
    return {
        at: kind
        for kind, pattern in patterns.items()
        for at, one in enumerate(headings)
        if pattern.fullmatch(one.name)
    }


def _is_settled(role: str, roles: Roles, named: Mapping[str, Any]) -> bool:
    """Whether other columns make this one needless."""
    if role in ("x", "y"):
        return {"lat", "lon"} <= roles.keys()
    if role in ("lat", "lon"):
        return "x" in named or "y" in named
    return role in _TILT_PARTS and "tilt_deg" in named


def _join_tilts(table: Table, roles: Roles) -> None:
    """Electrical and mechanical tilts add."""
    parts = [at for role in _TILT_PARTS for at in roles.pop(role, [])]
    if parts and "tilt_deg" not in roles:
        roles["tilt_deg"] = parts
    elif len(parts) == 1 and "total" not in (whole := table.headings[roles["tilt_deg"][0]]).name:
        part = table.headings[parts[0]]
        raise table.error(
            f"does {whole.quoted} include {part.quoted}? If so, set network.columns.tilt_deg = "
            f"{whole.quoted}. To add them, set it to [{whole.quoted}, {part.quoted}]"
        )
    elif len(parts) == 2:
        roles["tilt_deg"] = parts


def _candidates(headings: list[Heading], role: str) -> list[int]:
    for pattern in _HEADINGS.get(role, ()):
        spellings = ((one.name, one.name + one.unit) for one in headings)
        found = [
            at
            for at, both in enumerate(spellings)
            if any(re.fullmatch(pattern, one) for one in both)
        ]
        if found:
            return found
    return []


def _as_list(given: Any) -> list[Any]:
    """An empty heading says that the table has no such column."""
    return [one for one in (given if isinstance(given, list | tuple) else [given]) if one != ""]
