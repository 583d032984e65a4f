"""Frames for the report's animated map: positions and states at evenly spaced slots."""

import math
from typing import Any

import numpy as np

from rissim.analysis.cell_labels import label_ways, sector_bearings_deg, spread_labels
from rissim.analysis.network_map import hexagons_m
from rissim.analysis.series import slot_span
from rissim.analysis.site import buildings, site_reach_m, surface_places
from rissim.errors import InputError
from rissim.results.result import Result
from rissim.scenario import Scenario
from rissim.scenario.hexagons import wrap_shifts_m
from rissim.scenario.sites import is_network, station_table

_MOST_FRAMES = 600
_MOST_MARKS = 100_000
# In the page's pixels: `reach_m`, half the picture, a cell's number, and its way from the station.
_REACH_PX = 235
_EDGE_PX = 260
_FONT_PX = 10
_LABEL_PX = 21


def replay(run: Result) -> dict[str, Any]:
    span = slot_span(run)
    scenario = run.scenario
    marks = len(span) * (
        run._summary()["mean_users"] + (scenario.surface_count + scenario.cell_count - 1) / 4
    )
    stride = max(math.ceil(len(span) / _MOST_FRAMES), math.ceil(marks / _MOST_MARKS), 1)

    def sampled(table: str, columns: list[str]) -> Any:
        for rows in run.batches(table, ["slot", *columns]):
            yield from rows[(rows.slot - span.start) % stride == 0].itertuples(index=False)

    frames = {
        row.slot: {
            "time_s": row.time_s,
            "rate_mbps": round(row.sum_rate_bps / 1e6, 2),
            "power_w": round(row.energy_j / scenario.time.slot_s, 2),
            "users": [],
            "ris": [],
            "cells": [],
        }
        for row in sampled("slots", ["time_s", "sum_rate_bps", "energy_j"])
    }
    reach_m = site_reach_m(scenario)
    for row in sampled("users", ["user", "x_m", "y_m", "rate_bps", "outage", "cell"]):
        place_m = round(row.x_m, 1), round(row.y_m, 1)
        frames[row.slot]["users"].append(
            [row.user, *place_m, round(row.rate_bps / 1e6, 2), row.outage, row.cell]
        )
        reach_m = max(reach_m, abs(row.x_m), abs(row.y_m))
    for row in sampled("ris", ["state"]):
        frames[row.slot]["ris"].append(row.state)
    for row in sampled("cells", ["state"]):
        frames[row.slot]["cells"].append(row.state)
    surfaces_m, facing_deg = surface_places(scenario)
    try:
        outlines_m, credit = buildings(scenario)
    except InputError:  # the map file may have been deleted since the run
        outlines_m = np.zeros(0)
        credit = "The map is missing, so no buildings are drawn."
    return {
        "outlines_m": outlines_m.round(1).reshape(-1, 4).tolist(),
        "credit": credit,
        "facing_deg": facing_deg.round(1).tolist(),
        "hot_spots": [[*spot.center_m, spot.radius_m] for spot in scenario.users.hot_spots],
        "side_m": scenario.area.side_m,
        "reach_m": float(reach_m),
        "surfaces_m": surfaces_m.round(1).tolist(),
        "surface_numbers": scenario.installed_surfaces.tolist(),
        "network": _network(scenario, reach_m) if is_network(scenario) else None,
        "frames": list(frames.values()),
    }


def _network(scenario: Scenario, reach_m: float) -> dict[str, Any]:
    stations = station_table(scenario)
    places_m = stations.positions_m
    sectors_deg = sector_bearings_deg(stations)
    bearings_deg = [None if math.isnan(one) else one for one in sectors_deg.tolist()]
    pixel_m = reach_m / _REACH_PX
    wanted_m = places_m + _LABEL_PX * pixel_m * label_ways(sectors_deg)
    labels_m = spread_labels(wanted_m, places_m, _FONT_PX * pixel_m, _EDGE_PX * pixel_m)
    return {
        "stations_m": places_m.round(1).tolist(),
        "bearings_deg": bearings_deg if np.isfinite(sectors_deg).any() else [],
        "labels_m": labels_m.round(3).tolist(),
        "hexagons_m": hexagons_m(scenario).round(1).tolist(),
        "spacing_m": scenario.network.spacing_m,
        "shifts_m": wrap_shifts_m(scenario.network).round(1).tolist(),
    }
