"""Outage is a share of the user-slots that were judged."""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from making import CLOSED, Idle, small
from rissim import analysis

# 30 slots, of which each user's first 9 end no whole window.
WINDOW = {"users.rate_window_s": 0.1, "users.initial": 2}
PACKETS = {"traffic.model": "packets", "traffic.rate_bps": 0}


def unserved(*layers):
    return rissim.simulate(small(CLOSED, WINDOW, *layers), Idle())


def test_a_run_with_no_service_is_all_outage_wherever_it_is_shown():
    run = unserved()
    assert run.slots.users_unjudged.tolist() == [2] * 9 + [0] * 21
    assert run.users.judged.tolist() == [False] * 18 + [True] * 42
    assert run.summary()["outage_fraction"] == 1
    assert run.summary()["mean_judged_users"] == pytest.approx(2 * 21 / 30)
    assert analysis.cut_warmup(run, 0.05).summary()["outage_fraction"] == 1
    assert analysis.per_user(run).outage_fraction.tolist() == [1, 1]
    windows = analysis.windowed(run, 0.05)
    np.testing.assert_array_equal(windows.outage_fraction, [math.nan, 1, 1, 1, 1, 1])
    in_outage = analysis.plot_rates(run, window_s=0.05).figure.axes[1].lines[1].get_ydata()
    np.testing.assert_allclose(in_outage[:3], [math.nan, 2 / 5, 2])
    assert "100.00% of the user-slots judged, which are 70% of all" in repr(run)


def test_each_user_is_judged_from_its_own_arrival():
    """One is served, and judged in 21 slots. The far one is judged in 11, and the brief in none."""
    scenario = small(CLOSED, WINDOW, {"users.initial": 0})
    simulation = rissim.Simulation(scenario, "no-ris")
    simulation.add_user("near", (20, 0))
    for slot in range(30):
        if slot == 10:
            simulation.add_user("far", (1e6, 0))
            simulation.add_user("brief", (0, 1e6))
        if slot == 19:
            simulation.remove_user("brief")
        simulation.step()
    run = simulation.result()
    assert run.summary()["outage_fraction"] == pytest.approx(11 / 32)
    np.testing.assert_array_equal(analysis.per_user(run).outage_fraction, [0, 1, math.nan])


def test_a_run_shorter_than_the_window_has_no_outage_figure():
    with pytest.warns(rissim.ScenarioWarning, match=r"users\.rate_window_s"):
        run = unserved({"users.rate_window_s": 1})
    assert math.isnan(run.summary()["outage_fraction"])
    page = analysis.report(run, "report.html").read_text()
    assert "never judged" in page
    assert "nan%" not in page + repr(run)


def test_the_json_summary_has_null_for_it():
    words = [*making.SET_SMALL, "--set=users.rate_window_s=1", "--controller=no-ris", "--json"]
    done = making.command("run", *words)
    assert json.loads(done.stdout)["outage_fraction"] is None
    assert "users.rate_window_s" in done.stderr


@pytest.mark.parametrize("layer", [{}, {"users.rate_window_s": 1, "users.min_rate_bps": 0}])
def test_there_is_no_warning_if_most_is_judged_or_nothing_is_owed(layer):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*never judged")
        assert unserved(layer).summary()["mean_judged_users"] > 1


def offered_once(controller, slot, **keys):
    """The `users` table of one user who is offered 1,000 bits in this slot."""
    scenario = small(CLOSED, WINDOW, PACKETS, {"users.initial": 0}, keys)
    simulation = rissim.Simulation(scenario, controller)
    simulation.add_user("a", (20, 0))
    for _ in range(slot):
        simulation.step()
    simulation.offer_traffic("a", 1000)
    return simulation.run()


@pytest.mark.filterwarnings("ignore:.*never judged")
def test_a_user_with_packets_who_gets_nothing_never_counts_as_served():
    waiting = offered_once(Idle(), 12, **{"traffic.max_delay_s": 10})
    assert waiting.users.judged.tolist() == [False] * 21 + [True] * 9
    assert waiting.summary()["outage_fraction"] == 1
    expiring = offered_once(Idle(), 12, **{"traffic.max_delay_s": 0.03}).summary()
    assert expiring["drop_fraction"] == 1
    assert math.isnan(expiring["outage_fraction"])


def test_a_user_who_got_its_packets_counts_as_served_while_it_is_idle():
    run = offered_once("no-ris", 0)
    assert run.users.judged.tolist() == [False] * 9 + [True] * 21
    assert run.summary()["outage_fraction"] == 0


def test_a_cell_switching_policy_is_owed_only_the_judged_slots():
    Path("policy.py").write_text(
        "from pathlib import Path\n"
        "class Watch:\n"
        "    def cells_on(self, state):\n"
        "        Path('seen').write_text(f'{state.missed:g} of {state.owed:g}')\n"
        "        return [True, True]\n"
    )
    unserved({"network.sites_m": [[-100, 0], [100, 0]], "network.policy": "policy.py:Watch"})
    assert Path("seen").read_text() == "40 of 40"  # before the last slot: 2 users x (29 - 9)


def test_a_study_pools_the_judged_slots_and_leaves_a_gap_where_there_are_none():
    vary = {"users.rate_window_s": [0.1, 1]}
    with pytest.warns(rissim.ScenarioWarning, match="never judged"):
        rissim.sweep(small(CLOSED, WINDOW), vary, 2, controller=Idle, out="study")
    assert "NaN" not in Path("study/runs/point1-seed0.json").read_text()
    study = rissim.load_study("study")
    np.testing.assert_array_equal(study.runs.outage_fraction, [1, 1, math.nan, math.nan])
    rows = analysis.study_intervals(study).query("metric == 'outage_fraction'")
    np.testing.assert_array_equal(rows.estimate, [1, math.nan])
    assert study.series.outage_fraction.dropna().tolist() == [1] * 42
    assert "never judged" in repr(study)


@pytest.mark.parametrize("seeds", [1, 3])
def test_intervals_weigh_batches_and_seeds_by_their_judged_slots(seeds):
    """Short stays, at a rate that only some users get."""
    crowd = {"users.arrival_rate_hz": 20, "users.mean_stay_s": 0.1, "users.min_rate_bps": 8e6}
    keys = {"users.rate_window_s": 0.04, "time.duration_s": 3, "time.coherence_s": 0.01}
    scenario = small(crowd, keys, {"blockage.fraction": 0})
    study = rissim.sweep(scenario, {"controller": ["no-ris"]}, seeds)
    missed = judged = 0
    for seed in range(seeds):
        users = rissim.simulate(scenario, "no-ris", seed).users
        missed += users.outage.sum()
        judged += (users.groupby("user").size() - 3).clip(lower=0).sum()
    row = analysis.study_intervals(study).query("metric == 'outage_fraction'").iloc[0]
    assert row.low < row.estimate < row.high
    assert row.estimate == pytest.approx(missed / judged)
