"""Drops and delay stand wherever outage does."""

import numpy as np
import pytest

import making
import rissim
from rissim import analysis
from rissim.results.formatting import study_table

STRAINED = making.CLOSED | {
    "users.initial": 12,
    "users.rate_window_s": 0.05,
    "traffic.model": "packets",
    "traffic.max_delay_s": 0.05,
}


def test_a_run_tells_them_in_its_summary_series_picture_and_report():
    run = rissim.simulate(making.small(STRAINED), "no-ris", out="run")
    summary, users = run.summary(), run.users
    dropped = users.dropped_bits.sum() / users.offered_bits.sum()
    assert 0.05 < dropped == pytest.approx(summary["drop_fraction"])
    assert analysis.windowed(run, 1).drop_fraction.tolist() == pytest.approx([dropped])
    ordered = users.sort_values("delay_s")
    at = np.searchsorted(ordered.rate_bps.cumsum(), 0.95 * users.rate_bps.sum())
    assert summary["delay_p95_s"] == pytest.approx(ordered.delay_s.iloc[at], rel=2e-4)
    headings = {ax.get_ylabel() for ax in analysis.plot_overview(run).axes}
    assert {"Delay (ms)", "Dropped (%)"} <= headings
    assert "Dropped (%)" in analysis.report("run").read_text()


@pytest.mark.parametrize("seeds", [1, 2])
def test_a_study_tells_them_in_its_intervals_and_table(seeds):
    study = rissim.compare(making.small(STRAINED), ["no-ris", "all-on"], seeds)
    found = analysis.study_intervals(study).query("metric == 'drop_fraction'").iloc[0]
    runs = study.runs.query("controller == 'no-ris'")
    assert found.estimate == pytest.approx(runs.dropped_bits.sum() / runs.offered_bits.sum())
    assert (found.low < found.estimate < found.high) == (seeds > 1)  # one short run has no interval
    assert {"Delay (ms)", "Dropped (%)"} <= set(study_table(study))


def test_full_buffers_have_neither():
    study = rissim.compare(making.small(), ["no-ris", "all-on"], 1)
    assert not study.runs[["drop_fraction", "delay_p95_s"]].any(axis=None)
    assert "Dropped (%)" not in study_table(study)
