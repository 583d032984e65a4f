"""The inherited keys that give way when a layer of settings names a cell table or buildings."""

from typing import Any

Settings = dict[str, Any]

_READING_KEYS = {"network": {"file", "sheet", "columns", "where"}, "area": {"origin_deg", "crs"}}


def is_from_file(row: Any) -> bool:
    return isinstance(row, dict) and "line" in row


def before_place_keys(below: Settings, layer: Settings) -> Settings:
    """`below`, made ready for `layer` to be applied on top of it."""
    network = _table(below, "network")
    own_network = _table(layer, "network")
    changes: Settings = {}
    if own_network.get("file") and own_network["file"] != network.get("file"):
        changes["network"] = network | {"cells": (), "sites_m": (), "rings": 0, "sectors": 1}
        if network.get("file"):  # these described another file
            changes["network"] |= {"sheet": "", "columns": {}, "where": {}}
        stale = {"side_m", "origin_deg"} if network.get("file") else {"side_m"}
        area = _table(below, "area")
        changes["area"] = {name: value for name, value in area.items() if name not in stale}
    elif any(_table(layer, section).keys() & keys for section, keys in _READING_KEYS.items()):
        if isinstance(rows := network.get("cells"), list | tuple):
            changes["network"] = network | {"cells": [r for r in rows if not is_from_file(r)]}
    elif network.get("file") and (own_network.get("sites_m") or own_network.get("rings")):
        changes["network"] = network | {"file": "", "cells": ()}
    if _table(layer, "area").get("buildings") and not _table(below, "area").get("buildings"):
        changes["blockage"] = _table(below, "blockage") | {"fraction": 0}
        if (channel := _table(below, "channel")).get("model", "power-law") == "power-law":
            changes["channel"] = channel | {"model": "umi"}
    return below | changes


def _table(settings: Settings, section: str) -> Settings:
    return table if isinstance(table := settings.get(section), dict) else {}
