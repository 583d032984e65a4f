"""Build a scenario from layers: a built-in or base scenario, a file, and overrides."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np
from pydantic import ValidationError

from rissim.errors import InputError, did_you_mean
from rissim.io.text import read_toml
from rissim.scenario.cell_file import cells_from_file
from rissim.scenario.file_keys import sizes_from_file, without_default_sizes
from rissim.scenario.files import anchor_paths, check_files_exist
from rissim.scenario.map_keys import agrees, with_map
from rissim.scenario.messages import explain
from rissim.scenario.network_size import check_network_size
from rissim.scenario.place_keys import before_place_keys, is_from_file
from rissim.scenario.radios import Radio, keys_from_radio, with_array_keys
from rissim.scenario.schema import Scenario
from rissim.scenario.sections import STATISTICAL_MODELS, Channel

ScenarioLike = Scenario | str | os.PathLike[str]

_BUILT_IN = Path(__file__).with_name("builtin")
_BAND_KEYS = ("carrier_hz", "bandwidth_hz")
# Mutually exclusive keys: (section, key that is set, key that it clears, the cleared value).
_EXCLUSIVE_KEYS = (
    ("load", "file", "profile", ()),
    ("load", "profile", "file", ""),
    ("ris", "phase_bits", "states", ()),
    ("channel", "noise_dbm", "noise_figure_db", "none"),
    ("network", "cells", "sites_m", ()),
    ("network", "sites_m", "cells", ()),
)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def built_in_descriptions() -> dict[str, str]:
    """By name. They are not loaded, as that would read the files that they name."""
    return {name: read_toml(_BUILT_IN / f"{name}.toml")["description"] for name in built_in_names()}


def load_scenario(
    source: ScenarioLike = "default", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """Read and check a scenario.

    Args:
        source: A built-in's name, a TOML file, a run's or study's folder, or a `Scenario`. Paths
            in a file are relative to that file.
        overrides: Dotted keys and their values, such as {"bs.antennas": 4}. Paths here are
            relative to the working directory.

    Raises:
        InputError: Naming the file and the key that is unknown or out of range.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        settings = without_default_sizes(source)
        origin = ""
    elif isinstance(source, str | os.PathLike):
        path = _locate(source, Path())
        settings = _read_layers(path, ())
        origin = "" if path.parent == _BUILT_IN else f"{source}: "
    else:
        raise InputError(f"a scenario is a name, a path or a Scenario, not {type(source).__name__}")
    layer = _nested(overrides or {})
    settings = _merge(settings, anchor_paths(layer, Path()))
    settings = _with_cell_file(settings, origin, tuple(overrides or ()))
    scenario = validate(settings, origin, tuple(overrides or ()))
    check_network_size(scenario, origin)
    check_files_exist(scenario, origin)
    if sizes := sizes_from_file(scenario):
        scenario = validate(_overlay(settings, sizes), f"{scenario.channel.file}: ")
    return scenario


def _with_cell_file(
    settings: dict[str, Any], origin: str, overridden: tuple[str, ...]
) -> dict[str, Any]:
    """Put the rows of `network.file` before those of `network.cells`, unless they are there."""
    network = settings.get("network")
    if not (isinstance(network, dict) and network.get("file")):
        return settings
    given = network.get("cells", ())
    if not isinstance(given, list | tuple | Mapping) or any(map(is_from_file, given)):
        return settings
    # Only these sections bear on the file. The others cannot be checked until its rows are known.
    sections: list[str] = ["area", "bs", "radios"]
    needed = {name: settings[name] for name in sections if name in settings}
    if isinstance(needed.get("area"), dict):
        needed["area"] = needed["area"] | {"buildings": ""}
    if isinstance(channel := settings.get("channel"), dict):
        needed["channel"] = {key: channel[key] for key in _BAND_KEYS if key in channel}
    bare = validate(needed | {"network": network | {"cells": ()}}, origin, overridden)
    check_files_exist(bare, origin)
    rows, area = cells_from_file(bare)
    if not isinstance(given, Mapping):
        rows += given
    elif _changes_rows(rows, given):
        rows = _overlay_rows(rows, given, "network.cells")
    else:
        return settings  # whose check says what is wrong with `cells`
    return _overlay(settings, {"area": area, "network": {"cells": rows}})


def base_files(source: str | os.PathLike[str]) -> list[Path]:
    """The file of a valid scenario, and then each that it is built on."""
    files = [_locate(source, Path())]
    while base := read_toml(files[-1]).get("base"):
        files.append(_locate(base, files[-1].parent))
    return [path.resolve() for path in files]


