"""Quick guesses at what each user could get in a turn, before any slot is solved."""

import math

import numpy as np

from rissim.control.interface import Observation
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.model.evaluator import airtime
from rissim.model.surface_kinds import surface_kind
from rissim.solvers.robust import error_gains, hop_gains

_CROWDING = 3.4  # fitted: with as many users as antennas, each keeps a quarter of its lone gain
_LUCK = 2.0  # how far a gain may turn out above its guess


class RatePredictor:
    """Of one slot. A gain is the SNR a watt gives; `usable`, (L,), marks surfaces to count on."""

    def __init__(self, observation: Observation, usable: Array) -> None:
        problem = observation.problem
        # Those that are on now are the best guess at those that will be.
        on = usable & observation.ris_on if observation.ris_on.any() else usable
        streams = min(problem.antenna_count, problem.user_count)
        kept = 1 / (1 + _CROWDING * (streams - 1) / problem.antenna_count) / problem.noise_w
        direct, reflected = _squares(problem.direct).sum(axis=1), _aligned_amplitudes(problem)
        self._gains = kept * (direct + (reflected @ on) ** 2)
        self._best_gains = kept * (direct + (reflected @ usable) ** 2) + 1e-200
        # What the other streams leak through an estimate's error grows with their power.
        errors = error_gains(problem)
        self._leaks = (errors[:, 0] + errors[:, 1:] @ on) * (streams - 1) / problem.noise_w
        self._link = problem.link
        self._bandwidth_hz = airtime(problem, on) * problem.bandwidth_hz + 1e-9 * math.log(2)
        self.budget_w, self.most_w = problem.max_power_w, problem.max_power_w / streams
        # About what an efficient slot radiates for each user.
        efficient_w = 0.3 * power.awake_w(problem) * problem.pa_efficiency / streams
        self.usual_w = min(efficient_w or math.inf, self.most_w)

    def likely_bps(self, power_w: float | None = None) -> Array:
        """(K,): in a slot shared with others, at this power or the usual. Always above 0."""
        power_w = power_w or self.usual_w
        sinr = self._gains * power_w / (1 + self._leaks * power_w)
        return self._link.rate_bps(sinr, self._bandwidth_hz) + 1e-100

    def reach_bps(self) -> Array:
        """(K,): with every usable surface, all the power, and luck. More is not worth asking."""
        return self._link.rate_bps(self._best_gains * _LUCK * self.budget_w, self._bandwidth_hz)

    def needed_w(self, rates_bps: Array) -> Array:
        """(K,): the power that these rates take, with every usable surface."""
        return self._link.required_sinr(rates_bps, self._bandwidth_hz) / self._best_gains


def _aligned_amplitudes(problem: Problem) -> Array:
    """(K, L): about what each surface adds to a user's amplitude, with its elements aligned."""
    if not problem.ris_count:
        return np.zeros((problem.user_count, 0))
    first, second = (gains * problem.elements for gains in hop_gains(problem))
    first *= problem.antenna_count
    amplitudes = np.sqrt(first * second * (math.pi / 4 / problem.antenna_count))
    incident_w = first * problem.max_power_w / problem.antenna_count
    return amplitudes * surface_kind(problem).amplitude_gain(problem, incident_w)


def _squares(array: Array) -> Array:
    return array.real**2 + array.imag**2
