import json
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.channel.layout import Layout
from rissim.channel.mean_map import mean_map
from rissim.channel.propagation import Propagation
from rissim.io.buildings import reading
from rissim.io.path_map import read_layout
from rissim.scenario.sites import town_of

shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
BLOCK = (20, -10, 40, 10, 30)


def in_town(*boxes, **keys):
    keys = {key.replace("__", "."): value for key, value in keys.items()}
    return making.small(
        making.write_town("town.geojson", boxes), {"ris.count": 0}, keys, base="umi"
    )


@pytest.mark.parametrize("seed", range(4))
def test_sight_is_that_of_walking_along_each_line(seed):
    from rissim.model.town import Town

    rng = np.random.default_rng(seed)
    corners_m = rng.uniform(-150, 150, (60, 1, 2)) + rng.uniform(-14, 14, (60, 5, 2))
    shapes = shapely.convex_hull(shapely.multipoints(corners_m))
    shapes[::3] = shapely.difference(shapes[::3], shapely.buffer(shapely.centroid(shapes[::3]), 3))
    heights_m = rng.uniform(3, 30, 60)
    town = Town(shapes, heights_m, (0, 0))
    points_m = np.c_[rng.uniform(-200, 200, (70, 2)), rng.uniform(1, 35, 70)]
    points_m[:10, 0] = points_m[-1, 0]  # some lines run due north
    points_m = points_m[town.enclosing(points_m) < 0]
    starts_m, ends_m = points_m[:-8], points_m[-8:]
    expected = np.ones((len(starts_m), 8), bool)
    for (i, j), _ in np.ndenumerate(expected):
        line = shapely.LineString([starts_m[i, :2], ends_m[j, :2]])
        cuts_m, owners = shapely.get_coordinates(shapely.intersection(shapes, line), False, True)
        shares = np.hypot(*(cuts_m - starts_m[i, :2]).T) / line.length
        expected[i, j] = (
            starts_m[i, 2] + shares * (ends_m[j, 2] - starts_m[i, 2]) >= heights_m[owners]
        ).all()
    assert 0.1 < expected.mean() < 0.9
    assert (town.sees(starts_m, ends_m) == expected).all()


def test_a_building_turns_the_loss_into_tr_38901s_without_sight():
    scenario = in_town(BLOCK)
    gains, los = mean_map(scenario, np.array([[-80.0, 0], [80, 0]]))
    assert los[:, 0].tolist() == [True, False]
    log_m = np.log10(np.hypot(80, 8.5))
    seen_db = 32.4 + 21 * log_m + 20 * np.log10(3.5)
    hidden_db = 22.4 + 35.3 * log_m + 21.3 * np.log10(3.5)
    assert -10 * np.log10(gains[:, 0]) == pytest.approx([seen_db, hidden_db], abs=0.01)


def test_both_hops_of_a_surface_can_be_blocked():
    scenario = in_town(BLOCK, ris__count=2, ris__positions_m=[[60, 40], [60, 0]])
    propagation = Propagation(Layout(scenario))
    assert propagation.own_hops_in_sight.tolist() == [True, False]
    los = propagation.unshadowed_gains(np.array([[70.0, -20], [10, -20]])).los
    assert los[:, 1].tolist() == [True, False]


@pytest.mark.parametrize("indoor_fraction", [0, 1])
def test_users_keep_to_the_streets_or_to_their_building(indoor_fraction):
    boxes = [(x, y, x + 30, y + 30, 20) for x in (-85, -40, 10, 55) for y in (-85, -40, 10, 55)]
    moving = {"mobility__min_speed_mps": 100, "mobility__max_speed_mps": 200}
    scenario = in_town(
        *boxes, users__indoor_fraction=indoor_fraction, time__duration_s=0.5, **moving
    )
    users = rissim.simulate(scenario, "full-power").users
    places_m = users[["x_m", "y_m"]].to_numpy()
    assert ((town_of(scenario).at(places_m)[1] > 0) == indoor_fraction).all()
    assert indoor_fraction or users.groupby("user").x_m.std().max() > 3


