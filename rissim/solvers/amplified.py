"""Active surfaces and repeaters, solved through an equivalent problem with passive surfaces.

At a fixed gain, an amplifier makes the second hop stronger and adds noise at the users. That noise
is equivalent to scaling each user's channel. The gains are then fitted to the output limits, and
lower gains and transmit powers are tried.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array
from rissim.model.beams import radiated_w
from rissim.model.equivalent import held
from rissim.model.problem import coefficients, interfered
from rissim.model.surface_kinds import Amplified, incident_power_w
from rissim.model.units import to_db
from rissim.solvers.hop_gains import hop_gains
from rissim.solvers.joint import solve_precoder
from rissim.solvers.objective import Objective
from rissim.solvers.robust import conditional_mean

_TYPICAL_POWER_SHARE = 0.15  # the typical radiated power, as a share of the fixed draw
_NEGLIGIBLE_NOISE = 0.02  # amplifier noise below this share of the receiver noise is negligible
_BACK_OFF = 0.98  # a margin below the output limit, so that the final precoder still meets it
_STEP = 4.0  # each step of the search divides the gain, or the transmit power, by this
_MOST_STEPS = 3


@lru_cache(maxsize=2)
def is_nearly_passive(problem: Problem) -> bool:
    """Whether the passive equivalent is nearly exact: little noise, and no active output limit."""
    amplifiers = problem.amplifiers
    assert amplifiers is not None
    if amplifiers.is_repeater.any() or (amplifiers.safe_gain < amplifiers.max_gain).any():
        return False
    noise_w = Amplified(amplifiers).noise_w(problem, amplifiers.safe_gain, None)
    return bool(noise_w.max(initial=0.0) < _NEGLIGIBLE_NOISE * problem.noise_w)


def solve_amplified(
    problem: Problem,
    solve: Callable[[Problem], Decision],
    objective: Objective,
    noisy: Array | None,
) -> Decision:
    """Decide with a `solve` for passive surfaces, which sees the noise of the `noisy`, (L,)."""
    amplifiers = problem.amplifiers
    nearly_passive = is_nearly_passive(problem)
    assert amplifiers is not None
    problem = conditional_mean(problem)
    typical_w = min(problem.max_power_w, _TYPICAL_POWER_SHARE * power.awake_w(problem) + 1e-3)
    incident_w = typical_w * problem.elements * hop_gains(problem)[0] * problem.antenna_count**0.5
    gains = amplifiers.allowed_gain(incident_w, problem.elements)
    on = np.ones(problem.ris_count, bool) if noisy is None else noisy
    first = solve(_equivalent(problem, gains, incident_w, on, None))
    if nearly_passive:
        return replace(first, gains_db=to_db(gains))
    if not (first.on & problem.ready & amplifiers.amplifies).any():
        plain = held(problem, gains)
        return replace(first, beamformers=solve_precoder(plain, first.on, first.phases, objective))
    return _GainSearch(problem, objective, first).run()


def _equivalent(
    problem: Problem, gains: Array, incident_w: Array, on: Array, phases: Array | None
) -> Problem:
    """The passive problem with the same SINRs and power at these `gains`."""
    amplifiers = problem.amplifiers
    assert amplifiers is not None
    reflections = None if phases is None else coefficients(problem, phases)
    noise_w = Amplified(amplifiers).noise_w(problem, gains * (on & problem.ready), reflections)
    output_w = (
        amplifiers.amplifies * gains * (incident_w + amplifiers.input_noise_w(problem.elements))
    )
    return interfered(held(problem, gains, output_w / amplifiers.efficiency), noise_w)


class _GainSearch:
    """Searches gains and beams on the true model, for the surfaces and phases of `first`."""

    def __init__(self, problem: Problem, objective: Objective, first: Decision) -> None:
        assert problem.amplifiers is not None
        self._problem = problem
        self._amplifiers = problem.amplifiers
        self._objective = objective
        self._first = first

    def run(self) -> Decision:
        problem = self._problem
        budget_w = problem.max_power_w
        best = self._fitted(self._first, 1.0, budget_w)
        merit = self._objective.merit(problem, best)
        is_limited = (self._allowed(best) < self._amplifiers.max_gain)[best.on].any()
        steps = [(1 / _STEP, 1.0)]  # less gain adds less noise
        if is_limited:
            steps.append((1.0, 1 / _STEP))  # at the output limit, less power allows more gain
        for gain_step, power_step in steps:
            start = best
            sent_w = radiated_w(best.beamformers) + 1e-100
            for step in range(1, _MOST_STEPS + 1):
                cap_w = sent_w * power_step**step if power_step < 1 else budget_w
                trial = self._fitted(
                    replace(start, beamformers=start.beamformers * power_step ** (step / 2)),
                    gain_step**step,
                    cap_w,
                )
                if (found := self._objective.merit(problem, trial)) <= merit:
                    break
                best = trial
                merit = found
            if best is not start:
                break
        return best

    def _allowed(self, decision: Decision) -> Array:
        incident_w = incident_power_w(self._problem, decision.beamformers)
        return self._amplifiers.allowed_gain(incident_w / _BACK_OFF, self._problem.elements)

    def _fitted(self, decision: Decision, share: float, budget_w: float) -> Decision:
        """Beams for this `share` of the allowed gains, refitted until the output limits hold."""
        problem = replace(self._problem, max_power_w=budget_w)
        amplifiers = self._amplifiers
        gains = self._allowed(decision) * np.where(amplifiers.amplifies, share, 1.0)
        for _ in range(6):
            incident_w = incident_power_w(problem, decision.beamformers)
            passive = _equivalent(problem, gains, incident_w, decision.on, decision.phases)
            beams = solve_precoder(passive, decision.on, decision.phases, self._objective)
            decision = replace(decision, beamformers=beams, gains_db=to_db(gains))
            if ((allowed := self._allowed(decision)) >= _BACK_OFF * gains)[decision.on].all():
                break
            gains = np.minimum(gains, allowed)
        return decision
