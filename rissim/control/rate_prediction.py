"""Predicted rates: what each user would get in a slot, from channel strengths, before any solve."""

from functools import cached_property

import numpy as np

from rissim.compiler import kernel
from rissim.control.interface import Observation
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.model.evaluator import airtime
from rissim.model.link_budget import aligned_gain, nulling_loss
from rissim.model.problem import direct_gains
from rissim.model.surface_kinds import surface_kind
from rissim.solvers.robust import ERGODIC, error_gains, hop_gains

# The shares of the power budget that are tried: 30 dB in steps of 1.7 dB. Efficiency is flat near
# its peak, so a step loses under 1% (tests/control/test_time_share.py).
POWER_STEPS = np.geomspace(1e-3, 1, 19)[:, None]


class RatePredictor:
    """For n streams of p watts each, SINR = g p / (c(n) + (n - 1) e p).

    g is a user's gain over the noise with the surfaces aligned for it, c(n) the loss from nulling
    the others, and e the power of its CSI error over the noise.

    Args:
        observation: The slot.
        on: (L,). The surfaces that are expected to reflect.
        usable: (L,). Those that the on-off policy could switch on.
    """

    def __init__(self, observation: Observation, on: Array, usable: Array) -> None:
        self._problem = problem = observation.problem
        self._link = problem.link.envelope()
        self._sure_gains, self._gains, self._best_gains, self._errors, most_errors = _link_gains(
            direct_gains(problem),
            _aligned_amplitudes(problem),
            np.array(error_gains(problem)),
            np.array([on, usable], float),
            float(problem.noise_w),
        )
        self._bandwidth_hz = airtime(problem, on) * problem.bandwidth_hz + 1e-9
        self._wanting = observation.backlog_bits > 0
        self.streams = max(min(problem.chain_count, int(np.count_nonzero(self._wanting))), 1)
        if problem.quality and self.streams > 1:
            self.streams = self._best_stream_count(observation.due_bits.shape[1], most_errors)
        self.powers_w = POWER_STEPS[::2] * (problem.max_power_w / self.streams)  # (P, 1)

    @cached_property
    def rates_bps(self) -> Array:
        """(P, K): at each of `powers_w`. Always above 0."""
        return self._rates_bps(self._gains, self.powers_w, self.streams)

    @cached_property
    def efficient_step(self) -> Array:
        """(K,): which of `powers_w` gives each user the most bits per joule."""
        problem = self._problem
        drawn_w = power.awake_w(problem) + self.streams * self.powers_w / problem.pa_efficiency
        return (self.rates_bps / drawn_w).argmax(axis=0)

    @cached_property
    def turn_bps(self) -> Array:
        """(K,): at that power."""
        return self.rates_bps[self.efficient_step, np.arange(len(self._gains))]

    def safe_bps(self, power_w: Array) -> Array:
        """(K,): with only the surfaces that are expected."""
        return self._rates_bps(self._sure_gains, power_w, self.streams)

    @cached_property
    def reach_bps(self) -> Array:
        """(K,): served alone, with every usable surface and all the power."""
        return self._rates_bps(self._best_gains, self._problem.max_power_w, 1)

    def gains_per_w(self, users: Array) -> Array:
        """The SINR that a watt gives each of these users, if they are served together."""
        streams = min(len(users), self._problem.chain_count)
        leaked = self._errors[users] * self._problem.max_power_w * (1 - 1 / streams)
        return self._gains[users] / (self._nulling_loss(streams) * (1 + leaked))

    def required_w(self, rates_bps: Array) -> Array:
        """(K,): the power that these rates take, with every usable surface."""
        sinr = self._link.required_sinr(rates_bps, self._bandwidth_hz)
        return sinr * self._nulling_loss(self.streams) / self._best_gains

    def _rates_bps(
        self,
        gains: Array,
        power_w: Array | float,
        streams: Array | int,
        errors: Array | None = None,
    ) -> Array:
        leaked = (streams - 1) * (self._errors if errors is None else errors) * power_w
        sinr = gains * power_w / (self._nulling_loss(streams) * (1 + leaked))
        return self._link.rate_bps(sinr, self._bandwidth_hz) + 1e-100

    def _nulling_loss(self, streams: Array | int) -> Array | float:
        return nulling_loss(self._problem.antenna_count, streams)

    def _best_stream_count(self, window: int, errors: Array) -> int:
        """With imperfect CSI: the count that meets the most minimum rates, most efficiently."""
        problem = self._problem
        counts = np.arange(1, self.streams + 1)[:, None]
        totals_w = POWER_STEPS[::6, None] * problem.max_power_w  # (P, 1, 1)
        rates_bps = self._rates_bps(self._best_gains, totals_w / counts, counts, errors)
        rates_bps = rates_bps[..., self._wanting]
        owed_bps = problem.min_rate_bps[self._wanting]
        grants = np.sort(np.ceil(window * owed_bps / rates_bps[-1]), axis=1)
        kept = ((grants <= window) & (grants.cumsum(axis=1) <= window * counts)).sum(axis=1)
        drawn_w = power.awake_w(problem) + totals_w[:, 0] / problem.pa_efficiency
        efficiency = (counts[:, 0] * rates_bps.mean(axis=2) / drawn_w).max(axis=0)
        return int(np.lexsort((efficiency, kept))[-1]) + 1


