"""A short summary of a scenario, for `print` and notebooks."""

import textwrap
from typing import Any

import numpy as np

from rissim.display import Sheet
from rissim.scenario.network_keys import Network
from rissim.scenario.sections import Section
from rissim.scenario.stations import Stations


def describe(scenario: Section) -> Sheet:
    """The main facts, and then every key that is not at its default."""
    top = dict(scenario)
    time, bs, ris, users, channel = (top[key] for key in ("time", "bs", "ris", "users", "channel"))
    crowd = f"{users.initial} at first, and {users.arrival_rate_hz:g} arrivals a second"
    traced = top["mobility"].model == "trace"
    network = top["network"]
    cells = top["network"].cell_count
    stations = Stations.of(network, top["radios"], bs, channel)
    antennas = _span(stations.antennas.tolist())
    powers_dbm = _span([row.bs.max_power_dbm for row in stations.rows])
    station = f"{antennas} antennas, up to {powers_dbm} dBm"
    elements = np.tile(np.full(ris.count, ris.elements, int), 1 if ris.positions_m else cells)
    elements = elements if ris.use == "all" else elements[list(ris.use)]
    rows = [
        ("Time", f"{time.duration_s:g} s in slots of {1e3 * time.slot_s:g} ms, seed {top['seed']}"),
        *[("Network", _layout(network, len(stations.sites_m)))] * (cells > 1),
        ("Each cell" if cells > 1 else "Station", station),
        ("Surfaces", f"{len(elements)}, with {elements.sum()} elements in all"),
        ("Users", f"{'from a trace' if traced else crowd}; {top['traffic'].model} traffic"),
        ("Channel", f"{channel.model}, over {channel.bandwidth_hz / 1e6:g} MHz"),
        ("Controller", top["controller"].name),
    ]
    defaults = by_key(type(scenario)())
    rows += [
        (key, textwrap.shorten(repr(value), 80, placeholder=" ..."))
        for key, value in by_key(scenario).items()
        if value != defaults.get(key)
    ]
    return Sheet(f"<Scenario {top['name']!r}>", rows, note=top["description"])


def _span(values: list[float]) -> str:
    return " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))


def _layout(network: Network, site_count: int) -> str:
    sites = f"{site_count} site{'s' * (site_count > 1)}"
    if network.rings:
        sites += f", {network.spacing_m:g} m apart{', with wrap-around' * network.wrap}"
    return f"{network.cell_count} cells on {sites}; {network.policy}"


def by_key(scenario: Section) -> dict[str, Any]:
    """The settings of its sections, by dotted key."""
    return dotted(scenario.model_dump())


def dotted(settings: dict[str, Any]) -> dict[str, Any]:
    """Flatten {section: {key: value}} to {"section.key": value}, without the top-level keys."""
    return {
        f"{section}.{key}": value
        for section, table in settings.items()
        if isinstance(table, dict)
        for key, value in table.items()
    }
