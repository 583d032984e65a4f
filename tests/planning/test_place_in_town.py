from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.planning.mounts import Mounts, clashes

shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
QUICK = {"seeds": 2, "duration_s": 0.02}
# The first block hides the users. The south wall of the second sees both them and the station.
BLOCKS = [(30, -20, 50, 10, 30), (40, 40, 100, 60, 30), (-90, -90, -60, -60, 30)]
HIDDEN = {"users.hot_spots": [{"center_m": [80, 0], "radius_m": 8, "share": 1}]}


def town():
    keys = making.write_town("town.geojson", BLOCKS) | HIDDEN
    return rissim.load_scenario("umi", keys | {"ris.pattern": "cosine", "ris.elements": 256})


@pytest.mark.parametrize("kind", ["surface", "repeater"])
def test_panels_hang_on_the_wall_that_sees_round_the_corner(kind):
    placed = rissim.place(town(), 2, kind=kind, **QUICK)
    assert placed.ris_positions_m[:, 1] == pytest.approx(39.7, abs=0.05)
    assert placed.ris.facing_deg == (-90, -90)
    assert set(placed.ris.kinds) == {"passive" if kind == "surface" else kind}
    assert Propagation(Layout(placed)).own_hops_in_sight.all()


def test_a_small_cell_goes_near_the_users_and_leaves_the_surfaces_alone():
    bare = rissim.load_scenario(town(), {"ris.elements": 4})
    placed = rissim.place(bare, 1, kind="small-cell", out="placed.toml", **QUICK)
    own, small = placed.network.cells
    assert own.position_m == (0, 0)
    assert small.radio == "earth-pico"
    assert np.hypot(small.position_m[0] - 80, small.position_m[1]) < 35
    assert Layout(placed).surfaces.positions_m == pytest.approx(bare.ris_positions_m)
    assert not Layout(placed).surfaces.owner.any()
    assert rissim.load_scenario("placed.toml") == placed


def test_small_cells_join_the_cells_of_a_file_without_copying_them():
    Path("cells.csv").write_text("name,lat,lon\nroof,48,11\n")
    Path("site.toml").write_text('base = "umi"\nris.count = 0\nnetwork.file = "cells.csv"\n')
    placed = rissim.place("site.toml", 2, kind="small-cell", out="placed.toml", **QUICK)
    assert "roof" not in Path("placed.toml").read_text()
    assert rissim.load_scenario("placed.toml").network == placed.network
    assert [row.name for row in placed.network.cells] == ["roof", "small-1", "small-2"]


def test_a_panel_clashes_with_one_ahead_of_it_or_on_its_way_to_the_station():
    def mounts(*rows):
        rows = np.array(rows, float)
        return Mounts(rows[:, :2], rows[:, 2], *np.zeros((2, len(rows)), int))

    others = mounts((30, 1, 90), (90, -1, 90), (60, 6, 90), (60, -6, 90), (30, 9, 90))
    found = clashes(Layout(making.small()), others, mounts((60, 0, 90)))
    assert found.tolist() == [True, True, True, True, False]


def test_no_panel_of_a_crowd_hides_another_from_the_station():
    places_m = rissim.place(making.small(HIDDEN, base="umi"), 5, **QUICK).ris_positions_m
    for number, place_m in enumerate(places_m):
        others = shapely.multipoints(np.delete(places_m, number, axis=0))
        assert shapely.LineString([(0, 0), place_m]).distance(others) >= 1.5


@pytest.mark.parametrize(
    ("base", "options", "said"),
    [
        ("umi", {"candidates": "walls"}, "area.buildings"),
        ("umi", {"kind": "pico"}, "kind: unknown"),
        ("umi", {"kind": "small-cell", "radio": "pico"}, "earth-pico"),
        ("munich", {"kind": "small-cell"}, "statistical"),
    ],
)
def test_what_cannot_be_placed_is_refused(base, options, said):
    with pytest.raises(rissim.InputError, match=said):
        rissim.place(base, 1, **options, **QUICK)
