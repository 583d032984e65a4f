import os
import subprocess
from pathlib import Path

import filelock
import pandas as pd
import pytest

import rissim
from making import (
    RISSIM,
    SET_SMALL,
    assert_same_log,
    assert_same_numbers,
    command,
    small,
    wait_until,
)

VARY = {"ris.count": [2, 3], "users.initial": [1, 3]}
PICKY = """
import os, pathlib, time
import rissim

class Picky(rissim.Composed):
    def reset(self, context):
        super().reset(context)
        trouble = pathlib.Path({folder!r}, f"trouble{{context.seed}}")
        kind = trouble.read_text() if trouble.exists() else ""
        if kind == "raise":
            raise ValueError("no luck")
        if kind == "die":
            os._exit(3)
        if kind == "crash":
            os.kill(os.getpid(), 11)
        if kind == "exit":
            raise SystemExit(0)
        if kind == "hang":
            trouble.write_text("hanging")
            time.sleep(300)
"""


@pytest.fixture(scope="module")
def alone():
    return rissim.sweep(small(), VARY, seeds=2)


@pytest.fixture
def picky():
    """A controller that goes wrong on seed N in the way that the file troubleN says."""
    Path("picky.py").write_text(PICKY.format(folder=str(Path.cwd())))
    return "picky.py:Picky"


def test_a_row_is_the_run_that_simulate_gives(alone):
    assert len(alone.runs) == 8
    row = alone.runs.set_index([*VARY, "seed"]).loc[2, 3, 1]
    expected = rissim.simulate(small({"ris.count": 2, "users.initial": 3}), seed=1).summary()
    assert row.drop("error").to_dict() | {"complete": True} == pytest.approx(expected)


def test_two_jobs_give_the_same_numbers_and_a_tidy_file(alone):
    assert_same_numbers(rissim.sweep(small(), VARY, seeds=2, jobs=2, out="sweep"), alone)
    assert_same_numbers(rissim.load_study("sweep"), alone)
    table = pd.read_csv("sweep/summary.csv", converters={"bits": float})
    assert list(table)[:3] == [*VARY, "seed"]
    assert table.bits.tolist() == alone.runs.bits.tolist()
    assert Path("sweep/summary.png").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.slow
def test_a_killed_sweep_resumes_and_redoes_only_what_is_missing(picky):
    words = ["sweep", *SET_SMALL, "--vary=users.initial=2,3", "--seeds=3", f"--controller={picky}"]
    (trouble := Path("trouble2")).write_text("hang")
    with subprocess.Popen([*RISSIM, *words, "--out=sweep"], stderr=subprocess.DEVNULL) as child:
        try:
            wait_until(lambda: trouble.read_text() == "hanging", "the third run")
        finally:
            child.kill()
    assert (len(rissim.load_study("sweep").runs), rissim.load_study("sweep").complete) == (2, False)
    made_ns = {path: path.stat().st_mtime_ns for path in Path("sweep/runs").iterdir()}
    trouble.unlink()
    assert "Resuming: 2 of 6" in command(*words, "--out=sweep").stderr
    assert made_ns == {path: path.stat().st_mtime_ns for path in made_ns}
    unbroken = rissim.sweep(small(), {"users.initial": [2, 3]}, 3, controller=picky)
    assert_same_numbers(rissim.load_study("sweep"), unbroken)


@pytest.mark.slow
def test_a_run_that_fails_in_any_way_fails_alone_and_the_table_says_so(picky):
    said = {
        "raise": "no luck",
        "die": "exited with status 3",
        "crash": "Segmentation fault",
        "exit": "SystemExit(0)",
        "hang": "time limit of 2.0 s",
    }
    for seed, kind in enumerate(said, 1):
        Path(f"trouble{seed}").write_text(kind)
    words = ["sweep", *SET_SMALL, "--vary=users.initial=2", "--seeds=7", f"--controller={picky}"]
    done = command(*words, "--out=sweep", "--time-limit-s=2", status=1)
    assert "from 2 seeds" in done.stdout
    first, *errors, last = rissim.load_study("sweep").runs.error
    assert first == last == ""
    assert [words in error for words, error in zip(said.values(), errors, strict=True)] == [
        True
    ] * 5
    for trouble in Path().glob("trouble*"):
        trouble.unlink()
    assert rissim.sweep(small(), {"users.initial": [2]}, 7, controller=picky, out="sweep").complete


def test_more_seeds_and_values_run_only_what_is_new(alone):
    rissim.sweep(small(), {"ris.count": [3], "users.initial": [3, 1]}, 1, out="sweep")
    made_ns = {path: path.stat().st_mtime_ns for path in Path("sweep/runs").iterdir()}
    counts = []
    grown = rissim.sweep(small(), VARY, 2, out="sweep", progress=lambda *now: counts.append(now))
    assert counts[0] == (2, 8)
    assert made_ns == {path: path.stat().st_mtime_ns for path in made_ns}
    assert_same_numbers(grown, alone)
    assert_same_numbers(rissim.load_study("sweep"), alone)


def test_one_run_of_a_study_can_be_kept_and_repeated(picky):
    study = rissim.sweep(
        small(), {"ris.count": [2, 3]}, [4], controller=picky, out="s", keep_runs=True
    )
    Path("picky.py").unlink()
    kept = rissim.load_result("s/tables/ris.count=3-seed4")
    assert kept.summary()["bits"] == study.runs.bits[1]
    assert_same_log(rissim.simulate("s/points/ris.count=3.toml", seed=4), kept)


def test_a_folder_made_from_other_settings_is_refused(alone):
    alone.save("sweep")
    for arguments, said in (
        ((small({"bs.antennas": 5}), VARY, 2), "bs.antennas"),
        ((small(), VARY, 1), "seeds"),
        ((small(), {"ris.count": [2, 4]}, 2), "the varied keys"),
    ):
        with pytest.raises(rissim.InputError, match=f"other settings .{said}"):
            rissim.sweep(*arguments, out="sweep")
    with filelock.FileLock("sweep/.lock"), pytest.raises(rissim.InputError, match="another sweep"):
        rissim.sweep(small(), VARY, 2, out="sweep")
    assert_same_numbers(rissim.load_study("sweep"), alone)


def test_a_damaged_run_is_named_and_resuming_mends_it(alone):
    alone.save("sweep")
    Path("sweep/runs/point1-seed0.json").write_text('{"summary": {')
    with pytest.raises(rissim.InputError, match=r"point1-seed0\.json: is damaged"):
        rissim.load_study("sweep")
    assert_same_numbers(rissim.sweep(small(), VARY, 2, out="sweep"), alone)


@pytest.mark.parametrize(
    ("vary", "said"),
    [
        ({"ris.cont": [1]}, "ris.count"),
        ({"ris.count": [2, -1]}, "ris.count"),
        ({"controller": ["joint", "jiont"]}, "Did you mean"),
        ({"bs.antennas": range(1, 200), "ris.elements": range(1, 200)}, "10,000"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(vary, said):
    with pytest.raises(rissim.InputError, match=said):
        rissim.sweep(small(), vary, out="sweep")
    assert not Path("sweep").exists()


def test_compared_controllers_meet_the_same_worlds():
    busy = small({"users.arrival_rate_hz": 20, "users.mean_stay_s": 0.1})
    study = rissim.compare(busy, {"none": "no-ris", "mine": rissim.Composed("all-on")}, seeds=3)
    users = study.runs.pivot(index="seed", columns="controller", values="mean_users")
    assert users.none.tolist() == users.mine.tolist()
    assert users.none.nunique() == 3
