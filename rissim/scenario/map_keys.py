"""The scenario keys that a path map sets."""

import os
import warnings
from typing import Any

import numpy as np

from rissim.errors import InputError, ScenarioWarning
from rissim.io.path_map import MapLayout, read_layout
from rissim.scenario.sections import is_height

Settings = dict[str, Any]


def with_map(merged: Settings, layer: Settings) -> Settings:
    """Set the cells, surfaces and carrier in `merged` from its path map, if it has one.

    `layer` is the latest layer of settings. If it names the map, the map's values win, so a saved
    scenario still loads after its map is traced again. If it contradicts the map, it is refused.
    """
    channel = _table(merged, "channel")
    path = channel.get("file")
    if channel.get("model") != "paths" or not (isinstance(path, str) and os.path.isfile(path)):  # noqa: PTH113
        return merged
    layout = read_layout(path)
    names_map = bool(_table(layer, "channel").keys() & {"model", "file"})
    settings = fixed_by(layout)
    for (section, name), value in settings.items():
        if not agrees(_table(layer, section).get(name, value), value):
            words = f"{section}.{name}: is set by the map {layout.path.name}"
            if not names_map:
                subset = " To install only some surfaces, list them in ris.use." * (name == "count")
                raise InputError(f"{words}. To change it, make another with rissim trace.{subset}")
            warnings.warn(f"{words}; yours is not used.", ScenarioWarning, stacklevel=2)
    _check_rows(layout, _table(merged, "network").get("cells"))
    if names_map and "side_m" not in _table(layer, "area"):
        settings["area", "side_m"] = max(2 * float(abs(layout.points_m[:, :2]).max()), 1.0)
    for (section, name), value in settings.items():
        if isinstance(table := merged.get(section, {}), dict):
            merged = merged | {section: table | {name: value}}
    return merged


def _check_rows(layout: MapLayout, rows: Any) -> None:
    """`network.cells` may give the map's stations their hardware, but cannot move them."""
    if not rows or not isinstance(rows, list | tuple):
        return
    if len(rows) != layout.cell_count:
        raise InputError(
            f"network.cells: has {len(rows)} rows, and needs one for each of the "
            f"{layout.cell_count} stations of the map {layout.path.name}"
        )
    for number, (row, (x_m, y_m, z_m)) in enumerate(zip(rows, layout.sites_m, strict=False)):
        for name, value in (("position_m", [x_m, y_m]), ("height_m", z_m)):
            if isinstance(row, dict) and not agrees(row.get(name, value), value):
                raise InputError(
                    f"network.cells.{number}.{name}: is {np.round(value, 3).tolist()} in the map "
                    f"{layout.path.name}. Leave it out, or make another map with rissim trace."
                )


def fixed_by(layout: MapLayout) -> dict[tuple[str, str], Any]:
    stations_m, surfaces_m = np.split(layout.sites_m.round(9), [layout.cell_count])
    is_network = layout.cell_count > 1
    heights_m = {"bs": stations_m[0, 2], "ris": surfaces_m[:, 2], "users": layout.points_m[0, 2]}
    return (
        {
            ("channel", "carrier_hz"): layout.carrier_hz,
            ("network", "sites_m"): stations_m[:, :2].tolist() if is_network else [],
            ("network", "rings"): 0,
            ("network", "sectors"): 1,  # a map lists each sector as a station
            ("ris", "count"): len(surfaces_m),
            ("ris", "cell"): layout.surface_cell.tolist() if is_network else [],
            ("ris", "positions_m"): surfaces_m[:, :2].tolist(),
            ("ris", "facing_deg"): layout.facing_deg[layout.cell_count :].tolist(),
            ("ris", "pattern"): "cosine",
        }
        | {
            (section, "height_m"): height_m.tolist()
            for section, height_m in heights_m.items()
            if is_height(height_m).all()
        }
    )


def agrees(given: Any, value: Any) -> bool:
    if isinstance(value, str):
        return isinstance(given, str) and given == value
    try:
        return np.allclose(np.broadcast_to(given, np.shape(value)), value, rtol=1e-6, atol=1e-3)
    except (TypeError, ValueError):
        return False


def _table(settings: Settings, section: str) -> Settings:
    return table if isinstance(table := settings.get(section), dict) else {}
