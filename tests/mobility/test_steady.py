import numpy as np
import pytest

import making
import rissim
from rissim.mobility.load import LoadProfile
from rissim.mobility.steady import steady_loads


def rates_hz(scenario):
    loads = steady_loads(scenario)
    steady = [LoadProfile.of(rissim.load_scenario(scenario, one.overrides)) for one in loads]
    return np.array([one.share for one in loads]), steady


def test_a_few_levels_are_each_run_for_their_share_of_the_day():
    scenario = making.small({"users.arrival_rate_hz": 10, "load.profile": [2, 0, 1, 2, 2]})
    shares, steady = rates_hz(scenario)
    assert shares == pytest.approx([0.2, 0.2, 0.6])
    assert [one.rate_hz(0) for one in steady] == pytest.approx([0, 10, 20])


@pytest.mark.parametrize("seed", range(5))
def test_the_loads_keep_the_days_mean_and_end_with_its_busy_hour(seed):
    factors = np.random.default_rng(seed).random(96)
    scenario = making.small({"users.arrival_rate_hz": 1, "load.profile": factors})
    shares, steady = rates_hz(scenario)
    levels = [one.rate_hz(0) for one in steady]
    assert shares @ levels == pytest.approx(factors.mean())
    assert levels[-1] == pytest.approx(np.sort(factors)[-4:].mean())
    assert levels == sorted(levels)


def test_each_cell_keeps_its_own_mean_load():
    scenario = rissim.load_scenario("munich-city")
    shares, steady = rates_hz(scenario)
    by_cell_hz = shares @ np.vstack([one.cell_rates_hz for one in steady])
    assert by_cell_hz == pytest.approx(LoadProfile.of(scenario).cell_rates_hz.mean(axis=0))


def test_a_steady_run_starts_with_a_poisson_number_of_users():
    keys = {"users.arrival_rate_hz": 4, "users.mean_stay_s": 2, "load.profile": [1, 0.25]}
    scenario = making.small(keys, {"load.steady": [0, 0.5], "ris.count": 0})
    counts = [len(rissim.Simulation(scenario, making.Idle, seed).user_ids) for seed in range(150)]
    assert np.mean(counts) == pytest.approx(2, abs=0.3)
    assert np.var(counts) == pytest.approx(2, abs=0.7)


@pytest.mark.parametrize("span", [[0.5], [0.5, 0.5], [0, 2]])
def test_a_span_must_rise_within_the_day(span):
    with pytest.raises(rissim.InputError, match=r"load\.steady: must be \[from, to\]"):
        making.small({"load.steady": span})