@kernel
def _link_gains(
    direct: Array, reflected: Array, errors: Array, surfaces: Array, noise_w: float
) -> Array:
    """(5, K), over the noise: the sure, the offered and the best gain, and two error powers.

    The rows of `surfaces` mark those that are on, and those that are usable. The errors are with
    each of those sets.
    """
    found = np.empty((5, len(direct)))
    for k in range(len(direct)):
        present = possible = strongest = 0.0
        error = most_error = errors[k, 0]
        for ris in range(surfaces.shape[1]):
            is_on = surfaces[0, ris]
            is_usable = surfaces[1, ris]
            present += is_on * reflected[k, ris]
            possible += is_usable * reflected[k, ris]
            strongest = max(strongest, is_usable * reflected[k, ris])
            error += is_on * errors[k, 1 + ris]
            most_error += is_usable * errors[k, 1 + ris]
        gain = max(direct[k], ERGODIC * errors[k, 0])  # one not yet sounded can be reached
        found[0, k] = (gain + present**2) / noise_w
        # Whoever depends on a surface that is off must still get grants, or it would stay off.
        found[1, k] = (gain + max(present, strongest / 2) ** 2) / noise_w
        found[2, k] = (gain + possible**2) / noise_w + 1e-200
        found[3, k] = error / noise_w
        found[4, k] = most_error / noise_w
    return found


def ranked_surfaces(problem: Problem) -> Array:
    """Greedy order by the sum of the users' log gains, which favours the weakest users."""
    direct = direct_gains(problem)[:, None] + 1e-200
    reflected = _aligned_amplitudes(problem)
    order = np.zeros(0, int)
    for _ in range(problem.ris_count):
        gains = direct + (reflected[:, order].sum(axis=1, keepdims=True) + reflected) ** 2
        scores = np.log(gains).sum(axis=0)
        scores[order] = -np.inf
        order = np.r_[order, scores.argmax()]
    return order


def _aligned_amplitudes(problem: Problem) -> Array:
    """(K, L): about what each surface adds to a user's amplitude, with its elements aligned."""
    if not problem.ris_count:
        return np.zeros((problem.user_count, 0))
    first, second = hop_gains(problem)
    incident_w = problem.max_power_w * problem.elements * first
    gain = surface_kind(problem).amplitude_gain(problem, incident_w)
    return gain * np.sqrt(aligned_gain(problem.elements) * first * second)
