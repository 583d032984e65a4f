"""From `network.file` to rows of `network.cells`.

The file is read once, when a scenario is loaded. Its rows carry their `line`, so a stored scenario
holds them, and opens without the file.
"""

import logging
import math
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from rissim.errors import InputError, ScenarioWarning
from rissim.io.cells.reading import CellTable, read_cell_table
from rissim.io.geography import centre_deg, from_crs_deg, project_m
from rissim.io.tables.headings import listed
from rissim.model.arrays import Array
from rissim.scenario.network_keys import MOST_CELLS, TABLE_KEYS, CellRow, Network
from rissim.scenario.radios import radio_keys
from rissim.scenario.schema import Scenario

_log = logging.getLogger(__name__)
_FARTHEST_M = 50e3  # from the origin
_MARGIN_M = 150.0  # of ground round the outermost cells, unless `area.side_m` is given
_MOST_LINES_NAMED = 60
_SET_CARRIER = "and set channel.carrier_hz to match"
_POSITION_ROLES = ("lat", "lon", "x", "y")

Settings = dict[str, Any]


def cells_from_file(scenario: Scenario) -> tuple[list[Settings], Settings]:
    """The rows of the file that `scenario` names, and the keys of [area] that follow from them."""
    network = scenario.network
    path = Path(network.file)
    table = read_cell_table(path, network.sheet, network.columns, network.where, TABLE_KEYS)
    remarks = _Remarks(table)
    if "radio" in table.sources and "radio" not in network.columns:
        _drop_unknown_radios(table, scenario)
    usable = [number for number in range(len(table.rows)) if _is_usable(table, number, remarks)]
    if not usable:
        raise InputError(f"{path}: has no row that can be used. {' '.join(remarks.sentences())}")
    _check_one_network(path, table, usable, network)
    usable = _without_copies(table, usable, remarks)
    places_m, area = _places_m(path, [table.rows[number] for number in usable], scenario)
    if len(usable) > MOST_CELLS:
        raise InputError(
            f"{path}: has {len(usable)} cells; the limit is {MOST_CELLS}. Choose some with "
            "network.where."
        )
    rows = [
        _hardware(table.rows[number]) | {"position_m": place_m, "line": table.lines[number]}
        for number, place_m in zip(usable, places_m.round(3).tolist(), strict=True)
    ]
    _make_names_distinct(rows, remarks)
    if "side_m" not in scenario.area.model_fields_set:
        area["side_m"] = min(10 * math.ceil((abs(places_m).max() + _MARGIN_M) / 5), 1e5)
    _log.info("Read %s: %s.", path.name, _account(table, rows, scenario), extra={"file": path})
    for sentence in remarks.sentences():
        warnings.warn(f"{path.name}: {sentence}", ScenarioWarning, stacklevel=3)
    return rows, area


class _Remarks:
    """What was done with rows that could not be taken as they stood, by reason."""

    def __init__(self, table: CellTable) -> None:
        self._line_word = table.line_word
        self._lines: dict[str, list[int]] = {}

    def add(self, line: int, words: str) -> None:
        self._lines.setdefault(words, []).append(line)

    def sentences(self) -> list[str]:
        return [
            f"{self._line_word}{'s' * (len(lines) > 1)} {', '.join(map(str, some))}: {words}."
            for words, lines in self._lines.items()
            for start in range(0, len(lines), _MOST_LINES_NAMED)
            if (some := lines[start : start + _MOST_LINES_NAMED])
        ]


def _hardware(row: Settings) -> Settings:
    return {key: value for key, value in row.items() if key not in _POSITION_ROLES}


def _drop_unknown_radios(table: CellTable, scenario: Scenario) -> None:
    """A column headed "radio" often holds the technology, as in OpenCelliD's exports."""
    for row in table.rows:
        try:
            if radio_keys(row.get("radio"), scenario.radios):
                return
        except ValueError:
            continue
    del table.sources["radio"]
    for row in table.rows:
        row.pop("radio", None)


def _is_usable(table: CellTable, number: int, remarks: _Remarks) -> bool:
    row = table.rows[number]
    fault = ""
    if not ({"lat", "lon"} <= row.keys() or {"x", "y"} <= row.keys()):
        fault = "there is no position"
    elif "lat" in row and (abs(row["lat"]) > 90 or abs(row["lon"]) > 180):
        fault = "the latitude or the longitude is out of range"
    elif "lat" in row and row["lat"] == row["lon"] == 0:
        fault = "the position is 0, 0, which stands for none"
    elif not 0 <= abs(row.get("azimuth_deg", 0)) <= 360:
        fault = f"{table.sources['azimuth_deg']} is past 360 degrees"
    else:
        try:
            CellRow.model_validate(_hardware(row))
        except ValidationError as failure:
            error = failure.errors()[0]
            key = str(error["loc"][0])
            fault = f"{table.sources[key]} {error['msg'].replace('Input should', 'must')}"
    if fault:
        remarks.add(table.lines[number], f"left out, as {fault}")
    return not fault


