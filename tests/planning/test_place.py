import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.planning.crowd import excerpts, sample_crowd

QUICK = {"seeds": 2, "duration_s": 0.02}
ONE_LINK = making.CLOSED | {
    "users.initial": 1,
    "users.positions_m": [[100, 0]],
    "mobility.model": "static",
    "blockage.fraction": 0,
    "channel.direct_loss_db": 200,
    "channel.ris_exponent": 2,
    "fading.model": "rician",
    "fading.rician_factor_db": 100,
    "ris.height_m": 10,
    "users.height_m": 10,
}
SPOT = {"users.hot_spots": [{"center_m": [90, 60], "radius_m": 10, "share": 1}]}


def installed_m(scenario):
    return scenario.ris_positions_m[scenario.installed_surfaces]


def test_along_a_street_it_finds_the_least_product_of_distances():
    """d1 d2 is least at x = D/2 -+ sqrt(D^2/4 - h^2), on a line h from a link of length D."""
    street = {"ris.positions_m": [[x_m, 30] for x_m in range(0, 101, 2)]}
    ((x_m, _),) = installed_m(
        rissim.place(making.small(ONE_LINK, street, {"ris.count": 51}), 1, **QUICK)
    )
    assert abs(x_m - 50) == math.sqrt(50**2 - 30**2)


def test_in_the_open_it_goes_as_near_to_one_end_as_the_model_holds():
    ((x_m, y_m),) = rissim.place(making.small(ONE_LINK), 1, **QUICK).ris.positions_m
    assert (abs(x_m - 50), y_m) == pytest.approx((40, 0), abs=1)


def test_a_wall_surface_faces_midway_between_its_two_ends():
    site = {"ris.pattern": "cosine", "ris.count": 1, "ris.positions_m": [[20, 60]]}
    placed = rissim.place(making.small(ONE_LINK, site), 1, candidates="listed", **QUICK)
    midway_deg = np.degrees(np.arctan2(-60, -20) + np.arctan2(-60, 80)) / 2
    assert placed.ris.facing_deg == pytest.approx((midway_deg,), abs=1)


def test_its_choice_is_the_best_by_enumeration_on_other_seeds():
    places_m = [[-120, 90], [80, 50], [-60, -130], [15, 0], [140, -120]]
    site = {"ris.count": 5, "ris.positions_m": places_m, "time.duration_s": 0.01}
    scenario = making.small(SPOT, site, {"users.initial": 2})

    def efficiency(use):
        chosen = rissim.load_scenario(scenario, {"ris.use": use})
        problems = (rissim.Simulation(chosen, seed=n).observe().problem for n in range(12))
        outcomes = [rissim.evaluate(one, rissim.solve(one)) for one in problems]
        return sum(one.rates_bps.sum() for one in outcomes) / sum(one.power_w for one in outcomes)

    best = max(itertools.combinations(range(5), 2), key=efficiency)
    assert sorted(rissim.place(scenario, 2, **QUICK).ris.use) == list(best)


def test_coverage_goes_to_the_weak_users_and_efficiency_to_the_many():
    spots = [
        {"center_m": [40, 0], "radius_m": 5, "share": 0.9},
        {"center_m": [-900, 0], "radius_m": 5, "share": 0.1},
    ]
    site = {
        "area.side_m": 2000,
        "users.hot_spots": spots,
        "users.min_rate_bps": 3e5,  # simulated outage: 1.2% with surface 0, and none with surface 1
        "users.initial": 2,
        "bs.max_power_dbm": 25,
        "blockage.fraction": 1,
        "ris.count": 2,
        "ris.positions_m": [[40, 10], [-900, 10]],
        "ris.element_power_dbm": 0,
    }
    assert rissim.place(making.small(site), 1, **QUICK).ris.use == (0,)
    assert rissim.place(making.small(site), 1, aim="coverage", **QUICK).ris.use == (1,)


@pytest.mark.parametrize("kind", ["passive", "active", "repeater"])
def test_in_a_network_each_kind_goes_to_the_cell_with_the_users(kind):
    site = {"network.sites_m": [[-100, 0], [60, 20]], "ris.kind": kind, "ris.count": 0}
    placed = rissim.place(making.small(SPOT, site, {"blockage.fraction": 1}), 1, **QUICK)
    assert placed.ris.cell == (1,)
    assert math.dist(placed.ris.positions_m[0], (75, 40)) < 40


