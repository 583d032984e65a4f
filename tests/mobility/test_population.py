import math
from pathlib import Path

import numpy as np
import pytest
import simpy
from scipy import stats

import making
from rissim import InputError, ScenarioWarning, simulate
from rissim.mobility.load import LoadProfile
from rissim.mobility.population import Population
from rissim.model.clock import ticks

COARSE = {"time.slot_s": 1, "time.coherence_s": 1e6, "ris.count": 0, "bs.antennas": 1}


def run(*layers):
    return simulate(making.small(COARSE, *layers), making.Idle())


def test_mean_users_obeys_littles_law_and_arrivals_are_poisson():
    result = run({"time.duration_s": 6000, "users.arrival_rate_hz": 0.8, "users.mean_stay_s": 5})
    assert result.summary()["mean_users"] == pytest.approx(0.8 * 5, rel=0.06)  # three sigma
    times_s = result.events.pivot_table("time_s", "id", "kind").dropna()
    assert stats.kstest(times_s.departure - times_s.arrival, "expon", (0, 5)).pvalue > 0.01
    assert stats.kstest(np.diff(np.sort(times_s.arrival)), "expon", (0, 1 / 0.8)).pvalue > 0.01


def test_arrivals_follow_the_profile():
    load = {"load.profile": [1, 0, 0.25, 0.5], "load.period_s": 100, "users.initial": 0}
    events = run(
        load, {"time.duration_s": 2000, "users.arrival_rate_hz": 2, "users.mean_stay_s": 1}
    ).events
    counts = np.bincount((events.time_s[events.kind == "arrival"] % 100 // 25).astype(int))
    assert counts == pytest.approx([1000, 0, 250, 500], rel=0.15)


def test_blockage_has_its_share_and_spell_length():
    scenario = making.small(making.CLOSED, {"blockage.fraction": 0.25, "users.initial": 20})
    population, blocked = (
        Population(env := simpy.Environment(), scenario, lambda *_: None),
        [],
    )
    for step in range(1, 10_000):
        env.run(ticks(step * 0.1))
        blocked.append([user.blocked for user in population.present.values()])
    assert np.mean(blocked) == pytest.approx(0.25, abs=0.02)
    assert 0.1 * np.sum(blocked) / (
        np.diff(np.array(blocked, int), axis=0) == 1
    ).sum() == pytest.approx(4, rel=0.1)


def test_walkers_keep_their_speed_and_the_area():
    users = run(making.CLOSED, {"time.duration_s": 1500}).users
    steps_m = np.hypot(*users.groupby("user")[["x_m", "y_m"]].diff().dropna().to_numpy().T)
    assert steps_m.max() <= 1.5
    assert np.quantile(steps_m, 0.02) >= 0.5
    assert 100 < users[["x_m", "y_m"]].abs().max(axis=None) <= 150


def test_a_hot_spot_holds_its_share():
    spot = {"users.hot_spots": [{"center_m": [100, -50], "radius_m": 5, "share": 0.3}]}
    users = run(making.CLOSED, spot, {"time.duration_s": 1, "users.initial": 900}).users
    assert (np.hypot(users.x_m - 100, users.y_m + 50) <= 5).mean() == pytest.approx(0.3, abs=0.05)


def profile(text, encoding="utf-8"):
    Path("load.csv").write_bytes(text.encode(encoding))
    return LoadProfile.of(
        making.small({"load.file": "load.csv", "load.period_s": 24, "users.arrival_rate_hz": 2})
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("hour,factor\n6,0.5\n18.5,1\n", "utf-8"),
        ("My day\r\n\r\nFactor;Hour\r\n1;18,5\r\n;\r\n0,5;6\r\n", "utf-16"),
        ("time,load\n06:00,50%\n18:30,100%", "utf-8-sig"),
        ("time_s\tarrival_rate_hz\n6\t1\n18.5\t2\n", "utf-8"),
    ],
)
def test_profiles_as_people_save_them(text, encoding):
    with pytest.warns(ScenarioWarning, match="does not cover the run's start"):
        found = profile(text, encoding)
    assert [found.rate_hz(time_s) for time_s in (0, 6, 18.4, 18.5, 31)] == pytest.approx(
        [2, 1, 1, 2, 1]
    )


@pytest.mark.parametrize("row", ["3,lots", "3,-1", "25,1", "0,2", "3,0,5", f"3,{math.nan}"])
def test_a_broken_profile_names_its_line(row):
    with pytest.raises(InputError, match=r"load\.csv, line 3"):
        profile(f"hour,factor\n0,1\n{row}\n")
