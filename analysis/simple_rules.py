"""Pits `adaptive` against simple rules on random, ordinary scenarios, and prints its worst losses.

    python analysis/simple_rules.py [--count 100] [--first 0] [--jobs -1]

A rule wins a scenario if it is 3% more efficient with no worse service, or misses 2 points less at
no worse efficiency. The miss is the share of bits dropped with packets, and else the outage.
"""

import argparse
import random
import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import rissim

Settings = dict[str, Any]
Score = tuple[float, float]  # Mbit/J, and the miss
DEEP = {"name": "deep", "power_w": 0.5, "wake_s": 0.02, "wake_j": 0.1}


def draw(seed: int) -> tuple[str, Settings]:
    """A base scenario and its changes."""
    rng = random.Random(seed)
    pick = rng.choice
    base = rng.choice(["default", "default", "switching", "umi"])
    antennas = pick([1, 2, 4, 8, 8])
    scale = 5 if base == "umi" else 1
    users = pick([1, 2, 4, 4, 8, 14, 24])
    window_s = pick([0.02, 0.05, 0.1, 0.1, 0.2])
    load = pick([0.3, 1, 2, 4]) * min(antennas / users, 1)  # bit/s/Hz a user
    settings: Settings = {
        "time.duration_s": 1,
        "bs.antennas": antennas,
        "users.initial": users,
        "users.arrival_rate_hz": users / 20,
        "users.min_rate_bps": 1e6 * scale * load,
        "users.rate_window_s": window_s if users > antennas or rng.random() < 0.5 else 0,
        "ris.count": pick([2, 4, 8]),
    }
    if rng.random() < 0.5:
        settings |= {
            "traffic.model": "packets",
            "traffic.rate_bps": 1e6 * scale * load,
            "traffic.max_delay_s": window_s,
            "users.rate_window_s": window_s,
        }
        settings |= pick([{}, {}, {"bs.sleep_power_w": 2}, {"bs.sleep_states": [DEEP]}])
    if base == "umi":
        settings["ris.elements"] = 256
    stale = {"fading.doppler": True, "csi.delay_blocks": 1, "time.coherence_s": 0.01}
    for chance, options in (
        (0.25, [{"ris.switch_energy_j": 0.5}, {"ris.wake_delay_s": 0.1}]),
        (0.2, [{"ris.controller_power_w": 2}, {"ris.phase_bits": 2}]),
        (0.3, [{"csi.error_fraction": 0.1}, stale, stale | {"mobility.max_speed_mps": 10}]),
        (0.1, [{"csi.pilots_per_element": 10, "csi.pilots_per_user": 50}]),
        (0.3, [{"blockage.fraction": 0.1}, {"bs.max_power_dbm": 30}, {"fading.model": "rician"}]),
    ):
        settings |= pick(options) if rng.random() < chance else {}
    signals = random.Random(f"ssb {seed}")  # its own stream leaves the other draws as they are
    if signals.random() < 0.4:
        settings["bs.ssb_period_s"] = signals.choice([0.02, 0.04, 0.08, 0.16])
    links = [{"link.model": "nr"}, {"link.gap_db": 3, "link.max_bits_per_symbol": 7.4}]
    later = random.Random(f"links {seed}")  # a stream of its own keeps the draws above
    settings |= later.choice(links) if later.random() < 0.3 else {}
    if later.random() < 0.2 and not any(key.startswith("csi.") for key in settings):
        settings |= {"csi.model": "pilots", "csi.block_symbols": later.choice([500, 5000, 0])}
    if later.random() < 0.15:
        settings["ris.kind"] = "active"
    if later.random() < 0.1 and users <= 8:
        settings |= {"network.sites_m": [[-80, 0], [80, 0]], "users.rate_window_s": window_s}
    if later.random() < 0.15:
        settings["ris.use"] = later.sample(range(settings["ris.count"]), settings["ris.count"] // 2)
    return base, settings


class FixedSurfaces:
    """An on-off rule: the `count` surfaces that serve the first slot's weak users best."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.on = None

    def __call__(self, seen: rissim.Observation) -> Any:
        if self.on is None:
            problem = seen.problem
            paths = abs(problem.ris_user) * np.linalg.norm(problem.bs_ris, axis=1)
            added = paths.reshape(problem.user_count, problem.ris_count, -1).sum(axis=2) ** 2
            gains = problem.antenna_count * (abs(problem.direct) ** 2).sum(axis=1, keepdims=True)
            self.on = np.zeros(problem.ris_count, bool)
            for _ in range(min(self.count, problem.ris_count)):
                best = (np.log(gains + added).sum(axis=0) - 1e9 * self.on).argmax()
                self.on[best] = True
                gains = gains + added[:, [best]]
        return self.on


def one_user(seen: rissim.Observation) -> Any:
    """A scheduler: the user with the oldest packet, or with the least in its window."""
    has_queues = np.isfinite(seen.backlog_bits[0])
    need = seen.oldest_age_s + 1e-12 * seen.backlog_bits if has_queues else -seen.window_bits
    return np.arange(len(need)) == need.argmax()


class Timer:
    """Silent until the oldest packet's last slot; then sends until the queues are empty."""

    def reset(self, context: rissim.Context) -> None:
        scenario = context.scenario
        self.slot_s = scenario.time.slot_s
        self.sending = False
        self.wait_s = scenario.traffic.max_delay_s - 1.001 * self.slot_s
        self.rest = rissim.Composed(on_off=FixedSurfaces(1))

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        problem = seen.problem
        oldest_s = seen.oldest_age_s.max(initial=0)
        self.sending = oldest_s >= self.wait_s or (self.sending and oldest_s > 0)
        if not self.sending:
            return replace(rissim.Decision.idle(problem), on=seen.ris_on)
        slots = np.arange(1, seen.due_bits.shape[1] + 1)
        pace_bps = (seen.due_bits / slots).max(axis=1) / self.slot_s
        return rissim.solve(replace(problem, min_rate_bps=pace_bps), self.rest)


def rules(scenario: rissim.Scenario) -> dict[str, Any]:
    found: dict[str, Any] = {name: name for name in ("joint", "all-on", "no-ris")}
    found |= {f"{n} fixed": rissim.Composed(on_off=FixedSurfaces(n)) for n in (1, 3)}
    users = scenario.users.initial
    antennas = scenario.bs.antennas
    if users > 1:
        found["one user"] = f"adaptive(scheduler='{__file__}:one_user')"
    if users > antennas:
        names = ("round-robin", "proportional-fair", "max-weight")
        found |= {name: f"adaptive(scheduler={name})" for name in names}
    if scenario.csi.model == "pilots":
        found |= {f"groups of {size}": f"adaptive(group={size})" for size in (1, 16, "inf")}
    can_sleep = scenario.traffic.model == "packets" and scenario.bs.sleep_power_w != "never"
    if can_sleep and users <= antennas:  # beyond that it takes minutes
        found["timer"] = Timer()
    return found


def play(seed: int, quick: bool = False) -> dict[str, Score]:
    base, settings = draw(seed)
    scenario = rissim.load_scenario(base, settings | ({"time.duration_s": 0.02} if quick else {}))
    miss = "drop_fraction" if scenario.traffic.model == "packets" else "outage_fraction"
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        runs = {
            name: rissim.simulate(scenario, controller, seed).summary()
            for name, controller in ({"adaptive": "adaptive"} | rules(scenario)).items()
        }
    return {name: (run["energy_efficiency_bpj"] / 1e6, run[miss]) for name, run in runs.items()}


def loss(ours: Score, theirs: Score) -> float:
    """Above 1 if the rule wins."""
    efficiency = theirs[0] / max(ours[0], 1e-12) - 1
    service = ours[1] - theirs[1]
    return max(efficiency / 0.03 * (service >= 0), service / 0.02 * (efficiency >= 0))


def describe(size: float, seed: int, name: str, ours: Score, theirs: Score) -> str:
    figures = "{:.3f} Mbit/J, {:.1%} missed; {} {:.3f}, {:.1%}".format(*ours, name, *theirs)
    return f"{'LOST' if size > 1 else 'held'} {seed}: {figures}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first scenario's seed")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    given = parser.parse_args()
    seeds = range(given.first, given.first + (3 if given.quick else given.count))
    jobs = 1 if given.quick else given.jobs
    played = Parallel(jobs, return_as="generator")(
        delayed(play)(seed, given.quick) for seed in seeds
    )
    worst = []
    for seed, scores in zip(seeds, played, strict=True):
        ours = scores.pop("adaptive")
        name = max(scores, key=lambda name: loss(ours, scores[name]))
        worst.append((loss(ours, scores[name]), seed, name, ours, scores[name]))
        print(describe(*worst[-1]), file=sys.stderr)
    lost = sum(size > 1 for size, *_ in worst)
    print(f"A rule wins {lost} of {len(worst)} scenarios. The worst for adaptive:")
    for entry in sorted(worst, reverse=True)[: max(lost, 5)]:
        print(f"{describe(*entry)}\n    {draw(entry[1])}")


if __name__ == "__main__":
    main()
