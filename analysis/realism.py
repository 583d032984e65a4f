"""Measures the figures of docs/performance.md on gains, links, pilots, schedulers and sleep.

python analysis/realism.py [--quick] [SECTION ...]
"""

import argparse
import time
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rissim
from rissim.control.built_in import Adaptive
from rissim.model.link import Shannon

FOUR_USERS = {"users.initial": 4, "users.arrival_rate_hz": 0, "users.mean_stay_s": float("inf")}


class OnShannonsCurve:
    """`adaptive`, told that the link is Shannon's at a fixed margin."""

    def __init__(self, margin_db: float) -> None:
        self._inner = Adaptive()
        self._link = Shannon(10 ** (margin_db / 10))
        self.reset = self._inner.reset

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        return self._inner.decide(replace(seen, problem=replace(seen.problem, link=self._link)))


def links(quick: bool) -> None:
    print("Four users on nr, five seeds of 3 s: Mbit/J and outage; then planning on Shannon's")
    print("curve with margins of 0, 2, 4, 6 and 9 dB; then a slot's time over that on shannon")
    noisy = {"csi.error_fraction": 0.1, "users.rate_window_s": 0.1}
    short = FOUR_USERS | {"time.duration_s": 0.02 if quick else 3}
    seeds = range(1 if quick else 5)

    def measured(scenario: rissim.Scenario, controller: Any) -> tuple[str, float]:
        started_s = time.process_time()
        runs = [rissim.simulate(scenario, controller, seed).summary() for seed in seeds]
        time_s = time.process_time() - started_s
        total = pd.DataFrame(runs).sum()
        outage = total.outage_fraction / len(runs)
        return f"{total.bits / total.energy_j / 1e6:.3f} {outage:.2%}", time_s

    for base, own in (("default", {}), ("default", noisy), ("umi", {})):
        ideal = rissim.load_scenario(base, short | own)
        real = rissim.load_scenario(ideal, {"link.model": "nr"})
        rivals = [measured(real, OnShannonsCurve(db))[0] for db in (0, 2, 4, 6, 9)]
        (ours, time_s) = measured(real, "adaptive")
        ideal_s = measured(ideal, "adaptive")[1]
        print(f"  {base} {own}: {ours}; {', '.join(rivals)}; {time_s / ideal_s:.2f}")


def pilots(quick: bool) -> None:
    print("Four standing users, 12 seeds of 1.5 s; for blocks of 200, 1,000 and 10,000 symbols:")
    print("  adaptive's efficiency over joint's with given channels, its outage, and a slot's time")
    print("  over adaptive's with given channels")
    standing = {"mobility.model": "static", "users.rate_window_s": 0.1}
    short = FOUR_USERS | standing | {"time.duration_s": 0.02 if quick else 1.5}

    def measured(scenario: rissim.Scenario, controller: str) -> tuple[float, float, float]:
        started_s = time.process_time()
        seeds = range(100, 101 if quick else 112)
        runs = pd.DataFrame([rissim.simulate(scenario, controller, s).summary() for s in seeds])
        time_s = time.process_time() - started_s
        return runs.bits.sum() / runs.energy_j.sum(), runs.outage_fraction.mean(), time_s

    rician = {"fading.model": "rician"}
    free = {"users.min_rate_bps": 0}
    for base, own in (("default", {}), ("default", rician), ("umi", {}), ("umi", free)):
        given = rissim.load_scenario(base, short | own)
        best_bpj = measured(given, "joint")[0]
        given_s = measured(given, "adaptive")[2]
        cells = []
        for symbols in (200, 1000, 10_000):
            paid = rissim.load_scenario(
                given, {"csi.model": "pilots", "csi.block_symbols": symbols}
            )
            bpj, outage, time_s = measured(paid, "adaptive")
            cells.append(f"{bpj / best_bpj:.1%} {outage:.1%} {time_s / given_s:.1f}")
        print(f"  {base} {own}, {best_bpj / 1e6:.2f} Mbit/J: {'; '.join(cells)}")