def test_it_follows_a_trace():
    Path("walk.csv").write_text("time,id,x,y\n0,a,-100,-90\n50,a,-100,-100\n")
    site = {"mobility.file": "walk.csv", "time.duration_s": 50, "ris.count": 3}
    site |= {"ris.positions_m": [[100, 90], [-100, -85], [100, -90]]}
    assert rissim.place(making.small(site), 1, **QUICK).ris.use == (1,)


def test_the_sample_and_the_excerpts_follow_the_load():
    """The mean crowd is the arrival rate times the stay, by Little's law."""
    day = {"time.duration_s": 400, "load.period_s": 400, "load.profile": [0, 2], "users.initial": 0}
    scenario = making.small(SPOT, day, {"users.arrival_rate_hz": 2, "users.mean_stay_s": 2})
    crowd = sample_crowd(scenario, 2000)
    assert crowd.mean_users == pytest.approx(4, rel=0.1)
    assert np.linalg.norm(crowd.places_m - [90, 60], axis=1).max() <= 10
    runs = [rissim.load_scenario(scenario, one) for one in excerpts(scenario, 8, 0.5, "test")]
    assert [run.users.arrival_rate_hz for run in runs] == [0] * 4 + [4] * 4
    assert [bool(run.users.initial) for run in runs] == [False] * 4 + [True] * 4
    assert len({run.seed for run in runs}) == 8


@pytest.mark.slow
def test_the_command_writes_a_scenario_that_is_built_on_the_first():
    Path("site.toml").write_text('base = "munich"\n[ris]\nelements = 16\n')
    words = ["place", "site.toml", "--count=2", "--seeds=2", "--duration-s=0.02", "--jobs=1"]
    words += ["--set=users.initial=2", "--out=plans/two.toml"]
    printed = making.command(*words).stdout
    placed = rissim.load_scenario("plans/two.toml")
    assert (len(placed.ris.use), placed.ris.elements, placed.users.initial) == (2, 16, 2)
    assert 'base = "../site.toml"' in Path("plans/two.toml").read_text()
    assert "2 minus 0" in printed
    assert "kWh/year" in printed
    assert Path("plans/two.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_file_holds_the_scenario_that_is_returned():
    settings = making.SMALL | {"ris.pattern": "cosine", "seed": 4, "ris.elements": [8, 8, 8]}
    placed = rissim.place(
        "switching", 2, overrides=settings, controller="joint", out="a.toml", **QUICK
    )
    assert len(placed.ris.facing_deg) == 2
    names = {"name": "switching", "description": placed.description}
    assert rissim.load_scenario("a.toml", names) == placed


@pytest.mark.parametrize(
    ("scenario", "count", "options", "words"),
    [
        ("default", 0, {}, "count must be a whole number from 1 to 64"),
        ("default", 2.5, {}, "count must be"),
        ("munich", 7, {}, "count: is 7, but the scenario lists only 6"),
        ("munich", 1, {"candidates": "grid"}, "a grid needs a statistical"),
        ("default", 1, {"aim": "eficiency"}, "aim: unknown .* 'efficiency'"),
        ("default", 1, {"seeds": 1}, "seeds must be"),
        ("default", 1, {"jobs": 0}, "jobs must be"),
        ("default", 1, {"duration_s": 0}, "duration_s must be at least a slot"),
        ("default", 1, {"controller": "adaptve"}, "adaptive"),
        ("default", 1, {"out": "placed.png"}, "must end in .toml"),
        ("mine.toml", 1, {"out": "old.toml"}, "old.toml: the placed scenario is built on"),
        ("default", 1, {"out": "old.toml"}, "old.toml: exists"),
        ("default", 1, {"overrides": {"ris.count": 2, "ris.elements": [4, 8]}}, "ris.elements"),
        ("default", 1, {"overrides": {"users.initial": 0, "users.arrival_rate_hz": 0}}, "no users"),
        ("default", 1, {"aim": "coverage", "overrides": {"users.min_rate_bps": 0}}, "min_rate"),
        ("paper-afr", 1, {}, "relay.enabled"),
    ],
)
def test_bad_input_is_refused(scenario, count, options, words):
    Path("old.toml").write_text("seed = 1\n")
    Path("mine.toml").write_text('base = "old.toml"\n')
    with pytest.raises(rissim.InputError, match=words):
        rissim.place(scenario, count, **options)
    assert Path("old.toml").read_text() == "seed = 1\n"
