"""The numbers of cells that share a mast, in the site's picture and the report's replay."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import making
import rissim
from free_space_maps import GRID_M, free_space, on_map, rays
from rissim.analysis import plot_site
from rissim.analysis.canvas import new_figure
from rissim.analysis.replay import replay


def traced(places_m, facing_deg):
    sites_m = np.c_[places_m, np.full(len(places_m), 14.0)]
    hops = {f"hop_{name}": part for name, part in rays(sites_m[:0], sites_m[:0]).items()}
    cells = {"format_version": 2, "sites_m": sites_m, "facing_deg": facing_deg, "surface_cell": ()}
    free_space(**cells, **rays(sites_m, GRID_M[:, None]), **hops)
    return on_map(time__duration_s=0.01)


def listed(places_m, sectors=1):
    network = {"network.sites_m": places_m, "network.sectors": sectors}
    return making.small(network, {"ris.count": 0, "time.duration_s": 0.01})


CROWDS = {
    "sectors": lambda: traced([[10, 0]] * 3 + [[60, 0]], [0, 120, 240, 180]),
    "one bearing": lambda: traced([[10, 0]] * 4, [90, 90, 95, 270]),
    "twelve sectors": lambda: traced([[10, 0]] * 12, range(0, 360, 30)),
    "one roof": lambda: traced([[10, 0], [10.5, 0], [10, 0.5]], [0, 120, 240]),
    "at the edge": lambda: listed([[0, 400]] * 5),
    "a site twice": lambda: listed([[50, 0]] * 2, sectors=3),
}


def numbers(scenario, side_in=7):
    ax = plot_site(scenario, new_figure(side_in, side_in).subplots())
    ax.figure.draw_without_rendering()
    return [text for text in ax.texts if text.get_text().isdigit()]


@pytest.mark.parametrize("side_in", [4, 7])
@pytest.mark.parametrize("crowd", CROWDS)
def test_no_number_covers_another_on_the_site(crowd, side_in):
    scenario = CROWDS[crowd]()
    boxes = [text.get_window_extent() for text in numbers(scenario, side_in)]
    assert len(boxes) == scenario.cell_count
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize("crowd", CROWDS)
def test_no_number_covers_another_in_the_replay(crowd):
    shown = replay(rissim.simulate(CROWDS[crowd](), "no-ris"))
    labels_px = np.array(shown["network"]["labels_m"]) * 235 / shown["reach_m"]
    assert pdist(labels_px, "chebyshev").min() > 10
    assert abs(labels_px).max() < 257


def test_a_traced_sectors_number_is_where_it_points():
    scenario = CROWDS["sectors"]()
    x_m, y_m = (np.array([text.get_position() for text in numbers(scenario)[:3]]) - [10, 0]).T
    assert np.degrees(np.arctan2(y_m, x_m)) == pytest.approx([0, 120, -120])
    run = rissim.simulate(scenario, "no-ris")
    assert replay(run)["network"]["bearings_deg"] == [0, 120, 240, None]
    Path("map.npz").unlink()
    assert pdist(replay(run)["network"]["labels_m"]).min() > 1
