"""Small cells as a remedy: a fast score for their places, and the scenario that has them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rissim.channel.layout import Layout
from rissim.engine.links import open_links
from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.units import dbm_to_w
from rissim.planning.link_budgets import DrawnBudgets
from rissim.planning.mounts import Mounts
from rissim.planning.user_worth import demand_bps
from rissim.scenario import Scenario, load_scenario
from rissim.scenario.network_keys import CellRow
from rissim.scenario.radios import radio_keys, station_hardware
from rissim.scenario.ris_keys import PER_SURFACE
from rissim.scenario.sites import station_table

_MOUNTS_A_BATCH = 256
_LEAST_SINR = 0.1  # below it a user gets next to nothing, and so takes no more time


class Signals(NamedTuple):
    power_w: Array  # (J, users): from one antenna of each small cell, at full power

    def at(self, index: Any) -> "Signals":
        return Signals(self.power_w[index])

    def joined(self, other: "Signals") -> "Signals":
        return Signals(np.vstack([self.power_w, other.power_w]))


def as_seen_by_small_cells(scenario: Scenario) -> Scenario:
    """Its surfaces' second hops are then the links of an omnidirectional antenna on each mount."""
    if not scenario.channel.is_statistical:
        raise InputError(
            f"kind: small cells need a statistical channel.model; {scenario.channel.model!r} has "
            "channels only for the stations that it lists"
        )
    heights_m = np.ravel(scenario.ris.height_m)
    plain = {"pattern": "isotropic", "element_gain_db": 0.0, "height_m": float(heights_m[0])}
    plain |= {"kind": "passive", "elements": 1, "max_gain_db": "auto", "output_power_dbm": "auto"}
    return scenario.model_copy(update={"ris": scenario.ris.model_copy(update=plain)})


class SmallCellScore:
    """Every cell is at full power, and each user joins the strongest.

    For efficiency, the score is minus the users' air time for a bit each, as stations can sleep
    for the rest. For coverage, it is a smooth step at the SINR that a user's demand needs.
    """

    def __init__(self, scenario: Scenario, budgets: DrawnBudgets, radio: str, aim: str) -> None:
        try:
            radio_keys(radio, scenario.radios)
        except ValueError as error:
            raise InputError(f"radio: {error}") from None
        self._budgets = budgets
        self._bs = station_hardware(CellRow(radio=radio), scenario.radios, scenario.bs)
        stations = station_table(scenario)
        received_w = budgets.direct * stations.max_power_w
        serving = (budgets.direct * stations.selection_weights).argmax(axis=1)
        self._serving_w = received_w[np.arange(len(serving)), serving]
        self._antennas = stations.antennas[serving]
        self._total_w = received_w.sum(axis=1) + dbm_to_w(scenario.channel.noise_dbm)
        self._needed_sinr = 0.0
        if aim == "coverage":
            link = open_links(scenario).planned(scenario).envelope()
            self._needed_sinr = link.required_sinr(demand_bps(scenario), scenario._downlink_rate_hz)

    def paths(self, mounts: Mounts) -> Signals:
        users = np.arange(len(self._total_w))
        gains = [
            self._budgets.hops(mounts.at(np.s_[start : start + _MOUNTS_A_BATCH]), users).second
            for start in range(0, len(mounts.cells), _MOUNTS_A_BATCH)
        ]
        return Signals(dbm_to_w(self._bs.max_power_dbm) * np.vstack(gains))

    def reprice(self, chosen: Signals) -> None:
        """Every choice has the same hardware, so this score has no price of energy."""

    def value(self, chosen: Signals) -> float:
        return float(self._worth(chosen.power_w.max(axis=0, initial=0), chosen.power_w.sum(axis=0)))

    def added_by_each(self, chosen: Signals, candidates: Signals) -> Array:
        strongest_w = np.maximum(chosen.power_w.max(axis=0, initial=0), candidates.power_w)
        summed_w = chosen.power_w.sum(axis=0) + candidates.power_w
        return self._worth(strongest_w, summed_w) - self.value(chosen)

    def _worth(self, strongest_w: Array, summed_w: Array) -> Array:
        """Over all users, from their strongest small cell and the sum of all small cells."""
        signal_w = np.maximum(strongest_w, self._serving_w)
        antennas = np.where(strongest_w > self._serving_w, self._bs.antennas, self._antennas)
        sinr = antennas * signal_w / (self._total_w + summed_w - signal_w)
        if self._needed_sinr:
            return (sinr**2 / (sinr**2 + self._needed_sinr**2)).sum(axis=-1)
        return -(1 / np.log2(1 + np.maximum(sinr, _LEAST_SINR))).sum(axis=-1)


def with_small_cells(scenario: Scenario, places_m: Array, radio: str) -> Scenario:
    """They come after its own cells, at the height of its surfaces."""
    if not len(places_m):
        return scenario
    taken = {row.name for row in station_table(scenario).rows}
    names = (name for n in range(1, 1000) if (name := f"small-{n}") not in taken)
    alike: dict[str, Any] = {"radio": radio, "height_m": np.ravel(scenario.ris.height_m)[0]}
    if scenario.channel.model == "uma":
        alike["path_loss"] = "umi"
    if scenario._has_cell_loads:
        alike["has_load"] = False
    new = [{"name": next(names), "position_m": place_m} | alike for place_m in places_m.tolist()]
    overrides = {"network.cells": [*_own_rows(scenario), *new], **_pinned_surfaces(scenario)}
    if not (scenario.network.rings or scenario.network.cells):
        overrides["network.sectors"] = 1
    return load_scenario(scenario, overrides)


def _own_rows(scenario: Scenario) -> Sequence[dict[str, Any]]:
    """Hexagons stay as they are. The cells of `sites_m`, or a lone one, become rows."""
    network = scenario.network
    if network.rings or network.cells:
        return [row.model_dump() for row in network.cells]
    return [
        {"position_m": row.position_m}
        | ({"azimuth_deg": (90 - row.bearing_deg) % 360} if row.is_sector else {})
        for row in station_table(scenario).rows
    ]


def _pinned_surfaces(scenario: Scenario) -> dict[str, Any]:
    """Otherwise each small cell would get a ring of surfaces, or take over those near it."""
    ris = scenario.ris
    listed = Layout(scenario).listed
    if not listed.size:
        return {}
    keys: dict[str, Any] = {"ris.cell": listed.owner}
    if ris.positions_m:
        return keys
    for name in PER_SURFACE:
        if isinstance(values := getattr(ris, name), tuple) and values:
            keys[f"ris.{name}"] = values * scenario.cell_count
    if ris.facing_deg != ():
        keys["ris.facing_deg"] = (listed.facing_deg + 180) % 360 - 180
    return keys | {"ris.count": listed.size, "ris.positions_m": listed.positions_m}
