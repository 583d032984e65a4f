import numpy as np
import pytest

from rissim.planning.service.findings import saving_kwh
from rissim.planning.service.target import Limit
from rissim.planning.service.years import Year, at_target
from rissim.results.confidence import ratio_estimate

LIMIT = Limit("drop_fraction", 0.05)
SEEDS = 10


def year(rng, world, kwh, dropped):
    """`world` is what the seeds share between options, and the rest is each run's own noise."""
    energy = kwh + 5 * world + rng.normal(0, 0.3, SEEDS)
    drops = dropped + 0.01 * world + rng.normal(0, 0.01, SEEDS)
    estimates = [ratio_estimate(one, np.ones(SEEDS)) for one in (energy, drops)]
    return Year({}, estimates[0], {LIMIT: estimates[1:]}, 0.0)


def test_two_copies_differ_by_an_interval_that_holds_zero_95_times_in_100():
    """Most of the error here is in where each copy meets the target, and not in its energy."""
    rng = np.random.default_rng(0)
    holds = []
    for _ in range(1000):
        world = rng.normal(size=SEEDS)
        copies = [at_target(year(rng, world, 110, 0.02), year(rng, world, 100, 0.09)) for _ in "ab"]
        saved = saving_kwh(*copies).interval()
        holds.append(saved.low < 0 < saved.high)
    assert np.mean(holds) == pytest.approx(0.95, abs=0.02)


def test_the_energy_at_the_target_is_covered_95_times_in_100():
    rng = np.random.default_rng(1)
    true_kwh = np.interp(0.05, [0.02, 0.09], [110, 100])
    holds = []
    for _ in range(1000):
        world = rng.normal(size=SEEDS)
        found = at_target(year(rng, world, 110, 0.02), year(rng, world, 100, 0.09)).kwh.interval()
        holds.append(found.low < true_kwh < found.high)
    assert np.mean(holds) == pytest.approx(0.95, abs=0.02)
