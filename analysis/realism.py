"""Measures the figures of docs/performance.md on links, pilots and networks, on one core.

python analysis/realism.py [--quick] [links] [pilots] [networks]
"""

import argparse
import resource
import time
from dataclasses import replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

import rissim
from rissim.control.built_in import Adaptive
from rissim.model.link import Shannon

FOUR_USERS = {"users.initial": 4, "users.arrival_rate_hz": 0, "users.mean_stay_s": float("inf")}


class OnShannonsCurve:
    """`adaptive`, told that the link is Shannon's at a fixed margin."""

    def __init__(self, margin_db: float) -> None:
        self._inner, self._link = Adaptive(), Shannon(10 ** (margin_db / 10))
        self.reset = self._inner.reset

    def decide(self, seen: rissim.Observation) -> rissim.Decision:
        return self._inner.decide(replace(seen, problem=replace(seen.problem, link=self._link)))


def links(quick: bool) -> None:
    print("Four users on nr, five seeds of 3 s: Mbit/J and outage; then planning on Shannon's")
    print("curve with margins of 0, 2, 4, 6 and 9 dB; then a slot's time over that on shannon")
    noisy = {"csi.error_fraction": 0.1, "users.rate_window_s": 0.1}
    short, seeds = FOUR_USERS | {"time.duration_s": 0.02 if quick else 3}, range(1 if quick else 5)

    def measured(scenario: rissim.Scenario, controller: Any) -> tuple[str, float]:
        started_s = time.process_time()
        runs = [rissim.simulate(scenario, controller, seed).summary() for seed in seeds]
        time_s, total = time.process_time() - started_s, pd.DataFrame(runs).sum()
        outage = total.outage_fraction / len(runs)
        return f"{total.bits / total.energy_j / 1e6:.3f} {outage:.2%}", time_s

    for base, own in (("default", {}), ("default", noisy), ("umi", {})):
        ideal = rissim.load_scenario(base, short | own)
        real = rissim.load_scenario(ideal, {"link.model": "nr"})
        rivals = [measured(real, OnShannonsCurve(db))[0] for db in (0, 2, 4, 6, 9)]
        (ours, time_s), ideal_s = measured(real, "adaptive"), measured(ideal, "adaptive")[1]
        print(f"  {base} {own}: {ours}; {', '.join(rivals)}; {time_s / ideal_s:.2f}")


def pilots(quick: bool) -> None:
    print("Four standing users, 12 seeds of 1.5 s; for blocks of 200, 1,000 and 10,000 symbols:")
    print("  adaptive's efficiency over joint's with given channels, its outage, and a slot's time")
    print("  over adaptive's with given channels")
    standing = {"mobility.model": "static", "users.rate_window_s": 0.1}
    short = FOUR_USERS | standing | {"time.duration_s": 0.02 if quick else 1.5}

    def measured(scenario: rissim.Scenario, controller: str) -> tuple[float, float, float]:
        started_s, seeds = time.process_time(), range(100, 101 if quick else 112)
        runs = pd.DataFrame([rissim.simulate(scenario, controller, s).summary() for s in seeds])
        time_s = time.process_time() - started_s
        return runs.bits.sum() / runs.energy_j.sum(), runs.outage_fraction.mean(), time_s

    rician, free = {"fading.model": "rician"}, {"users.min_rate_bps": 0}
    for base, own in (("default", {}), ("default", rician), ("umi", {}), ("umi", free)):
        given = rissim.load_scenario(base, short | own)
        best_bpj, given_s, cells = measured(given, "joint")[0], measured(given, "adaptive")[2], []
        for symbols in (200, 1000, 10_000):
            paid = rissim.load_scenario(
                given, {"csi.model": "pilots", "csi.block_symbols": symbols}
            )
            bpj, outage, time_s = measured(paid, "adaptive")
            cells.append(f"{bpj / best_bpj:.1%} {outage:.1%} {time_s / given_s:.1f}")
        print(f"  {base} {own}, {best_bpj / 1e6:.2f} Mbit/J: {'; '.join(cells)}")


def networks(quick: bool) -> None:
    print("umi in three sectors, ten users a cell: a slot's time after the first ten; peak memory")
    for surfaces, rings in [(0, 1)] if quick else [(0, 1), (0, 2), (4, 1), (4, 2)]:
        cells, slots = 21 if rings == 1 else 57, 1 if quick else 20
        settings = FOUR_USERS | {
            "network.rings": rings,
            "network.sectors": 3,
            "users.initial": 10 * cells,
            "users.rate_window_s": 0.2,
            "ris.count": surfaces,
        }
        with rissim.Simulation(
            "umi", overrides=settings | ({"ris.elements": 64} if surfaces else {})
        ) as simulation:
            for slot in range(-1 if quick else -10, slots):
                if slot == 0:
                    started_s = time.process_time()
                simulation.step()
            slot_ms = 1e3 * (time.process_time() - started_s) / slots
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"  {cells} cells, {surfaces} surfaces each: {slot_ms:.0f} ms, {peak_mb:.0f} MB")


def main() -> None:
    sections = {section.__name__: section for section in (links, pilots, networks)}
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
