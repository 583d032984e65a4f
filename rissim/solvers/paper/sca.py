"""Several users: successive convex approximation of the phases, and of the beamformers.

Both start from a feasible decision and never return a worse one. Users who get nothing at the
start stay unserved, because the linearisation at an SINR of zero has no slope.
"""

import math
from typing import Any

import numpy as np

from rissim.model import Decision, Outcome, Problem, evaluate
from rissim.model.arrays import Array
from rissim.model.evaluator import airtime
from rissim.model.link import shannon_nats, shannon_sinr
from rissim.model.sinr import signal_and_interference
from rissim.solvers.paper import convex
from rissim.solvers.paper.record import CONVERGED, OUT_OF_ITERATIONS, SOLVER_FAILED, Iterated

DEFAULT_PENALTY = 0.1  # docs/paper.md has the measurement
_TOLERANCE = 1e-3  # iterations stop at a relative gain below this
_LEAST_SINR = 1e-6  # a user below this counts as unserved
_MOST_GROWTH = 100.0  # of an SINR or the power in one step, which keeps the problem well scaled


def sca_phases(
    problem: Problem, start: Decision, penalty: float = DEFAULT_PENALTY, iterations: int = 10
) -> Iterated[Decision]:
    """Penalty SCA, with C = `penalty`. The history is sum_k log2(1 + SINR_k) + C sum(|s|^2 - 1).

    With a small C some |s| end below 1, so each iterate is put back on the unit circle and the
    best feasible one is kept.

    Args:
        problem: The slot.
        start: A feasible decision to begin from.
        penalty: The paper's C.
        iterations: The most to make.
    """
    best = start
    outcome = evaluate(problem, start)
    users = np.flatnonzero(outcome.sinr > _LEAST_SINR)
    used = np.flatnonzero(np.repeat(start.on & problem.ready, problem.elements))
    beams = start.beamformers[:, users] / math.sqrt(problem.noise_w)
    # User k receives (t[k, i] @ s + direct[k, i]) from beam i.
    t = problem.ris_user[users][:, None, used].conj() * (problem.bs_ris[used] @ beams).T
    direct = problem.direct[users].conj() @ beams
    s = np.exp(1j * start.phases[used])
    own = np.eye(len(users), dtype=bool)
    ceilings = _sinr_for(problem, start.on, problem.max_rate_bps[users])

    def penalised(s: Array) -> float:
        signal, interference = signal_and_interference(t @ s + direct, own)
        rates = shannon_nats(np.minimum(signal / (interference + 1), ceilings)) / math.log(2)
        return float(problem.weights[users] @ rates + penalty * (abs(s) ** 2 - 1).sum())

    history = [penalised(s)]
    for _ in range(iterations if len(users) and len(used) else 0):
        received = t @ s + direct
        signal, interference = signal_and_interference(received, own)
        beta = interference + 1
        # Leaks are ordered by interferer, then by the user they reach.
        leak, leak_direct = (
            (array.T / np.sqrt(beta))
            .T[~own]
            .reshape(len(users), len(users) - 1, size)
            .swapaxes(0, 1)
            for array, size in ((t, len(used)), (direct, 1))
        )
        found = convex.solve_phases(
            len(users),
            len(used),
            _rate_values(problem, start.on, users, signal / beta)
            | {
                "signal": convex.real_rows(t[own] / received[own][:, None])[0],
                "signal_direct": (direct[own] / received[own]).real,
                "leak": np.vstack(convex.real_rows(leak.reshape(-1, len(used)))),
                "leak_direct": np.r_[leak_direct.real.ravel(), leak_direct.imag.ravel()],
                "noise": 1 / beta,
                "penalty": 2 * penalty * math.log(2) * np.r_[s.real, s.imag],
            },
        )
        if found is None:
            return Iterated(_one_more_failure(best), history, SOLVER_FAILED)
        s = found / np.maximum(abs(found), 1)
        if (value := penalised(s)) <= history[-1]:
            break
        history.append(value)
        phases = start.phases.copy()
        phases[used] = np.angle(s)
        trial = Decision(start.on, phases, start.beamformers, start.solver_failures)
        if _improves(scored := evaluate(problem, trial), outcome):
            best = trial
            outcome = scored
        if value - history[-2] < _TOLERANCE * abs(value):
            break
    return Iterated(best, history, CONVERGED if len(history) <= iterations else OUT_OF_ITERATIONS)


