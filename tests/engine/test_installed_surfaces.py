"""`ris.use`: a subset of the surfaces, in the same world."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim import analysis

COSTLY = {"ris.sleep_power_w": 0.5, "ris.controller_power_w": 2, "time.duration_s": 0.08}
UNLIKE = {"ris.elements": [5, 9, 7]}
WORLDS = {
    "power-law": UNLIKE | {"fading.correlation": "sinc"},
    "umi": UNLIKE | {"channel.model": "umi", "fading.model": "rician", "fading.doppler": "jakes"},
    "uma, indoors": UNLIKE | {"channel.model": "uma", "users.indoor_fraction": 0.5},
    "own source": UNLIKE | {"channel.model": "source.py:Flat"},
    "file": UNLIKE | {"channel.file": "draw.npz", "channel.hold_snapshot": 0},
    "map": None,
}


def world(name, more):
    Path("source.py").write_text(making.SOURCE)
    rng, shapes = (
        np.random.default_rng(0),
        {"direct": (4, 4), "bs_ris": (21, 4), "ris_user": (4, 21)},
    )
    np.savez("draw.npz", **{k: 1e-4 * making.gaussian(rng, *shape) for k, shape in shapes.items()})
    if name == "map":
        return rissim.load_scenario("munich", COSTLY | {"ris.elements": [5, 9, 7, 4, 4, 4]} | more)
    return making.small(COSTLY, WORLDS[name], more)


@pytest.mark.parametrize("name", WORLDS)
def test_a_subset_has_the_channels_that_it_has_among_all(name):
    kept = np.r_[0:5, 14:21]
    runs = (making.observations(world(name, {"ris.use": use}), 3) for use in ("all", [2, 0], []))
    for whole, some, none in zip(*runs, strict=True):
        assert some.problem.elements.tolist() == [5, 7]
        assert none.problem.ris_count == 0
        np.testing.assert_allclose(some.problem.bs_ris, whole.problem.bs_ris[kept])
        np.testing.assert_allclose(some.problem.ris_user, whole.problem.ris_user[:, kept])
        np.testing.assert_allclose(some.problem.direct, whole.problem.direct)
        np.testing.assert_allclose(none.problem.direct, whole.problem.direct)


@pytest.mark.parametrize("name", WORLDS)
def test_only_what_is_installed_is_billed(name):
    none = rissim.simulate(world(name, {"ris.use": []}), "all-on")
    unused = rissim.simulate(world(name, {"ris.sleep_power_w": 0}), "no-ris")
    assert none.summary()["energy_ris_j"] == 0
    assert none.summary()["energy_j"] == pytest.approx(unused.summary()["energy_j"], rel=1e-3)
    one = rissim.simulate(world(name, {"ris.use": [1], "ris.element_power_dbm": 20}), "all-on")
    assert one.summary()["energy_ris_j"] == pytest.approx(0.08 * (2 + 9 * 0.1))


def test_a_networks_rings_are_numbered_cell_by_cell():
    network = {"network.sites_m": [[-80, 0], [80, 0]], "channel.model": "umi", "users.initial": 8}
    whole, some = (
        rissim.Simulation(making.small(network, {"ris.use": use})) for use in ("all", [5, 3])
    )
    assert some.observe(0).problem.ris_count == 0
    ours, theirs = some.observe(1), whole.observe(1)
    shared = [name for name in ours.user_ids if name in theirs.user_ids]
    rows, their_rows = ([one.user_ids.index(name) for name in shared] for one in (ours, theirs))
    assert shared
    np.testing.assert_allclose(
        ours.problem.ris_user[rows], theirs.problem.ris_user[their_rows][:, np.r_[0:32, 64:96]]
    )
    run = rissim.simulate(some.scenario, "all-on")
    assert set(run.ris.ris) == {3, 5}
    assert set(run.events.id[run.events.kind == "ris_on"]) == {"3", "5"}


def test_logs_and_pictures_keep_the_surfaces_numbers():
    class Reader(making.Idle):
        def reset(self, context):
            self.places_m = context.scenario.ris_positions_m

    scenario = making.small({"ris.use": [2, 0], "ris.positions_m": [[9, 0], [0, 50], [70, 70]]})
    rissim.simulate(scenario, reader := Reader())
    assert reader.places_m.tolist() == [[9, 0], [70, 70]]
    with rissim.Simulation(scenario, "all-on", out="run") as simulation:
        simulation.step()
        simulation.fail_surface(2)
        with pytest.raises(rissim.InputError, match=r"no surface 1; ris.use installs \[0, 2]"):
            simulation.fail_surface(1)
        simulation.run()
    table = analysis.per_surface("run")
    assert table.duty_cycle.to_dict() == pytest.approx({0: 1, 2: 1 / 30})
    assert table.toggles.to_dict() == {0: 1, 2: 1}
    assert analysis.spells("run").ris.tolist() == [0, 2, 2]
    assert {text.get_text() for text in analysis.plot_site("run").texts} >= {"0", "2"}
    assert '"surface_numbers": [0, 2]' in analysis.report("run").read_text()


def test_agents_and_outside_programs_see_the_installed_surfaces():
    from rissim.cosim.gym import RisControlEnv

    assert RisControlEnv(making.small({"ris.use": [1]})).action_space.n == 1
    with pytest.raises(rissim.InputError, match=r"ris.use: an agent needs"):
        RisControlEnv(making.small({"ris.use": []}))
    request = json.dumps({"type": "step", "failed": [2]}) + "\n"
    done = making.command("serve", *making.SET_SMALL, "--set=ris.use=[0,2]", input=request)
    hello, report, *_ = map(json.loads, io.StringIO(done.stdout))
    assert hello["surface_numbers"] == [0, 2]
    assert report["ris_state"][1] == "failed"


@pytest.mark.parametrize(
    ("use", "words"),
    [
        ([3], "there is no surface 3; the 3 are numbered from 0"),
        ([1, 1], "lists a surface twice"),
        ([-1], "must be"),
        (2, "must be a list"),
        ("none", "must be"),
    ],
)
def test_a_wrong_list_is_refused(use, words):
    with pytest.raises(rissim.InputError, match=f"ris.use: .*{words}"):
        making.small({"ris.use": use})


def test_a_map_points_to_it():
    with pytest.raises(rissim.InputError, match=r"list them in ris.use"):
        rissim.load_scenario("munich", {"ris.count": 3})


def test_a_comparison_gives_kwh_a_year_and_says_if_the_traffic_differed():
    sides = {"ris.use": [[], "all"]}
    full = rissim.sweep(making.small(), sides, 2, controller="all-on")
    assert full.runs.kwh_per_year.to_numpy() == pytest.approx(8.76 * full.runs.mean_power_w)
    rows = analysis.study_intervals(full).set_index(["ris.use", "metric"]).loc["all"]
    assert rows.over_baseline_low["kwh_per_year"] == pytest.approx(
        8.76 * rows.over_baseline_low["mean_power_w"]
    )
    assert "kWh/year" in str(full)
    assert "all minus []" in str(full)
    assert "did not carry the same traffic" in str(full)
    light = {"traffic.model": "packets", "traffic.rate_bps": 1e5, "blockage.fraction": 0}
    assert "same traffic" not in str(
        rissim.sweep(making.small(light), sides, 2, controller="all-on")
    )


@pytest.mark.slow
def test_the_command_compares_with_none():
    words = ("compare", "--against-none", "--seeds=2", *making.SET_SMALL, "--set=ris.use=[1]")
    assert "surfaces minus none" in making.command(*words, "--out=study").stdout
    runs = rissim.load_study("study").runs.groupby("ris.use").mean_ris_on.max()
    assert runs["none"] == 0 < runs["surfaces"] <= 1
