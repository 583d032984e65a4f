"""A network's ground and its SINR map: outdoors, with no fading, and every cell at full power."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rissim.channel.sources.channels import DRAWS_A_PLACE
from rissim.engine.coverage import mean_coverage
from rissim.errors import InputError
from rissim.io.path_map import read_layout
from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.hexagons import hexagon_sites_m
from rissim.scenario.sites import station_table, town_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS = 300
_SOURCE_STEPS = 60
_SOURCE_WORK = 2.5e7  # in channel coefficients


def hexagons_m(scenario: Scenario) -> Array:
    """(S, 6, 2): the corners round each site. Listed sites have none."""
    angles = np.radians(60 * np.arange(6))
    network = scenario.network
    corners_m = network.spacing_m / 3**0.5 * np.c_[np.cos(angles), np.sin(angles)]
    return hexagon_sites_m(network)[:, None] + corners_m if network.rings else np.zeros((0, 6, 2))


class Grid(NamedTuple):
    """Square pixels over the ground. Rows go from south to north."""

    edges_m: Array  # the same along x and y
    is_open: Array  # (n, n): the pixels that users can be in, outdoors
    table: pd.DataFrame  # of `rissim.coverage` for those, with no random part

    def image(self, column: str) -> Array:
        """(n, n), with NaN in the other pixels."""
        values = np.full(self.is_open.shape, np.nan)
        values[self.is_open] = self.table[column]
        return values


def ground_grid(scenario: Scenario, reach_m: float, step_m: float | None = None) -> Grid:
    """Over the hexagons, or else over a square of half-side `reach_m`. A map has its own step."""
    from matplotlib.path import Path

    traced = read_layout(scenario.channel.file) if scenario.channel.model == "paths" else None
    steps = max(round(2 * reach_m / step_m), 1) if step_m else _steps(scenario)
    if traced and not step_m:
        steps = 2 * min(int(reach_m / traced.spacing_m + 1e-6), _STEPS) + 1
        reach_m = max(reach_m, steps * traced.spacing_m / 2)
    edges_m = np.linspace(-reach_m, reach_m, steps + 1)
    line_m = (edges_m[1:] + edges_m[:-1]) / 2
    places_m = np.stack(np.meshgrid(line_m, line_m), -1).reshape(-1, 2)
    is_open = np.full(len(places_m), not scenario.network.rings)
    for corners_m in hexagons_m(scenario):
        is_open |= Path(corners_m).contains_points(places_m)
    if town := town_of(scenario):
        is_open &= town.at(places_m)[1] == 0
    if traced:
        is_open &= traced.tree.query(places_m, p=np.inf)[0] <= traced.spacing_m / 2 + 1e-6
    if not is_open.any():
        raise InputError("area.side_m: the area has no open ground to draw a map of")
    return Grid(edges_m, is_open.reshape(steps, steps), mean_coverage(scenario, places_m[is_open]))


def draw_sinr(scenario: Scenario, ax: "Axes", reach_m: float) -> None:
    """Over the hexagons, or else over a square of half-side `reach_m`, with the cells' borders."""
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import ListedColormap

    grid = ground_grid(scenario, reach_m)
    sinr_db = grid.image("sinr_db")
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
    ax.add_collection(LineCollection(cell_borders_m(grid), colors="#555", linewidths=0.6))
    label = f"{'SINR' if scenario.cell_count > 1 else 'SNR'} outdoors, with the surfaces off (dB)"
    ax.figure.colorbar(picture, ax=ax, label=label, shrink=0.8, extend="both")


def _steps(scenario: Scenario) -> int:
    if scenario.channel.is_statistical or scenario.channel.model == "paths":
        return _STEPS
    elements = scenario.surface_count * scenario.ris_elements.max(initial=0)
    coefficients = DRAWS_A_PLACE * (station_table(scenario).antennas.sum() + elements)
    return int(np.clip((_SOURCE_WORK / coefficients) ** 0.5, 8, _SOURCE_STEPS))


def cell_borders_m(grid: Grid) -> list[Array]:
    """The pixels' edges that lie between two cells."""
    cells = grid.image("cell")
    edges_m = grid.edges_m
    y, x = np.nonzero(abs(np.diff(cells, axis=1)) > 0)
    upright = np.c_[x + 1, y, x + 1, y + 1]
    y, x = np.nonzero(abs(np.diff(cells, axis=0)) > 0)
    return list(edges_m[np.r_[upright, np.c_[x, y + 1, x + 1, y + 1]]].reshape(-1, 2, 2))
