"""What format-2/ holds was stored by a release. It must open for ever: never make it again.

Its sweep began as one run, whose tables it keeps, and gained a value, a controller and a seed.
"""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import making
import rissim

TABLES = (*making.TABLES, "notes", "phases", "beams")
NOT_COMPARED = ["decide_s", "users_unjudged", "judged"]  # the clock, and what was not yet logged

pytestmark = pytest.mark.filterwarnings("ignore:.*begun by rissim")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).with_name("format-2"), tmp_path / "stored"))


def test_the_run_opens_whole(stored):
    run = rissim.load_result(stored / "run")
    assert (run.seed, run.controller, run.versions["rissim"]) == (7, "rule.py:Napper", "1.1.0")
    expected = json.loads((stored / "run-summary.json").read_text())
    assert {key: run.summary()[key] for key in expected} == pytest.approx(expected)
    for name in TABLES:
        raw = pd.read_parquet(stored / "run" / name / "000000.parquet")
        assert len(raw)
        pd.testing.assert_frame_equal(getattr(run, name)[raw.columns], raw)
    assert set(run.slots.bs_state) == {"awake", "deep", "waking"}
    assert rissim.analysis.report(stored / "run").stat().st_size


@pytest.mark.parametrize("source", ["scenario.toml", "run"])
def test_the_same_decisions_meet_the_same_world_and_bill(stored, source):
    then, now = rissim.load_result(stored / "run"), rissim.simulate(stored / source)
    for name in TABLES:
        old = getattr(then, name).drop(columns=NOT_COMPARED, errors="ignore")
        pd.testing.assert_frame_equal(getattr(now, name)[old.columns], old, rtol=1e-9)


def test_the_sweep_opens_whole(stored):
    table = pd.read_csv(stored / "sweep/summary.csv").drop(columns="error")
    study = rissim.load_study(stored / "sweep")
    assert study.complete
    assert len(table) == 8
    pd.testing.assert_frame_equal(study.runs[table.columns], table, check_dtype=False)
    kept = rissim.load_result(stored / "sweep/tables/bs.max_power_dbm=40-seed7")
    assert kept.summary()["bits"] == pytest.approx(table.bits[4])


def test_a_run_of_the_sweep_repeats_from_its_point(stored):
    run = rissim.simulate(stored / "sweep/points/bs.max_power_dbm=30,controller=nap.toml", seed=8)
    assert run.summary()["bits"] == pytest.approx(pd.read_csv(stored / "sweep/summary.csv").bits[3])


def test_the_sweep_resumes(stored):
    before = rissim.load_study(stored / "sweep").runs
    (stored / "sweep/runs/point3-seed8.json").unlink()
    kept = (first := stored / "sweep/runs/point0-seed7.json").stat().st_mtime_ns
    controllers = ["no-ris", f"nap={stored}/rule.py:Napper(nap_slots=2)"]
    vary = {"bs.max_power_dbm": [30, 40]}
    study = rissim.sweep(
        stored / "scenario.toml", vary, 2, controller=controllers, out=stored / "sweep"
    )
    assert study.runs.bits.tolist() == pytest.approx(before.bits.tolist())
    assert first.stat().st_mtime_ns == kept