def test_indoor_users_lose_what_a_wall_takes():
    scenario = in_town((60, -20, 100, 20, 3), users__indoor_fraction=0.5)
    users = rissim.coverage(scenario, 20_000)
    ring = users[np.hypot(users.x_m, users.y_m).between(70, 90) & (users.x_m.abs() > 65)]
    outside = ring[~ring.indoor & ring.line_of_sight]
    loss_db = outside.coupling_gain_db.mean() - ring[ring.indoor].coupling_gain_db.mean()
    # Table 7.4.3-2 at 3.5 GHz: half of 12.7 and 26.9 dB, and 0.5 dB/m over a mean 25/3 m.
    assert loss_db == pytest.approx((12.7 + 26.9) / 2 + 25 / 6, abs=1)


def test_heights_come_from_tags_levels_or_the_default():
    keys = making.write_town("town.geojson", [(x, 20, x + 9, 30, 0) for x in range(0, 50, 10)])
    document = json.loads(Path("town.geojson").read_text())
    tags = [{"height": "12.5 m"}, {"building:levels": "2.5"}, {}, {"height": "40'"}, None]
    for feature, properties in zip(document["features"], tags, strict=True):
        feature["properties"] = properties
    Path("town.geojson").write_text(json.dumps(document))
    town = town_of(making.small(keys, {"area.building_height_m": 7}))
    assert town.heights_m == pytest.approx([12.5, 7.5, 7, 12.192, 7])


def test_an_openstreetmap_file_gives_its_closed_ways():
    pytest.importorskip("osmium")
    corners = [(48, 11), (48, 11.0002), (48.0001, 11.0002), (48.0001, 11)]
    nodes = "".join(
        f'<node id="{n}" lat="{lat}" lon="{lon}"/>' for n, (lat, lon) in enumerate(corners, 1)
    )
    ring = "".join(f'<nd ref="{n}"/>' for n in (1, 2, 3, 4, 1))
    ways = f'<way id="1">{ring}<tag k="building" v="yes"/><tag k="building:levels" v="4"/></way>'
    ways += f'<way id="2">{ring}<tag k="leisure" v="park"/></way>'
    Path("town.osm").write_text(f'<?xml version="1.0"?><osm version="0.6">{nodes}{ways}</osm>')
    town = town_of(making.small({"area.buildings": "town.osm"}))
    assert town.heights_m.tolist() == [12]
    assert shapely.area(town.footprints) == pytest.approx([14.925 * 11.119], rel=1e-3)


def test_faulty_and_huge_files_are_refused(monkeypatch):
    keys = making.write_town("town.geojson", [BLOCK])
    with pytest.raises(rissim.InputError, match="longitude first"):
        town_of(making.small(keys, {"area.origin_deg": [11, 48]}))
    Path("cut.geojson").write_text(Path("town.geojson").read_text()[:-9])
    with pytest.raises(rissim.InputError, match=r"cut\.geojson, line 1"):
        town_of(making.small({"area.buildings": "cut.geojson"}))
    with Path("town.geojson").open("r+b") as file:
        file.truncate(reading.MOST_BYTES + 1)
    with pytest.raises(rissim.InputError, match="limit is 100 MB"):
        town_of(making.small(keys))


def test_munichs_footprints_see_what_its_traced_map_sees():
    traced = rissim.load_scenario("munich", {"ris.use": []})
    city = rissim.load_scenario("munich-city").area
    keys = {"area.buildings": city.buildings, "area.origin_deg": city.origin_deg, "ris.count": 0}
    places_m = read_layout(traced.channel.file).points_m[:, :2]
    true = mean_map(traced, places_m)
    found = mean_map(rissim.load_scenario("umi", keys), places_m)
    assert (found.los == true.los).mean() > 0.99
    assert np.median(10 * np.log10(found.gains[true.los] / true.gains[true.los])) == pytest.approx(
        -2.8, abs=0.2
    )
