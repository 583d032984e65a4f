"""Monte Carlo drops (independent slots), and each scheme's efficiency and rate on them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rissim.control.registry import solve
from rissim.engine.world import World
from rissim.model import Problem, evaluate
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import dbm_to_w
from rissim.scenario import Scenario, load_scenario
from rissim.solvers.paper import align_phases

# Each scheme's controller. CRIS and AFR also change the scenario.
SCHEMES = {"DRIS": "paper", "EXH-DRIS": "paper", "CRIS": "paper", "AFR": "all-on", "joint": "joint"}
STARTS = ("all phases 0", "alternating 0 and π", "random", "random, another")


class Score(NamedTuple):
    """A scheme's result on one drop. An infeasible drop has efficiency 0."""

    energy_efficiency_bpj: float
    sum_rate_bps: float
    feasible: bool
    kept: bool  # the public MATLAB code keeps drops that can reach 1 Mbit/s at 10 dBm
    ris_on: int
    radiated_w: float


def drop(scenario: Scenario, seed: int) -> Problem:
    """The first slot of a run with this seed."""
    world = World(scenario.model_copy(update={"seed": seed}))
    world.observe()
    return world.cells[0].estimate


def scenario_of(scheme: str, settings: Mapping[str, Any], base: str = "paper-figures") -> Scenario:
    scenario = load_scenario(base, settings)
    central = {
        "ris.positions_m": [[scenario.ris.ring_radius_m, 0]],
        "ris.elements": scenario.ris_elements.sum(),
    }
    return load_scenario(scenario, {"CRIS": central, "AFR": {"relay.enabled": True}}.get(scheme))


def score(
    scheme: str,
    scenario: Scenario,
    seeds: Sequence[int],
    starts: int = 1000,
    for_rate: bool = False,
) -> list[Score]:
    """Score a scheme on each drop. With `for_rate`, it maximises sum rate instead of efficiency."""
    options = {"starts": starts} if scheme == "EXH-DRIS" else {}
    scores = []
    with threadpool_limits(1):
        for seed in seeds:
            problem = drop(scenario, seed)
            # With a huge fixed power, maximising efficiency is maximising rate.
            posed = replace(problem, bs_circuit_w=1e9) if for_rate else problem
            decision = solve(posed, SCHEMES[scheme], seed=seed, **options)
            outcome = evaluate(problem, decision)
            scores.append(
                Score(
                    outcome.energy_efficiency_bpj * outcome.feasible,
                    float(outcome.rates_bps.sum()),
                    outcome.feasible,
                    _is_kept(problem),
                    int(decision.on.sum()),
                    outcome.power_tx_w * problem.pa_efficiency,
                )
            )
    return scores


def convergence(scenario: Scenario, seed: int, iterations: int) -> Array:
    """(starts, 1 + iterations): Algorithm 1's channel gain, relative to `joint`'s with all on."""
    problem = drop(scenario, seed)
    rng = stream(seed, "starts")
    count = problem.element_count
    on = np.ones(problem.ris_count, bool)
    best = align_phases(problem, on, solve(problem, "all-on").phases, iterations=0).history[0]
    starts = [np.zeros(count), np.pi * np.arange(count), *rng.uniform(0, 2 * np.pi, (2, count))]
    histories = [align_phases(problem, on, phases, -1.0, iterations).history for phases in starts]
    return np.array(histories) / best


def _is_kept(problem: Problem) -> bool:
    if problem.user_count != 1 or problem.relay is not None:
        return True
    on = np.ones(problem.ris_count, bool)
    gain = align_phases(problem, on, np.zeros(problem.element_count)).history[-1]
    return bool(problem.link.rate_bps(gain * dbm_to_w(10), problem.bandwidth_hz) >= 1e6)
