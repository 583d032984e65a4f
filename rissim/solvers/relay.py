"""Amplify-and-forward relays, solved through the passive surfaces they resemble.

With its gain held, a relay is a surface with a stronger second hop that adds noise at the user.
The gain really depends on the beams, so the beams are then refitted on the true model.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rissim.model import Decision, Problem, evaluate, power
from rissim.model.arrays import Array, frozen
from rissim.model.evaluator import relay_amplitudes
from rissim.solvers.joint import fit_beams

# Aim a little high: each refit moves the relays' gains, and so the rates.
_RATE_MARGIN = 1.01


def solve_relayed(
    problem: Problem, solve: Callable[[Problem], Decision], waiting: Array | None = None
) -> Decision:
    """Let `solve` choose relays and phases, then search for the best transmit power."""
    rough_w = min(problem.max_power_w, 0.05 * (power.awake_w(problem) + 1))
    spread_w = rough_w * (abs(problem.bs_ris) ** 2).mean(axis=1)
    rough = solve(_as_surfaces(problem, spread_w, np.ones(problem.ris_count, bool)))
    if not (rough.on & problem.ready).any():
        beams = fit_beams(_unrelayed(problem), rough.on, rough.phases, waiting)
        return Decision(rough.on, rough.phases, beams, rough.solver_failures)

    def at_power(log_w: float) -> tuple[tuple[int, float], Decision]:
        budget_w = min(float(np.exp(log_w)), problem.max_power_w)
        incident_w = spread_w * (budget_w / rough_w)
        for _ in range(2 if problem.user_count == 1 else 3):
            held = replace(_as_surfaces(problem, incident_w, rough.on), max_power_w=budget_w)
            beams = fit_beams(held, rough.on, rough.phases, waiting, price_bpj=0.0)
            incident_w = (abs(problem.bs_ris @ beams) ** 2).sum(axis=1)
        decision = Decision(rough.on, rough.phases, beams, rough.solver_failures)
        outcome = evaluate(problem, decision)
        return (-int(outcome.outage.sum()), outcome.objective_bpj), decision

    # Efficiency is flat near its peak, so a coarse grid and a few halvings are enough.
    top, step = np.log(problem.max_power_w), 2.0
    tried = {top - step * i: at_power(top - step * i) for i in range(6)}
    for _ in range(3):
        centre, step = max(tried, key=lambda log_w: tried[log_w][0]), step / 2
        tried |= {at: at_power(at) for at in (centre - step, centre + step) if at < top}
    return max(tried.values(), key=lambda entry: entry[0])[1]


def _unrelayed(problem: Problem) -> Problem:
    """Passive surfaces that draw what the relays do."""
    board_w = power.surface_on_w(problem) - problem.elements * problem.ris_element_w
    return replace(problem, relay=None, ris_controller_w=float(board_w.max(initial=0.0)))


def _as_surfaces(problem: Problem, incident_w: Array, on: Array) -> Problem:
    """The passive problem with the same SINRs while the relays receive `incident_w`."""
    assert problem.relay is not None
    second_hop = problem.ris_user * relay_amplitudes(problem, incident_w)
    forwarding = np.repeat(on & problem.ready, problem.elements)
    whitening = (1 + abs(second_hop) ** 2 @ forwarding)[:, None] ** -0.5
    halved = problem.relay.half_duplex and problem.ris_count > 0
    return replace(
        _unrelayed(problem),
        direct=frozen(problem.direct * (0.0 if halved else whitening)),
        ris_user=frozen(second_hop * whitening),
        min_rate_bps=frozen(problem.min_rate_bps * _RATE_MARGIN),
        bandwidth_hz=problem.bandwidth_hz / (2 if halved else 1),
        pa_efficiency=problem.pa_efficiency * (2 if halved else 1),
    )