def _check_one_network(path: Path, table: CellTable, usable: list[int], network: Network) -> None:
    """All cells share one carrier, so a sector's other bands would jam it."""
    sectors = [
        tuple(table.rows[number].get(role) for role in (*_POSITION_ROLES, "azimuth_deg"))
        for number in usable
    ]
    for kind, heading, cells in table.labels:
        values = [cells[number] for number in usable]
        if len(distinct := sorted(set(values) - {""})) < 2:
            continue
        shown = ", ".join(repr(value[:30]) for value in distinct[:12]) + ", ..." * (
            len(distinct) > 12
        )
        words = f"has several {kind}s under {heading.quoted}: {shown}. All cells share one carrier"
        example = f'network.where = {{{heading.quoted} = "{distinct[0][:30]}"}}'
        is_chosen = any(isinstance(one, tuple) for one in network.where.values())
        if len(set(zip(sectors, values, strict=True))) > len(set(sectors)) and not is_chosen:
            raise InputError(f"{path}: {words}, so choose one, as in {example}, {_SET_CARRIER}")
        message = f"{path.name}: {words}, and interfere. To choose one, set {example}."
        warnings.warn(message, ScenarioWarning, stacklevel=4)


def _without_copies(table: CellTable, usable: list[int], remarks: _Remarks) -> list[int]:
    firsts: dict[tuple[Any, ...], int] = {}
    for number in usable:
        if firsts.setdefault(tuple(table.rows[number].items()), number) != number:
            remarks.add(table.lines[number], "left out, as a copy of an earlier cell")
    return list(firsts.values())


def _places_m(path: Path, rows: list[Settings], scenario: Scenario) -> tuple[Array, Settings]:
    """(C, 2), and the origin if it was not given."""
    area = scenario.area
    if "lat" in rows[0]:
        lon_lat_deg = np.array([[row["lon"], row["lat"]] for row in rows])
    else:
        places = np.array([[row["x"], row["y"]] for row in rows])
        if not area.crs:
            _check_local(path, places)
            return places, {}
        lon_lat_deg = from_crs_deg(places, area.crs, "area.crs")
        if not (abs(lon_lat_deg) <= [180, 90]).all():
            raise InputError(f"{path}: its x and y are no places in area.crs = {area.crs!r}")
    origin_deg = area.origin_deg or centre_deg(lon_lat_deg)
    places_m = project_m(lon_lat_deg, origin_deg)
    if (farthest_m := np.hypot(*places_m.T).max()) > _FARTHEST_M:
        spread_m = np.hypot(*project_m(lon_lat_deg, tuple(lon_lat_deg[0, ::-1])).T)
        lon, lat = lon_lat_deg[np.hypot(*(places_m - np.median(places_m, axis=0)).T).argmax()]
        cure = "Choose one district with network.where, or mend that row."
        if spread_m.max() <= _FARTHEST_M:
            cure = f"Set area.origin_deg to about {list(centre_deg(lon_lat_deg))}, or to []."
        raise InputError(
            f"{path}: has a cell {farthest_m / 1e3:,.0f} km from the origin, and the limit is "
            f"{_FARTHEST_M / 1e3:g} km. The outermost is at latitude {lat:.5f}, longitude "
            f"{lon:.5f}. {cure}"
        )
    return places_m, {"origin_deg": origin_deg}


def _check_local(path: Path, places: Array) -> None:
    if abs(places).max() > _FARTHEST_M:
        raise InputError(
            f'{path}: its x and y look projected. Name their system, as in area.crs = "EPSG:25832"'
        )
    if 0 < np.ptp(places, axis=0).max() < 2 and abs(places).max() <= 180:
        raise InputError(
            f"{path}: its x and y look like degrees. If they are, give their headings as lon and "
            "lat in network.columns."
        )


def _make_names_distinct(rows: list[Settings], remarks: _Remarks) -> None:
    """A cell with no name is known by its number, which another may have as its name."""
    names = [row.get("name", str(number)) for number, row in enumerate(rows)]
    counts = Counter(names)
    for row, name in zip(rows, names, strict=True):
        if counts[name] > 1:
            row["name"] = f"{name[:180]} ({row['line']})"
            remarks.add(row["line"], "the name repeats, so this number is added to it")


def _account(table: CellTable, rows: list[Settings], scenario: Scenario) -> str:
    sites = len({tuple(row["position_m"]) for row in rows})
    words = f"{len(rows)} cell{'s' * (len(rows) > 1)} on {sites} site{'s' * (sites > 1)}"
    if left_out := len(table.rows) - len(rows):
        words += f", and {left_out} left out"
    words += "; " + ", ".join(f"{role} from {source}" for role, source in table.sources.items())
    defaults = {
        "azimuth_deg": "omnidirectional",
        "tilt_deg": f"{scenario.network.tilt_deg:g}",
        "height_m": f"{scenario.bs.height_m:g}",
        "max_power_dbm": f"{scenario.bs.max_power_dbm:g}",
    }
    filled = []
    for key, default in defaults.items():
        lacking = [row for row in rows if key not in row]
        if key == "tilt_deg":
            lacking = [row for row in lacking if "azimuth_deg" in row]
        if key == "max_power_dbm":
            lacking = [row for row in lacking if "radio" not in row]
        if lacking:
            filled.append(f"{key} {default} for {len(lacking) if lacking != rows else 'all'}")
    if table.unused:
        words += f"; not used: {listed(table.unused)}"
    channel = scenario.channel
    filled.append(f"{channel.bandwidth_hz / 1e6:g} MHz at {channel.carrier_hz / 1e9:g} GHz")
    return f"{words}; defaults: {', '.join(filled)}"
