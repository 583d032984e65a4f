"""A network's ground and its SINR map: outdoors, with no fading, and every cell at full power."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.channel.sources.channels import DRAWS_A_PLACE, mean_direct_gains
from rissim.engine.coverage import geometry
from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.hexagons import hexagon_sites_m
from rissim.scenario.sites import station_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 300
_PLACES_A_BATCH = 4096
_SOURCE_STEPS = 60
_SOURCE_WORK = 2.5e7  # in channel coefficients


def hexagons_m(scenario: Scenario) -> Array:
    """(S, 6, 2): the corners round each site. Listed sites have none."""
    angles = np.radians(60 * np.arange(6))
    network = scenario.network
    corners_m = network.spacing_m / 3**0.5 * np.c_[np.cos(angles), np.sin(angles)]
    return hexagon_sites_m(network)[:, None] + corners_m if network.rings else np.zeros((0, 6, 2))


def sinr_map(scenario: Scenario, places_m: Array) -> pd.DataFrame:
    """The table of `rissim.coverage` at these places, with no random part."""
    if not scenario.channel.is_statistical:
        layout = Layout(scenario)
        return geometry(layout, mean_direct_gains(layout, places_m), places_m)
    propagation = Propagation(Layout.without_surfaces(scenario))
    tables = [
        geometry(propagation.layout, _mean_gains(propagation, batch_m), batch_m)
        for batch_m in np.array_split(places_m, 1 + len(places_m) // _PLACES_A_BATCH)
    ]
    return pd.concat(tables, ignore_index=True)


def draw_sinr(scenario: Scenario, ax: "Axes", reach_m: float) -> None:
    """Over the hexagons, or else over a square of half-side `reach_m`, with the cells' borders."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap
    from matplotlib.path import Path

    edges_m = np.linspace(-reach_m, reach_m, _steps(scenario) + 1)
    line_m = (edges_m[1:] + edges_m[:-1]) / 2
    places_m = np.stack(np.meshgrid(line_m, line_m), -1).reshape(-1, 2)
    inside = np.full(len(places_m), not scenario.network.rings)
    for corners_m in hexagons_m(scenario):
        inside |= Path(corners_m).contains_points(places_m)
    found = sinr_map(scenario, places_m[inside])
    sinr_db, cells = np.full((2, len(line_m), len(line_m)), np.nan)
    sinr_db.flat[inside] = found.sinr_db
    cells.flat[inside] = found.cell
    finite_db = sinr_db[np.isfinite(sinr_db)]
    low_db, high_db = np.quantile(finite_db, [0.002, 0.98]) if len(finite_db) else (0, 1)
    picture = ax.imshow(
        sinr_db,
        ListedColormap(colormaps["YlGn"](np.linspace(0.08, 0.9, 256))),
        vmin=low_db,
        vmax=high_db,
        origin="lower",
        extent=(-reach_m, reach_m, -reach_m, reach_m),
        interpolation="nearest",
    )
    ax.add_collection(LineCollection(_borders_m(cells, edges_m), colors="#555", linewidths=0.6))
    label = f"{'SINR' if scenario.cell_count > 1 else 'SNR'} outdoors, with the surfaces off (dB)"
    ax.figure.colorbar(picture, ax=ax, label=label, shrink=0.8, extend="both")


def _steps(scenario: Scenario) -> int:
    if scenario.channel.is_statistical:
        return _STEPS
    elements = scenario.surface_count * scenario.ris_elements.max(initial=0)
    coefficients = DRAWS_A_PLACE * (station_table(scenario).antennas.sum() + elements)
    return int(np.clip((_SOURCE_WORK / coefficients) ** 0.5, 8, _SOURCE_STEPS))


def _borders_m(cells: Array, edges_m: Array) -> list[Array]:
    """The pixels' edges that lie between two cells."""
    y, x = np.nonzero(abs(np.diff(cells, axis=1)) > 0)
    upright = np.c_[x + 1, y, x + 1, y + 1]
    y, x = np.nonzero(abs(np.diff(cells, axis=0)) > 0)
    return list(edges_m[np.r_[upright, np.c_[x, y + 1, x + 1, y + 1]]].reshape(-1, 2, 2))


def _mean_gains(propagation: Propagation, places_m: Array) -> Array:
    """(K, C): the mean in decibels over line of sight and its absence."""
    seen = propagation.median_gains(places_m, los=True).direct
    hidden = propagation.median_gains(places_m, los=False).direct
    chance = propagation.los_probabilities(places_m)
    return seen**chance * hidden ** (1 - chance)