def gain(quick: bool) -> None:
    print("adaptive against a site with no surfaces: four users, 20 seeds of 10 s")
    print("  Mbit/J of each; their ratio; user-slots under 1 Mbit/s of each; W radiated by each")
    free = {"users.min_rate_bps": 0}
    clear = {"blockage.fraction": 0}
    cases = {"default": {}, "no minimum rate": free, "no blockage": clear, "neither": free | clear}
    short = FOUR_USERS | {"time.duration_s": 0.02 if quick else 10}
    seeds = 2 if quick else 20

    def measured(settings: dict[str, Any], seed: int) -> list[float]:
        run = rissim.simulate("default", seed=seed, overrides=short | settings)
        total = run.summary()
        slow = (run.users.rate_bps < 0.9999e6).mean()
        radiated_w = total["energy_tx_j"] * run.scenario.bs.pa_efficiency / total["duration_s"]
        return [total["bits"], total["energy_j"], slow, radiated_w]

    for name, settings in cases.items():
        sites = settings, settings | {"ris.use": []}
        runs = np.array([[measured(site, seed) for site in sites] for seed in range(seeds)])
        # The interval is a paired bootstrap over the seeds.
        sums = runs[np.random.default_rng(0).integers(seeds, size=(4000, seeds))].sum(axis=1)
        ratios = np.divide(*(sums[..., 0] / sums[..., 1]).T)
        (bits, joules, slow, radiated_w) = runs.mean(0).T
        (low, high) = np.quantile(ratios, [0.025, 0.975])
        ours, bare = bits / joules / 1e6
        print(
            f"  {name:16} {ours:.2f} {bare:.2f}; {ours / bare:.2f} ({low:.2f} to {high:.2f}); "
            f"{slow[0]:.1%} {slow[1]:.1%}; {radiated_w[0]:.1f} {radiated_w[1]:.1f}"
        )


def schedulers(quick: bool) -> None:
    print("busy, five seeds of 10 s: Mbit/J, dropped, outage, mean delay in ms")
    names = ["efficient", "round-robin", "proportional-fair", "max-weight"]
    short = {"time.duration_s": 0.03 if quick else 10}
    key = "controller.options.scheduler"
    study = rissim.sweep("busy", {key: names}, 5, overrides=short, jobs=1 if quick else -1)
    table = rissim.analysis.study_intervals(study).pivot(index=key, columns="metric").estimate
    for name, row in table.iterrows():
        print(
            f"  {name:18} {row.energy_efficiency_bpj / 1e6:.3f} {row.drop_fraction:.4f} "
            f"{row.outage_fraction:.4f} {1e3 * row.mean_delay_s:5.1f}"
        )


def sleep(quick: bool) -> None:
    print("nr-sleep, three seeds of 10 s: watts, dropped, mean delay in ms")
    never = {"bs.sleep_power_w": "never", "bs.sleep_states": []}
    cases = {"never": never, "between slots only": {"bs.sleep_states": []}, "all states": {}}
    short = {"time.duration_s": 0.01 if quick else 10}
    scenarios = {name: rissim.load_scenario("nr-sleep", short | own) for name, own in cases.items()}
    study = rissim.sweep("nr-sleep", {"scenario": scenarios}, 3, jobs=1 if quick else -1)
    table = (
        rissim.analysis.study_intervals(study).pivot(index="scenario", columns="metric").estimate
    )
    for name, row in table.iterrows():
        print(
            f"  {name:18} {row.mean_power_w:6.1f} {row.drop_fraction:.4f} "
            f"{1e3 * row.mean_delay_s:5.1f}"
        )


def main() -> None:
    sections = {section.__name__: section for section in (gain, links, pilots, schedulers, sleep)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    for base in ("default", "umi"):  # loads the kernels
        rissim.simulate(base, overrides={"time.duration_s": 0.1})
    with threadpool_limits(1):
        for name in arguments.sections or sections:
            sections[name](arguments.quick)


if __name__ == "__main__":
    main()