def sca_beams(problem: Problem, start: Decision, iterations: int = 30) -> Iterated[Decision]:
    """SCA, with Dinkelbach's method for each approximation. The history is in bit/J.

    Args:
        problem: The slot.
        start: A feasible decision to begin from.
        iterations: The most to make.
    """
    best = start
    outcome = evaluate(problem, start)
    channel = problem.effective_channel(start.on, start.phases) / math.sqrt(problem.noise_w)
    bps_per_nat = airtime(problem, start.on) * problem.bandwidth_hz / math.log(2)
    history = [outcome.objective_bpj]
    for _ in range(iterations):
        users = np.flatnonzero(outcome.sinr > _LEAST_SINR)
        if not len(users) or not bps_per_nat:
            break
        rows = channel[users]
        beams = best.beamformers[:, users]
        size = float(np.linalg.norm(beams))
        signal, interference = signal_and_interference(rows, beams)
        gamma = interference + 1
        real, imaginary = convex.real_rows(size * rows / np.sqrt(gamma)[:, None])
        values = _rate_values(problem, start.on, users, signal / gamma) | {
            "signal": convex.real_rows(size * rows / (rows @ beams).diagonal()[:, None])[0],
            "real": real,
            "imaginary": imaginary,
            "noise": 1 / gamma,
            "budget": min(max(problem.max_power_w / size**2, 1.0), _MOST_GROWTH),
        }
        for _ in range(5):
            price_bpj = outcome.objective_bpj  # lambda
            values["price"] = price_bpj / bps_per_nat * size**2 / problem.pa_efficiency
            found = convex.solve_beams(len(users), problem.antenna_count, values)
            if found is None:
                return Iterated(_one_more_failure(best), history, SOLVER_FAILED)
            beams = np.zeros_like(start.beamformers)
            beams[:, users] = found * min(size, problem.max_power_w**0.5 / np.linalg.norm(found))
            trial = Decision(start.on, start.phases, beams, start.solver_failures)
            if _improves(scored := evaluate(problem, trial), outcome):
                best = trial
                outcome = scored
            if outcome.objective_bpj <= price_bpj * (1 + _TOLERANCE):
                break
        history.append(outcome.objective_bpj)
        if history[-1] <= history[-2] * (1 + _TOLERANCE / 10):
            break
    return Iterated(best, history, CONVERGED if len(history) <= iterations else OUT_OF_ITERATIONS)


def _sinr_for(problem: Problem, on: Array, rates_bps: Array) -> Array:
    nats = rates_bps * math.log(2) / (problem.bandwidth_hz * max(airtime(problem, on), 1e-9))
    return shannon_sinr(nats * (1 + 1e-6))


def _rate_values(problem: Problem, on: Array, users: Array, sinr: Array) -> dict[str, Any]:
    floor = np.minimum(_sinr_for(problem, on, problem.min_rate_bps[users]) / sinr, 1.0)
    ceiling = _sinr_for(problem, on, problem.max_rate_bps[users]) / sinr
    return {
        "weight": problem.weights[users],
        "floor": floor,
        "ceiling": np.clip(ceiling, floor * (1 + 1e-4), _MOST_GROWTH),
        "share": sinr / (1 + sinr),
    }


def _improves(trial: Outcome, held: Outcome) -> bool:
    keeps_floors = trial.within_budget and not (trial.outage & ~held.outage).any()
    return keeps_floors and trial.objective_bpj > held.objective_bpj


def _one_more_failure(decision: Decision) -> Decision:
    return Decision(
        decision.on, decision.phases, decision.beamformers, decision.solver_failures + 1
    )
