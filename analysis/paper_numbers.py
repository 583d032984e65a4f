"""Measures the numbers in docs/paper.md that `rissim paper` does not draw."""

import argparse
import itertools
from typing import Any

import numpy as np
import pandas as pd

import rissim
from rissim.experiments.paper import drops
from rissim.experiments.paper.figures import averaged
from rissim.solvers import paper
from rissim.solvers.paper.multi_user import feasible_start

AT_25 = {"bs.max_power_dbm": 25}
CASES: list[tuple[str, str, dict[str, Any]]] = [
    *(("paper-figures", scheme, {}) for scheme in ("DRIS", "joint", "CRIS", "AFR")),
    ("paper-figures", "AFR", {"relay.half_duplex": True}),
    ("paper-figures", "joint", {"relay.enabled": True}),
    ("paper-figures", "DRIS", AT_25 | {"ris.count": 4, "ris.elements": 12}),
    ("paper-figures", "DRIS", AT_25 | {"ris.count": 12, "ris.elements": 4}),
    *(("paper-table", scheme, {}) for scheme in ("DRIS", "CRIS")),
]


def headline(count: int) -> None:
    print(f"{count} drops: Mbit/J over kept drops, share kept, Mbit/J over all, surfaces on, dBm")
    for base, scheme, settings in CASES:
        scores = drops.score(scheme, drops.scenario_of(scheme, settings, base), range(count))
        row = averaged(pd.DataFrame(scores), "energy_efficiency_bpj")
        kept = row["kept_energy_efficiency_bpj"]
        everyone = row["energy_efficiency_bpj"]
        print(
            f"  {kept / 1e6:.2f} ± {(row['kept_high'] - kept) / 1e6:.2f} "
            f"{row['kept_fraction']:4.0%} {everyone / 1e6:.2f} {row['mean_ris_on']:.2f} "
            f"{10 * np.log10(row['mean_radiated_w']) + 30:.1f}  {base} {scheme} {settings or ''}"
        )


def dual_misses(count: int) -> None:
    """Algorithm 2 from all on, against all 256 vectors at the same phases and power."""
    scenario = rissim.load_scenario("paper-figures")
    shares = []
    vectors = np.array(list(itertools.product((0, 1), repeat=8)))
    for problem in (drops.drop(scenario, seed) for seed in range(count)):
        first = paper.solve_single_user(problem, keep_on=True).solution
        power_w = np.linalg.norm(first.beamformers) ** 2
        direct = problem.direct[0].conj()
        alone = [problem.effective_channel(on, first.phases)[0] - direct for on in np.eye(8)]
        paths = np.array([direct, *alone]) * (power_w / problem.noise_w) ** 0.5
        fixed_w = power_w / problem.pa_efficiency + problem.bs_circuit_w + problem.user_circuit_w
        surface_w = problem.elements * problem.ris_element_w
        snr = np.linalg.norm(paths[0] + vectors @ paths[1:], axis=1) ** 2
        best = (np.log1p(snr) * (snr >= 1) / (fixed_w + vectors @ surface_w)).max()
        shares.append(paper.dual_on_off(paths, first.on, fixed_w, surface_w, 1).history[-1] / best)
    missed = np.array(shares) < 1 - 1e-9
    print(
        f"Algorithm 2 misses the best vector in {missed.sum()} of {count}; worst {min(shares):.4f}"
    )


def penalties(count: int) -> None:
    print(
        f"Algorithm 5 on {count} drops of four users, over joint: from zero phases; from our start"
    )
    for base in ("paper-figures", "default"):
        scenario = rissim.load_scenario(base, {"users.initial": 4})
        problems = [drops.drop(scenario, seed) for seed in range(count)]
        best = [rissim.evaluate(p, rissim.solve(p)).energy_efficiency_bpj for p in problems]
        for penalty in (1e-3, 1e-2, 0.1, 1, 1e3):
            reached = [
                [
                    paper.solve_multi_user(
                        p, feasible_start(p, keep_phases=plain), penalty
                    ).history[-1]
                    for p in problems
                ]
                for plain in (True, False)
            ]
            plain, ours = np.mean(np.divide(reached, best), axis=1)
            print(f"  {base:14} C = {penalty:<6g} {plain:.3f} {ours:.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=2000, help="Algorithm 5 gets one in 200")
    count = parser.parse_args().drops
    headline(count)
    dual_misses(count)
    if count >= 200:
        penalties(count // 200)
