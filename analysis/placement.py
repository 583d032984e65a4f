"""How good `rissim.place` is, on seeds that it never saw. docs/planning.md has the figures.

python analysis/placement.py [hot-spot] [munich] [munich-walls] [coverage] [twelve] [--quick]
"""

import itertools
import sys
import time

import numpy as np
from joblib import Parallel, delayed

import rissim
from rissim.results.confidence import difference_interval

HOT_SPOT = {"users.hot_spots": [{"center_m": [90, 60], "radius_m": 25, "share": 0.6}]}
SHORT = {"time.duration_s": 0.06}  # many drops of users say more than long runs
FIRST_SEED, QUICK = 10_000, "--quick" in sys.argv  # which only sees that it runs


def totals(scenario: rissim.Scenario, seeds: range) -> np.ndarray:
    """(2, seeds): bits and joules."""
    found = np.zeros((2, len(seeds)))
    for column, seed in zip(found.T, seeds, strict=True):
        with rissim.Simulation(scenario, seed=seed, overrides=SHORT) as run:
            while not run.done:
                report = run.step()
                column += report.bits, report.energy_j
    return found


def every(scenarios: list[rissim.Scenario], first: int, count: int) -> np.ndarray:
    seeds = range(first, first + (2 if QUICK else count))
    return np.array(Parallel(1 if QUICK else -1)(delayed(totals)(one, seeds) for one in scenarios))


def efficiency(sums: np.ndarray) -> np.ndarray:
    return sums[..., 0, :].sum(axis=-1) / sums[..., 1, :].sum(axis=-1)


def placed(scenario: rissim.Scenario) -> rissim.Scenario:
    started_s = time.perf_counter()
    found = rissim.place(scenario, 3, seeds=2 if QUICK else 32, jobs=1 if QUICK else -1)
    where = found.ris.positions_m if found.ris.use == "all" else found.ris.use
    print(f"  placed {where} in {time.perf_counter() - started_s:.0f} s")
    return found


def against(name: str, ours: rissim.Scenario, rivals: list[rissim.Scenario], seeds: int) -> None:
    """The rivals are thinned to their best few, and those are run again on other seeds."""
    if len(rivals) > 4:
        order = efficiency(every(rivals, FIRST_SEED, seeds // 10)).argsort()
        rivals = [rivals[one] for one in order[-max(4, len(rivals) // 20) :]]
    own, *others = every([ours, *rivals], 2 * FIRST_SEED, seeds)
    best = max(others, key=efficiency)
    lead, low, high = np.array(difference_interval(own, best, 0.95)) / efficiency(best)
    print(
        f"  {efficiency(own) / 1e6:.3f} Mbit/J: {lead:+.1%} ({low:+.1%} to {high:+.1%}) on {name}"
    )


def hot_spot() -> None:
    base = rissim.load_scenario("default", HOT_SPOT)
    rng = np.random.default_rng(0)
    ours = placed(base)
    against("a ring of 3", ours, [rissim.load_scenario(base, {"ris.count": 3})], 200)
    against("the ring of 8", ours, [base], 200)
    places = rng.uniform(-150, 150, (20, 3, 2))
    rivals = [rissim.load_scenario(base, {"ris.positions_m": one}) for one in places]
    against("the best of 20 random placements", ours, rivals, 200)


def subsets(base: rissim.Scenario, most: int, name: str, seeds: int) -> None:
    ours = placed(base)
    rng = np.random.default_rng(0)
    others = [
        one for one in itertools.combinations(range(base.ris.count), 3) if {*one} != {*ours.ris.use}
    ]
    rivals = [
        rissim.load_scenario(base, {"ris.use": one}) for one in rng.permutation(others)[:most]
    ]
    against(name, ours, rivals, seeds)


def coverage() -> None:
    base = rissim.load_scenario("munich-walls")
    rng = np.random.default_rng(0)
    sets = {"none": [], "placed": rissim.place(base, 3, aim="coverage", jobs=-1).ris.use}
    sets |= {f"random {n}": rng.choice(base.ris.count, 3, replace=False) for n in range(20)}
    each_slot = {"seed": FIRST_SEED, "time.duration_s": 0.01, "users.rate_window_s": 0}
    runs = rissim.sweep(base, {"ris.use": sets}, 400, overrides=each_slot, jobs=-1).runs
    outage = runs.groupby("ris.use").outage_fraction.mean()
    random = outage.filter(like="random")
    print(f"  outage: {outage['none']:.2%} with none, {outage['placed']:.2%} with {sets['placed']}")
    print(f"  20 random placements: {random.min():.2%} to {random.max():.2%}")


def twelve() -> None:
    places_m = np.random.default_rng(1).uniform(-140, 140, (12, 2))
    base = rissim.load_scenario("default", HOT_SPOT | {"ris.positions_m": places_m})
    subsets(base, 219, "the best of the other 219", 250)


CASES = {
    "hot-spot": hot_spot,
    "munich": lambda: subsets(rissim.load_scenario("munich"), 19, "the best of the other 19", 400),
    "munich-walls": lambda: subsets(
        rissim.load_scenario("munich-walls"), 20, "the best of 20 random placements", 400
    ),
    "coverage": coverage,
    "twelve": twelve,
}

if __name__ == "__main__":
    for case in ["hot-spot"] if QUICK else sys.argv[1:] or CASES:
        print(case, flush=True)
        CASES[case]()
