"""Where a network does not reach: the shares of users and area below thresholds, and the holes."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from rissim.analysis.network_map import Grid, ground_grid
from rissim.analysis.site import site_reach_m
from rissim.engine.cell_areas import load_weights
from rissim.engine.coverage import drawn_coverage
from rissim.errors import InputError
from rissim.io.geography import unproject_deg
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.planning.crowd import sample_crowd
from rissim.scenario import Scenario
from rissim.scenario.sites import origin_deg, random_places_m, station_table

MOST_STEPS = 2000
MOST_HOLES_LISTED = 10
_USERS = 20_000
_SAMPLED_USERS = 4000  # from runs, which are slower to draw


class Survey(NamedTuple):
    scenario: Scenario
    thresholds: dict[str, float]  # by the column of `rissim.coverage`
    grid: Grid
    users: pd.DataFrame  # of `rissim.coverage`, with each one's `weight`
    holes: pd.DataFrame  # the largest first, numbered from 1
    hole_image: Array  # each pixel's hole, or 0


def survey(scenario: Scenario, rsrp_dbm: float, sinr_db: float, step_m: float | None) -> Survey:
    """A hole is a patch of open ground, joined by its pixels' sides, below either threshold."""
    thresholds = {"rsrp_dbm": rsrp_dbm, "sinr_db": sinr_db}
    for name, value in thresholds.items():
        if not math.isfinite(value):
            raise InputError(f"--{name.replace('_', '-')} must be a finite number, not {value}")
    reach_m = site_reach_m(scenario)
    if step_m is not None and not 2 * reach_m / MOST_STEPS <= step_m <= reach_m:
        raise InputError(
            f"--step-m must be from {2 * reach_m / MOST_STEPS:.3g} to {reach_m:.4g} here, as a map "
            f"has at most {MOST_STEPS:,} pixels a side"
        )
    grid = ground_grid(scenario, reach_m, step_m)
    is_hole = np.zeros(grid.is_open.shape, bool)
    is_hole[grid.is_open] = _is_below(grid.table, thresholds)
    patches, count = ndimage.label(is_hole)
    by_size = np.argsort(-np.bincount(patches[is_hole], minlength=count + 1)[1:], kind="stable")
    hole_image = np.r_[0, by_size.argsort() + 1][patches]
    holes = _holes(scenario, grid, hole_image[grid.is_open])
    return Survey(scenario, thresholds, grid, _users(scenario), holes, hole_image)


def share_rows(found: Survey) -> list[list[str]]:
    rsrp_dbm, sinr_db = found.thresholds.values()
    tests = {
        f"RSRP below {rsrp_dbm:g} dBm": {"rsrp_dbm": rsrp_dbm},
        f"SINR below {sinr_db:g} dB": {"sinr_db": sinr_db},
        "Either": found.thresholds,
    }
    groups = {"Users": found.users}
    if 0 < found.users["indoor"].mean() < 1:
        groups["Users outdoors"] = found.users[~found.users["indoor"]]
        groups["Users indoors"] = found.users[found.users["indoor"]]
    groups["Area outdoors"] = found.grid.table.assign(weight=1.0)
    rows = [["", *(f"{name} (%)" for name in groups)]]
    for label, thresholds in tests.items():
        shares = (
            np.average(_is_below(table, thresholds), weights=table["weight"])
            for table in groups.values()
        )
        rows.append([label, *(f"{100 * share:.1f}" for share in shares)])
    return rows


def hole_rows(found: Survey) -> list[list[str]]:
    if found.holes.empty:
        return [["There is no hole outdoors."]]
    columns = {
        "area_m2": ("Area (m2)", ",.0f"),
        "x_m": ("x (m)", ".0f"),
        "y_m": ("y (m)", ".0f"),
        "lat_deg": ("Latitude", ".5f"),
        "lon_deg": ("Longitude", ".5f"),
        "rsrp_dbm": ("RSRP (dBm)", ".0f"),
        "sinr_db": ("SINR (dB)", ".1f"),
        "cell_name": ("Cell", ""),
    }
    shown = {name: look for name, look in columns.items() if name in found.holes}
    rows = [[f"Hole, of {len(found.holes):,}", *(heading for heading, _ in shown.values())]]
    for number, hole in found.holes.head(MOST_HOLES_LISTED).iterrows():
        rows.append([str(number), *(format(hole[name], look[1]) for name, look in shown.items())])
    return rows


def located(scenario: Scenario, table: pd.DataFrame) -> pd.DataFrame:
    """With its cells' names, and its places in degrees if the scenario is somewhere on Earth."""
    names = np.array([row.name for row in station_table(scenario).rows], object)
    table = table.assign(cell_name=names[table["cell"].to_numpy(int)])
    if origin := origin_deg(scenario):
        lon_deg, lat_deg = unproject_deg(table[["x_m", "y_m"]].to_numpy(), origin).T
        table = table.assign(lat_deg=lat_deg, lon_deg=lon_deg)
    return table


def _is_below(table: pd.DataFrame, thresholds: dict[str, float]) -> Array:
    return np.any([table[name] < least for name, least in thresholds.items()], axis=0)


def _users(scenario: Scenario) -> pd.DataFrame:
    rng = stream(scenario.seed, "coverage")
    if scenario.users.hot_spots or scenario.mobility.model == "trace":
        places_m = sample_crowd(scenario, _SAMPLED_USERS).places_m
        return drawn_coverage(scenario, places_m, rng).assign(weight=1.0)
    is_quick = scenario.channel.is_statistical or scenario.channel.model == "paths"
    count = _USERS if is_quick and not scenario._has_clusters else _SAMPLED_USERS
    places_m = random_places_m(scenario, rng, count)
    return drawn_coverage(scenario, places_m, rng).assign(weight=load_weights(scenario, places_m))


def _holes(scenario: Scenario, grid: Grid, numbers: Array) -> pd.DataFrame:
    """Each has its median RSRP and SINR, and the place and cell of its most central pixel."""
    pixels = grid.table.assign(hole=numbers)[numbers > 0]
    by_hole = pixels.groupby("hole")
    offsets_m = pixels[["x_m", "y_m"]] - by_hole[["x_m", "y_m"]].transform("mean")
    central = (offsets_m**2).sum(axis=1).groupby(pixels["hole"]).idxmin()
    holes = pixels.loc[central, ["hole", "x_m", "y_m", "cell"]].set_index("hole")
    holes["area_m2"] = by_hole.size() * (grid.edges_m[1] - grid.edges_m[0]) ** 2
    holes[["rsrp_dbm", "sinr_db"]] = by_hole[["rsrp_dbm", "sinr_db"]].median()
    return located(scenario, holes)
