"""The paper's method on any slot, also with what it does not model: wake-ups, rounded phases."""

from dataclasses import replace

import numpy as np

from rissim.errors import InputError
from rissim.model import Decision, Problem, evaluate
from rissim.model.arrays import Array, frozen
from rissim.model.link import Shannon
from rissim.model.problem import coefficients
from rissim.solvers.paper.multi_user import feasible_start, solve_multi_user
from rissim.solvers.paper.sca import DEFAULT_PENALTY
from rissim.solvers.paper.single_user import solve_single_user


def solve(
    problem: Problem,
    *,
    waiting: Array | None = None,
    penalty: float | None = None,
    starts: int = 1,
    rng: np.random.Generator | None = None,
    on: Array | None = None,
    phases: Array | None = None,
) -> Decision:
    """Algorithm 3 for one user, and 5 for more.

    Args:
        problem: The slot.
        waiting: (K,). In overload, users with higher numbers are admitted first.
        penalty: The paper's C. Default: 0.1.
        starts: How many to make. After the first, phases and surfaces are random (EXH-DRIS).
        rng: For those starts.
        on: (L,) booleans, held if given.
        phases: (Q,) radians, held if given.
    """
    if problem.subband_count > 1 or problem.chains:
        raise InputError(
            "the paper's algorithms need a flat channel and digital beams: channel.subbands = 1, "
            "and bs.chains = \"all\". Use 'joint'."
        )
    if not problem.max_rate_bps.any():
        idle = Decision.idle(problem)
        return Decision(
            idle.on if on is None else on,
            idle.phases if phases is None else phases,
            idle.beamformers,
        )
    problem = _on_shannons_curve(problem)
    c = DEFAULT_PENALTY if penalty is None else penalty
    ideal = replace(problem, ready=np.ones_like(problem.ready), phase_bits=0, ris_states=None)

    def descend(
        slot: Problem, on: Array | None, phases: Array | None, keep_on: bool, keep_phases: bool
    ) -> tuple[float, Decision]:
        keep = {"keep_on": keep_on, "keep_phases": keep_phases}
        if slot.user_count == 1:
            found = solve_single_user(slot, on, phases, **keep)
        else:
            start = feasible_start(slot, on, phases, waiting, keep_phases)
            found = solve_multi_user(slot, start, c, **keep)
        return found.history[-1], found.solution

    value, best = descend(ideal, on, phases, on is not None, phases is not None)
    failures = best.solver_failures
    rng = rng or np.random.default_rng(0)
    for _ in range(starts - 1):
        first_on = rng.random(problem.ris_count) < 0.5 if on is None else on
        first = rng.uniform(0, 2 * np.pi, problem.element_count) if phases is None else phases
        rival_value, rival = descend(ideal, first_on, first, on is not None, phases is not None)
        failures += rival.solver_failures
        if rival_value > value * (1 + 1e-9) and _in_outage(ideal, rival) <= _in_outage(ideal, best):
            value = rival_value
            best = rival

    if (best.on & ~problem.ready).any():
        awake = np.repeat(problem.ready, problem.elements)
        ideal = replace(ideal, ris_user=frozen(problem.ris_user * awake))
        best = descend(ideal, best.on, best.phases, True, phases is not None)[1]
        failures += best.solver_failures
    if problem.phase_bits or problem.ris_states:
        phases = problem.quantised(best.phases)
        lossy = replace(ideal, ris_user=frozen(ideal.ris_user * abs(coefficients(problem, phases))))
        best = descend(lossy, best.on, phases, True, True)[1]
        failures += best.solver_failures
    return Decision(best.on, best.phases, best.beamformers, failures)


def _on_shannons_curve(problem: Problem) -> Problem:
    """The problem with Shannon's rate, the only link model in the paper.

    The minimum and maximum rates are converted so that they need the same SINRs as before.
    """
    link = problem.link
    ideal = Shannon()
    if isinstance(link, Shannon) and vars(link) == vars(ideal):
        return problem
    data_hz = max(1 - problem.pilot_share, 1e-9) * problem.bandwidth_hz
    least_bps, most_bps = (
        frozen(ideal.rate_bps(link.required_sinr(rate_bps, data_hz), data_hz))
        for rate_bps in (problem.min_rate_bps, problem.max_rate_bps)
    )
    return replace(problem, link=ideal, min_rate_bps=least_bps, max_rate_bps=most_bps)


def _in_outage(problem: Problem, decision: Decision) -> int:
    return int(evaluate(problem, decision).outage.sum())
