"""Shares stay within 100%, a ratio of nothing is a gap, and an axis says if it is not linear."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import rissim
from making import CLOSED, Idle, small
from rissim import analysis
from rissim.analysis.axis_labels import Varied
from rissim.analysis.study_plots import _mark_axis
from rissim.results.formatting import study_table, summary_lines

PACKETS = {"traffic.model": "packets", "traffic.max_delay_s": 100, "time.duration_s": 0.05}


@pytest.fixture(scope="module")
def run():
    """Slot 0 queues 300 bits; slot 1 loses them, and queues 100; only slot 3 sends; 4 is empty."""
    scenario = small(CLOSED, PACKETS, {"users.initial": 0, "traffic.rate_bps": 0})
    simulation = rissim.Simulation(scenario, "no-ris")

    def idle():
        simulation.step(Idle().decide(simulation.observe()))

    simulation.add_user("a", (20, 0))
    simulation.offer_traffic("a", 300)
    idle()
    simulation.remove_user("a")
    simulation.add_user("b", (20, 0))
    simulation.offer_traffic("b", 100)
    idle()
    idle()
    simulation.step()
    simulation.remove_user("b")
    return simulation.run()


def test_windows_by_hand(run):
    windows, nan = analysis.windowed(run, 0.01), math.nan
    np.testing.assert_allclose(windows.drop_fraction, [0, 1, nan, 0, nan])
    np.testing.assert_allclose(windows.mean_delay_s, [nan, nan, nan, 0.03, nan])
    assert windows.outage_fraction.isna().tolist() == [False] * 4 + [True]
    # Slots 1 to 3 were offered 100 bits, and took 300 more from the backlog.
    assert analysis.windowed(run.between(0.01), 0.03).drop_fraction[0] == pytest.approx(0.75)
    assert dict(summary_lines(run.between(0.01).summary()))["Dropped"].startswith("75.00%")


def test_plots_leave_gaps_and_span_the_run(run):
    delay, drops = analysis.plot_queues(run, Figure().subplots()).figure.axes
    assert np.isfinite(delay.lines[0].get_ydata()).sum() == 1
    assert np.nanmax(drops.lines[0].get_ydata()) == 100
    assert delay.get_xlim() == pytest.approx((0, 0.05))
    _, people = analysis.plot_rates(run, Figure().subplots()).figure.axes
    assert people.lines[1].get_ydata()[-1] == 0  # a count of users, so no gap


def test_tables_give_no_delay_where_nothing_was_delivered(run):
    np.testing.assert_allclose(analysis.per_user(run).mean_delay_s, [math.nan, 0.03])
    assert "<td>100.0</td><td>n/a</td>" in analysis.report(run, "page.html").read_text("utf-8")
    assert dict(summary_lines(run.between(0, 0.03).summary()))["Delay"].startswith("n/a")
    assert dict(summary_lines(run.between(0.04).summary()))["Outage"].startswith("n/a")


@pytest.mark.parametrize("seeds", [1, 2])
def test_a_study_has_gaps_too_and_stores_plain_json(seeds):
    scenario = small(CLOSED, PACKETS, {"traffic.rate_bps": 1e7})  # packets in every slot
    rissim.sweep(scenario, {"users.initial": [0, 2]}, seeds, controller="no-ris", out="study")
    for path in Path("study/runs").iterdir():
        json.loads(path.read_text(), parse_constant=pytest.fail)
    study = rissim.load_study("study")
    for metric in ("mean_delay_s", "drop_fraction", "outage_fraction"):
        assert study.series[metric].isna().tolist() == (study.series.mean_users == 0).tolist()
        ax = analysis.plot_study(study, Figure().subplots(), metric)
        assert np.isnan(ax.lines[-1].get_ydata()).tolist() == [True, False]
        nobody, two = analysis.plot_study_series(study, Figure().subplots(), metric).lines
        assert np.isnan(nobody.get_ydata()).all()
        assert np.isfinite(two.get_ydata()).all()
    assert study_table(study)["Delay (ms)"][0] == "n/a"


def test_a_study_drops_at_most_everything_after_a_warm_up():
    leaving = {"users.arrival_rate_hz": 0, "users.mean_stay_s": 0.1, "users.initial": 8}
    scenario = small(PACKETS, leaving, {"time.duration_s": 0.4, "bs.max_power_dbm": -30})
    study = rissim.compare(scenario, ["no-ris"], 2, warmup_s=0.1)
    bits, offered, dropped = study.runs[["bits", "offered_bits", "dropped_bits"]].sum()
    assert dropped > offered
    found = analysis.study_intervals(study).set_index("metric").estimate["drop_fraction"]
    assert found == pytest.approx(dropped / (dropped + bits))
    ax = analysis.plot_study_series(study, Figure().subplots(), "drop_fraction")
    assert np.nanmax(ax.lines[0].get_ydata()) <= 100


def test_empty_samples_give_no_estimate_and_no_certainty():
    assert np.isnan(analysis.ratio_interval([0, 0], [0, 0])).all()
    np.testing.assert_equal(analysis.ratio_interval([0, 6, 0], [0, 2, 0]), (3, math.nan, math.nan))


@pytest.mark.parametrize(
    ("values", "scale", "note"),
    [
        ([0, 5, 20, 80], "linear", ""),
        ([-20, 1, 5, 80], "linear", ""),
        ([1, 90, 100], "linear", ""),
        ([1, 50, 100], "linear", ""),
        ([5], "linear", ""),
        ([16, 64, 256, 1024], "log", ", log scale"),
        ([0, 5, 20, math.inf], "linear", ", not to scale"),
        ([1, 2, 3, math.inf], "linear", ""),
    ],
)
def test_an_axis_is_linear_or_says_what_it_is(values, scale, note):
    _mark_axis(ax := Figure().subplots(), Varied("users.mean_stay_s", values))
    assert (ax.get_xscale(), ax.get_xlabel()) == (scale, f"Mean stay (s){note}")