def validate(settings: Any, origin: str, overridden: tuple[str, ...] = ()) -> Scenario:
    try:
        return Scenario.model_validate(as_plain(settings))
    except ValidationError as error:
        message = explain(error)
        raise InputError(message if message.startswith(overridden) else origin + message) from None
    except RecursionError:
        raise InputError(f"{origin}values are nested too deeply") from None


def _locate(source: str | os.PathLike[str], folder: Path) -> Path:
    names = built_in_names()
    if source in names:
        return _BUILT_IN / f"{source}.toml"
    path = folder / os.path.expanduser(source)  # noqa: PTH111
    if os.path.isfile(path / "scenario.toml"):  # noqa: PTH113 (Path's raises on absurd names)
        return path / "scenario.toml"
    if os.path.exists(path):  # noqa: PTH110
        return path
    if path.suffix or len(Path(source).parts) > 1:
        raise InputError(f"scenario file {path} does not exist")
    raise InputError(f"unknown scenario {str(source)!r}. {did_you_mean(str(source), names)}")


def _read_layers(path: Path, below: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in below:
        raise InputError(f"{path}: base: the scenario is its own base")
    layer = read_toml(path)
    base = layer.pop("base", None)
    layer = {"name": path.stem, "description": ""} | anchor_paths(layer, path.parent)
    if base is None:
        return _merge({}, layer)
    if not isinstance(base, str):
        raise InputError(f"{path}: base: must be a scenario's name or path")
    try:
        base_path = _locate(base, path.parent)
    except InputError as error:
        raise InputError(f"{path}: base: {error}") from None
    return _merge(_read_layers(base_path, (*below, path.resolve())), layer)


def _nested(overrides: Mapping[str, Any]) -> dict[str, Any]:
    layer: dict[str, Any] = {}
    for dotted, value in overrides.items():
        if not isinstance(dotted, str) or dotted.count(".") > 8:
            raise InputError(f"an override's key looks like 'time.duration_s', not {dotted!r}")
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        for part in reversed(dotted.split(".")):
            value = {part: value}
        layer = _overlay(layer, value)
    return layer


def _merge(below: dict[str, Any], layer: dict[str, Any]) -> dict[str, Any]:
    """Apply `layer` on top of `below`, dropping inherited keys that conflict with its own."""

    def sets(section: str, name: str) -> bool:
        return isinstance(layer.get(section), dict) and name in layer[section]

    if isinstance(layer.get("bs"), dict):
        layer = layer | {"bs": with_array_keys(as_plain(layer["bs"]))}
    merged = _overlay(_without_radio_keys(before_place_keys(below, layer), layer), layer)
    if sets("ris", "positions_m") and not sets("ris", "count"):
        positions = as_plain(layer["ris"]["positions_m"])
        if isinstance(positions, tuple) and positions:
            merged["ris"] = merged["ris"] | {"count": len(positions)}
    for section, given, other, empty in _EXCLUSIVE_KEYS:
        if sets(section, given) and not sets(section, other):
            if section == "network" and as_plain(layer[section][given]) == ():
                continue  # emptying one list leaves the other
            merged[section] = merged[section] | {other: empty}
    if sets("channel", "noise_dbm") and sets("channel", "noise_figure_db"):
        _check_one_noise(merged["channel"])
    is_newly_ftp = _model(layer, "traffic") == "ftp" != _model(below, "traffic")
    if is_newly_ftp and not sets("traffic", "buffer_bits"):  # 3GPP's model refuses no file
        merged["traffic"] = merged["traffic"] | {"buffer_bits": math.inf}
    if sets("mobility", "file") and not sets("mobility", "model") and layer["mobility"]["file"]:
        merged["mobility"] = merged["mobility"] | {"model": "trace"}
    if sets("channel", "file") and not sets("channel", "model") and layer["channel"]["file"]:
        statistical = merged["channel"].get("model", "power-law") in STATISTICAL_MODELS
        merged["channel"] = merged["channel"] | ({"model": "file"} if statistical else {})
    recorded = isinstance(layer.get("channel"), dict) and merged["channel"].get("model") == "file"
    if recorded and isinstance(users := merged.get("users", {}), dict):
        closed = {"arrival_rate_hz": 0, "mean_stay_s": math.inf}  # a channel file has fixed users
        merged["users"] = users | {key: closed[key] for key in closed if not sets("users", key)}
    for section, key, default in (("controller", "name", "adaptive"), ("channel", "model", "")):
        inherited = below.get(section)
        chosen_anew = sets(section, key) and isinstance(inherited, dict)
        if chosen_anew and below[section].get(key, default) != layer[section][key]:
            merged[section] = merged[section] | {"options": layer[section].get("options", {})}
    return with_map(merged, layer)


def _check_one_noise(channel: dict[str, Any]) -> None:
    """A stored scenario has both keys, which then agree."""
    try:
        noise_dbm = Channel.model_validate(as_plain(channel)).noise_dbm
    except ValidationError:  # it will be reported with the whole scenario
        return
    if not agrees(channel["noise_dbm"], noise_dbm):
        raise InputError(
            f"channel.noise_dbm: is {channel['noise_dbm']!r:.20}, but channel.noise_figure_db "
            f"gives {noise_dbm:.1f}. Give only one of them."
        )


def _model(settings: dict[str, Any], section: str) -> Any:
    return table.get("model") if isinstance(table := settings.get(section), dict) else None


def _without_radio_keys(below: dict[str, Any], layer: dict[str, Any]) -> dict[str, Any]:
    """Drop the keys of an inherited [bs] that came from its radio, or that a new radio gives."""
    if not isinstance(bs := below.get("bs"), dict):
        return below
    old = as_plain(keys_from_radio(below))
    is_new = isinstance(layer.get("bs"), dict) and "radio" in layer["bs"]
    new = keys_from_radio(_overlay(below, layer)) if is_new else {}
    from_old = {name for name in bs.keys() & old.keys() if _is_same(name, bs[name], old[name])}
    return below | {"bs": {name: bs[name] for name in bs if name not in {*from_old, *new}}}


def _is_same(name: str, one: Any, other: Any) -> bool:
    """Whether two values of a key of [bs] are equal, once their defaults are filled in."""
    try:
        return Radio.model_validate({name: as_plain(one)}) == Radio.model_validate({name: other})
    except ValidationError:
        return False


def _overlay(below: dict[str, Any], layer: Mapping[str, Any], key: str = "") -> dict[str, Any]:
    merged = dict(below)
    for name, value in layer.items():
        old = merged.get(name)
        if isinstance(value, Mapping) and isinstance(old, dict):
            merged[name] = _overlay(old, value, f"{key}{name}.")
        elif _changes_rows(old, value):
            merged[name] = _overlay_rows(old, value, f"{key}{name}")
        else:
            merged[name] = value
    return merged


def _changes_rows(old: Any, value: Any) -> TypeGuard[Sequence[dict[str, Any]]]:
    """Whether `value` holds changes, by row, to the list of tables `old`."""
    is_list = isinstance(old, list | tuple) and old and all(isinstance(row, dict) for row in old)
    is_by_row = isinstance(value, Mapping) and all(isinstance(v, Mapping) for v in value.values())
    return bool(is_list and is_by_row and value)


def _overlay_rows(
    rows: Sequence[dict[str, Any]], changes: Mapping[str, Any], key: str
) -> list[dict[str, Any]]:
    """As in `network.cells.0.tilt_deg`. A row goes by its place in the list, or by its name."""
    changed = list(rows)
    for label, change in changes.items():
        number = row_number(rows, label, key)
        changed[number] = _overlay(changed[number], change, f"{key}.{label}.")
    return changed


def row_number(rows: Sequence[Mapping[str, Any]], label: str, key: str) -> int:
    found = [n for n, row in enumerate(rows) if label in (str(n), row.get("name"))]
    if len(found) > 1:
        raise InputError(f"{key}.{label}: could mean row {found[0]} or row {found[1]}")
    if not found:
        names = [row["name"] for row in rows if isinstance(row.get("name"), str)]
        hint = did_you_mean(str(label), names) if names else ""
        raise InputError(
            f"{key}.{label}: there is no such row; the {len(rows)} are numbered from 0. {hint}"
        )
    return found[0]


def value_at(scenario: Scenario, key: str) -> Any:
    """The value of a dotted key that `scenario` has accepted as an override."""
    value: Any = scenario.model_dump()
    for part in key.split("."):
        value = value[part] if isinstance(value, dict) else value[row_number(value, part, key)]
    return value


def as_plain(value: Any) -> Any:
    """Convert NumPy values to Python's own types, and lists to tuples."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: as_plain(entry) for name, entry in value.items()}
    return tuple(map(as_plain, value)) if isinstance(value, list | tuple) else value
