"""What is said beside kWh a year: a partial load period, and unequal traffic."""

import warnings
from pathlib import Path

import pytest

import rissim
from making import CLOSED, Idle, small
from rissim import analysis

# The runs last 0.3 s.
DAY = {"load.profile": [0.1, 1], "load.period_s": 1.2}
QUARTER = "only 25% of the load profile's period"


def test_a_run_of_part_of_the_day_says_so_wherever_it_gives_kwh():
    run = rissim.simulate(small(DAY), Idle())
    with pytest.warns(rissim.ScenarioWarning, match=QUARTER):
        assert run.summary()["load_period_fraction"] == pytest.approx(0.25)
    assert QUARTER in repr(run)
    assert "only 25% of the load" in analysis.report(run, "report.html").read_text()


@pytest.mark.parametrize("layer", [{}, DAY | {"load.period_s": 0.3}, DAY | {"load.profile": [2]}])
def test_a_whole_period_or_a_steady_load_needs_no_caveat(layer):
    run = rissim.simulate(small(layer), Idle())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run.summary()["load_period_fraction"] == 1
    assert "load profile" not in repr(run)


def test_a_file_of_two_days_has_a_period_of_two_days():
    rows = [f"2024-05-0{day} {hour}:00,{day}" for day in (1, 2) for hour in ("00", "12")]
    Path("load.csv").write_text("\n".join(["time,factor", *rows]))
    run = rissim.simulate(small({"load.file": "load.csv", "load.period_s": 0.3}), Idle())
    assert "only 50% of the load" in repr(run)


def test_a_study_counts_its_shortest_point_less_the_warm_up():
    vary = {"load.period_s": [0.2, 0.8]}
    with pytest.warns(rissim.ScenarioWarning, match=QUARTER):
        study = rissim.sweep(small(DAY), vary, 2, controller=Idle, warmup_s=0.1)
    assert study.runs.load_period_fraction.tolist() == pytest.approx([1, 1, 0.25, 0.25])
    assert QUARTER in repr(study)
    assert "only 25% of the load" in analysis.report(study, "report.html").read_text()
    assert "part of the load" in analysis.plot_study(study, metric="kwh_per_year").get_ylabel()


def sites():
    """The second carries twice the bits, as its noise is the same and its band twice as wide."""
    fixed = {"users.min_rate_bps": 0, "time.duration_s": 0.05}
    return {
        name: small(CLOSED, fixed, {"channel.bandwidth_hz": band_hz, "description": name})
        for name, band_hz in (("narrow", 1e6), ("wide", 2e6))
    }


def test_a_sweep_over_scenarios_pairs_them_and_is_named_after_both():
    study = rissim.sweep("default", {"scenario": sites()}, 3, controller="no-ris")
    assert "100% more than the baseline" in repr(study)
    assert "wide minus narrow" in repr(study)
    watts = study.runs.groupby("scenario").mean_power_w.mean()
    row = analysis.study_intervals(study).query("metric == 'mean_power_w'").iloc[1]
    assert row.over_baseline == pytest.approx(watts["wide"] - watts["narrow"], abs=1e-9)
    assert "<h1>narrow, wide</h1>" in analysis.report(study, "report.html").read_text()


def test_unequal_traffic_is_noted_between_points_that_are_not_paired():
    twins = {"one": "no-ris", "other": "no-ris"}
    crossed = rissim.sweep("default", {"scenario": sites()}, 2, controller=twins)
    assert "100% more than the first" in repr(crossed)
    assert "than the baseline" not in repr(crossed)
    bands = {"channel.bandwidth_hz": [2e6, 1e6]}
    plain = rissim.sweep(sites()["wide"], bands, 2, controller="no-ris")
    assert "50% less than the first" in repr(plain)


def test_a_baseline_that_delivers_nothing_is_unequal_traffic_too():
    study = rissim.compare(sites()["wide"], {"idle": Idle, "busy": "no-ris"}, 2)
    assert "far more than the baseline" in repr(study)
