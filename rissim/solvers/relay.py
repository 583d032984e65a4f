"""Amplify-and-forward relays, solved through an equivalent problem with passive surfaces.

At a fixed gain, a relay is a surface with a stronger second hop that adds noise at the user. The
true gain depends on the beams, so the beams are then refitted on the true model.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, frozen
from rissim.model.surface_kinds import AmplifyAndForward, surface_kind
from rissim.solvers.amplified import is_nearly_passive, solve_amplified
from rissim.solvers.joint import solve_precoder
from rissim.solvers.objective import Merit, Objective
from rissim.solvers.robust import conditional_mean

# A margin on the minimum rates, because each refit changes the relays' gains, and so the rates.
_RATE_MARGIN = 1.01


def is_approximate(problem: Problem) -> bool:
    """Whether on-off choices on the passive equivalent need checking on the true model."""
    return not is_nearly_passive(problem) if problem.amplifiers else surface_kind(problem).amplifies


def solve_as_passive(
    problem: Problem,
    solve: Callable[[Problem], Decision],
    objective: Objective,
    noisy: Array | None = None,
    max_outages: float = math.inf,
) -> Decision:
    """Decide for any kind of surface, with a `solve` that knows only passive ones.

    For relays, `solve` chooses which are on and their phases, and the transmit power is searched.
    `solve` is shown the noise of the relays that `noisy`, (L,), marks: by default, of all. The
    search gives up early if more than `max_outages` users stay in outage.
    """
    if problem.amplifiers:
        return solve_amplified(problem, solve, objective, noisy)
    if not surface_kind(problem).amplifies:
        return solve(problem)
    problem = conditional_mean(problem)
    noisy = np.ones(problem.ris_count, bool) if noisy is None else noisy
    rough_w = min(problem.max_power_w, 0.05 * (power.awake_w(problem) + 1))
    spread_w = rough_w * (abs(problem.bs_ris) ** 2).mean(axis=1)
    rough = solve(_as_surfaces(problem, spread_w, noisy))
    if not (rough.on & problem.ready).any():
        beams = solve_precoder(_without_relays(problem), rough.on, rough.phases, objective)
        return Decision(rough.on, rough.phases, beams, rough.solver_failures)

    def at_power(log_w: float) -> tuple[Merit, Decision]:
        budget_w = min(float(np.exp(log_w)), problem.max_power_w)
        incident_w = spread_w * (budget_w / rough_w)
        for _ in range(2 if problem.user_count == 1 else 3):
            passive = replace(_as_surfaces(problem, incident_w, rough.on), max_power_w=budget_w)
            beams = solve_precoder(
                passive, rough.on, rough.phases, objective._replace(price_bpj=0.0)
            )
            incident_w = (abs(problem.bs_ris @ beams) ** 2).sum(axis=1)
        decision = Decision(rough.on, rough.phases, beams, rough.solver_failures)
        return objective.merit(problem, decision), decision

    # Efficiency is flat near its peak, so a coarse grid and a few halvings are enough.
    top = np.log(problem.max_power_w)
    step = 2.0
    tried = {top - step * i: at_power(top - step * i) for i in (0, 2)}
    fewest_outages = min(-merit[0] for merit, _ in tried.values())
    if fewest_outages <= max_outages:
        tried |= {top - step * i: at_power(top - step * i) for i in (1, 3, 4, 5)}
        for _ in range(3):
            centre = max(tried, key=lambda log_w: tried[log_w][0])
            step /= 2
            tried |= {at: at_power(at) for at in (centre - step, centre + step) if at < top}
    return max(tried.values(), key=lambda entry: entry[0])[1]


def _without_relays(problem: Problem) -> Problem:
    """The problem with passive surfaces that draw as much power as the relays."""
    extra_w = np.full(problem.ris_count, power.surface_extra_w(problem))
    return replace(problem, relay=None, ris_extra_w=frozen(extra_w))


def _as_surfaces(problem: Problem, incident_w: Array, on: Array) -> Problem:
    """The passive problem with the same SINRs while the relays receive `incident_w`."""
    kind = surface_kind(problem)
    assert isinstance(kind, AmplifyAndForward)
    amplitudes = kind.element_amplitudes(problem, incident_w)
    second_hop = problem.ris_user * amplitudes
    forwarding = np.repeat(on & problem.ready, problem.elements)
    whitening = (1 + abs(second_hop) ** 2 @ forwarding)[:, None] ** -0.5
    is_half_duplex = kind.half_duplex and problem.ris_count > 0
    if quality := problem.quality:
        gains = (
            np.r_[not is_half_duplex, amplitudes[problem.elements.cumsum() - 1] ** 2] * whitening**2
        )
        quality = replace(quality, user_error_gains=quality.user_error_gains * gains)
    return replace(
        _without_relays(problem),
        quality=quality,
        direct=frozen(problem.direct * (0.0 if is_half_duplex else whitening)),
        ris_user=frozen(second_hop * whitening),
        min_rate_bps=frozen(problem.min_rate_bps * _RATE_MARGIN),
        bandwidth_hz=problem.bandwidth_hz / (2 if is_half_duplex else 1),
        pa_efficiency=problem.pa_efficiency * (2 if is_half_duplex else 1),
    )
