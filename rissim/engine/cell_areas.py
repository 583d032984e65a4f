"""The area that each cell covers, for users who arrive with a load for each cell."""

import warnings

import numpy as np

from rissim.channel.mean_map import mean_map
from rissim.errors import ScenarioWarning
from rissim.mobility.load import LoadProfile
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.scenario import Scenario
from rissim.scenario.sites import random_places_m, station_table

_PLACES_A_CELL = 300


def cell_areas_m(scenario: Scenario) -> list[Array]:
    """For each cell that has a load, a sample of the places where it is the strongest of them.

    It is empty unless `load.cell_column` is in use.
    """
    if not scenario._has_cell_loads:
        return []
    rows = [row for row in station_table(scenario).rows if row.has_load]
    rng = stream(scenario.seed, "cell areas")
    places_m = random_places_m(scenario, rng, _PLACES_A_CELL * len(rows))
    strengths = _strengths(scenario, places_m)
    serving = strengths.argmax(axis=1)
    areas_m = [places_m[serving == cell] for cell in range(len(rows))]
    if empty := [cell for cell, area_m in enumerate(areas_m) if not len(area_m)]:
        names = ", ".join(repr(rows[cell].name) for cell in empty[:12])
        warnings.warn(
            f"{len(empty)} of the cells are nowhere the strongest, such as {names}. Their users "
            "arrive where they come nearest to it.",
            ScenarioWarning,
            stacklevel=2,
        )
    for cell in empty:
        shortfalls = strengths[:, cell] / (strengths.max(axis=1) + 1e-300)
        areas_m[cell] = places_m[np.argsort(-shortfalls)[: _PLACES_A_CELL // 10]]
    return areas_m


def load_weights(scenario: Scenario, places_m: Array) -> Array:
    """(n,), with a sum of 1: the share of a period's users that each even place stands for."""
    if not scenario._has_cell_loads:
        return np.full(len(places_m), 1 / len(places_m))
    serving = _strengths(scenario, places_m).argmax(axis=1)
    weights = LoadProfile.of(scenario).cell_shares(None)[serving] / np.bincount(serving)[serving]
    return weights / weights.sum()


def _strengths(scenario: Scenario, places_m: Array) -> Array:
    """(n, cells that have a load), without shadowing."""
    stations = station_table(scenario)
    strengths = mean_map(scenario, places_m).gains * stations.selection_weights
    return strengths[:, [row.has_load for row in stations.rows]]
