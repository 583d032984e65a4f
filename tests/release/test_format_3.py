"""What format-3/ holds was stored by a release. It must open for ever: never make it again.

It is a network with NR links and pilots. Its outage counts the user-slots that were never judged.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import making
import rissim

TABLES = (*making.TABLES, "cells")
VARY = {"users.rate_window_s": [0, 0.05]}

pytestmark = pytest.mark.filterwarnings("ignore:.*begun by rissim")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("format-3"), tmp_path / "stored"))


def test_the_run_opens_whole(stored):
    run = rissim.load_result(stored / "run")
    assert (run.seed, run.controller, run.versions["rissim"]) == (7, "all-on", "1.2.0")
    expected = json.loads((stored / "run-summary.json").read_text())
    assert {key: run.summary()[key] for key in expected} == pytest.approx(expected)
    for name in TABLES:
        raw = pd.read_parquet(stored / "run" / name)
        assert len(raw)
        pd.testing.assert_frame_equal(getattr(run, name)[raw.columns], raw)
    assert run.slots.pilot_share.any()
    assert run.users.block_error.any()
    assert rissim.analysis.report(stored / "run").stat().st_size


@pytest.mark.parametrize("source", ["scenario.toml", "run"])
def test_the_run_repeats_with_the_same_users(stored, source):
    then, now = rissim.load_result(stored / "run"), rissim.simulate(stored / source)
    columns = ["slot", "user", "x_m", "y_m", "cell"]
    pd.testing.assert_frame_equal(now.users[columns], then.users[columns])


def test_the_sweep_opens_whole(stored):
    study = rissim.load_study(stored / "sweep")
    assert study.complete
    table = pd.read_csv(stored / "sweep/summary.csv").drop(columns="error")
    pd.testing.assert_frame_equal(study.runs[table.columns], table, check_dtype=False)
    table = pd.read_csv(stored / "sweep/intervals.csv")
    intervals = rissim.analysis.study_intervals(study)
    pd.testing.assert_frame_equal(intervals[table.columns], table, check_dtype=False)
    assert study.series.outage_fraction.notna().all()
    assert rissim.analysis.report(stored / "sweep").stat().st_size


def test_the_sweep_resumes_and_says_that_its_older_runs_count_outage_otherwise(stored):
    (stored / "sweep/runs/point1-seed8.json").unlink()
    kept = (first := stored / "sweep/runs/point1-seed7.json").stat().st_mtime_ns
    with pytest.warns(rissim.ScenarioWarning, match=r"3 of the 4 runs.*rate_window_s.*--overwrite"):
        study = rissim.sweep(stored / "scenario.toml", VARY, 2, out=stored / "sweep")
    assert first.stat().st_mtime_ns == kept
    # Of its 20 slots, the new run leaves out the 4 before the first window is full.
    assert study.runs.mean_judged_users.tolist() == pytest.approx([4, 4, 4, 4 * 16 / 20])
    assert study.series.mean_judged_users.notna().all()
    study.save("copy")
    assert "3 of the 4 runs" in repr(rissim.load_study("copy"))
