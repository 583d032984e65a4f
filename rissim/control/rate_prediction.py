"""Predicted rates: what each user would get in a slot, from channel strengths, before any solve."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rissim.compiler import inlined_kernel, kernel
from rissim.control.interface import Observation
from rissim.model import Problem, power
from rissim.model.arrays import Array, frozen
from rissim.model.evaluator import airtime
from rissim.model.link_budget import aligned_gain, nulling_loss
from rissim.model.problem import direct_gains
from rissim.model.surface_kinds import surface_kind
from rissim.solvers.hop_gains import hop_gains
from rissim.solvers.kernel_tools import as_input, record, rising_order
from rissim.solvers.link_curve import Envelope, envelope_bits, envelope_of, envelope_sinr
from rissim.solvers.robust import ERGODIC, error_gains

# The shares of the power budget that are tried: 30 dB in steps of 1.7 dB. Efficiency is flat near
# its peak, so a step loses under 1% (tests/control/test_time_share.py).
POWER_STEPS = np.geomspace(1e-3, 1, 19)
_GRANT_STEPS = POWER_STEPS[::2].copy()
_COARSE_STEPS = POWER_STEPS[::6].copy()

# Gains and error powers are over the noise.
PredictedUser = record(
    "sure_gain",  # with only the surfaces that are expected
    "gain",  # the one that grants are planned on
    "best_gain",  # with every usable surface
    "error",  # of its CSI, with the surfaces that are expected
    "most_error",  # with every usable surface
    "gap",  # the SINR gap of its link
    "efficient_step",  # which of `Prediction.powers_w` gives it the most bits per joule
    "turn_bps",  # its rate at that power
    "reach_bps",  # served alone, with every usable surface and all the power
)


class Prediction(NamedTuple):
    """For n streams of p watts each, SINR = g p / (c(n) + (n - 1) c(n) e p).

    g is a user's gain with the surfaces aligned for it, c(n) the loss from nulling the others, and
    e the power of its CSI error.
    """

    users: Array  # (K,) PredictedUser
    powers_w: Array  # (P,): the powers that a grant may have
    rates_bps: Array  # (P, K): at each of those. Always above 0
    nulling_losses: Array  # c(1), c(2), ...
    envelope: Envelope
    data_hz: float
    max_power_w: float
    awake_w: float
    pa_efficiency: float
    streams: int  # how many users are served at once


class RatePredictor:
    """Makes a slot's `prediction`.

    Args:
        observation: The slot.
        on: (L,). The surfaces that are expected to reflect.
        usable: (L,). Those that the on-off policy could switch on.
    """

    def __init__(self, observation: Observation, on: Array, usable: Array) -> None:
        problem = observation.problem
        backlog_bits = observation.backlog_bits
        users = np.empty(problem.user_count, PredictedUser)
        users["gap"] = problem.link.gap
        errors = as_input(error_gains(problem))
        # A user who has not been sounded yet can still be reached.
        direct = np.maximum(direct_gains(problem), ERGODIC * errors[:, 0])
        _fill_gains(
            users,
            direct,
            _aligned_amplitudes(problem),
            errors,
            np.array([on, usable], float),
            float(problem.noise_w),
        )
        prediction = Prediction(
            users,
            np.empty(len(_GRANT_STEPS)),
            np.empty((len(_GRANT_STEPS), len(users))),
            _nulling_losses(problem.antenna_count),
            envelope_of(problem.link),
            airtime(problem, on) * problem.bandwidth_hz + 1e-9,
            float(problem.max_power_w),
            float(power.awake_w(problem)),
            float(problem.pa_efficiency),
            max(min(problem.chain_count, int(np.count_nonzero(backlog_bits))), 1),
        )
        if problem.quality and prediction.streams > 1:
            window = observation.due_bits.shape[1]
            owed_bps = as_input(problem.min_rate_bps)
            streams = _best_stream_count(prediction, backlog_bits.nonzero()[0], owed_bps, window)
            prediction = prediction._replace(streams=streams)
        _fill_rates(prediction)
        self._chains = problem.chain_count
        self.prediction = prediction
        self.streams = prediction.streams
        self.turn_bps = users["turn_bps"]
        self.reach_bps = users["reach_bps"]

    def gains_per_w(self, users: Array) -> Array:
        """The SINR that a watt gives each of these users, if they are served together."""
        return _gains_per_w(self.prediction, as_input(users), min(len(users), self._chains))


@inlined_kernel
def safe_bps(prediction: Prediction, k: int, power_w: float) -> float:
    """User k's rate with only the surfaces that are expected."""
    user = prediction.users[k]
    return _rate_bps(prediction, user.sure_gain / user.gap, user.error, power_w, prediction.streams)


@inlined_kernel
def required_w(prediction: Prediction, k: int, rate_bps: float) -> float:
    """The power that this rate takes for user k, with every usable surface."""
    user = prediction.users[k]
    sinr = user.gap * envelope_sinr(prediction.envelope, rate_bps / prediction.data_hz)
    return sinr * prediction.nulling_losses[prediction.streams - 1] / user.best_gain


@inlined_kernel
def _rate_bps(
    prediction: Prediction, gain: float, error: float, power_w: float, streams: int
) -> float:
    """`gain` is already divided by the user's gap."""
    leaked = (streams - 1) * error * power_w
    sinr = gain * power_w / (prediction.nulling_losses[streams - 1] * (1 + leaked))
    return envelope_bits(prediction.envelope, sinr) * prediction.data_hz + 1e-100


@kernel
def _fill_gains(
    users: Array, direct: Array, reflected: Array, errors: Array, surfaces: Array, noise_w: float
) -> None:
    """The rows of `surfaces` mark those that are on, and those that are usable."""
    for k in range(len(users)):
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
        gain = direct[k]
        users[k].sure_gain = (gain + present**2) / noise_w
        # Whoever depends on a surface that is off must still get grants, or it would stay off.
        users[k].gain = (gain + max(present, strongest / 2) ** 2) / noise_w
        users[k].best_gain = (gain + possible**2) / noise_w + 1e-200
        users[k].error = error / noise_w
        users[k].most_error = most_error / noise_w


@kernel
def _fill_rates(prediction: Prediction) -> None:
    streams = prediction.streams
    most_w = prediction.max_power_w
    for step in range(len(_GRANT_STEPS)):
        prediction.powers_w[step] = _GRANT_STEPS[step] * (most_w / streams)
    for k in range(len(prediction.users)):
        user = prediction.users[k]
        user.reach_bps = _rate_bps(prediction, user.best_gain / user.gap, 0.0, most_w, 1)
        best_bpj = -1.0
        for step in range(len(_GRANT_STEPS)):
            power_w = prediction.powers_w[step]
            rate_bps = _rate_bps(prediction, user.gain / user.gap, user.error, power_w, streams)
            prediction.rates_bps[step, k] = rate_bps
            bpj = rate_bps / (prediction.awake_w + streams * power_w / prediction.pa_efficiency)
            if not bpj <= best_bpj:
                best_bpj = bpj
                user.efficient_step = step
                user.turn_bps = rate_bps


@kernel
def _best_stream_count(prediction: Prediction, wanting: Array, owed_bps: Array, window: int) -> int:
    """With imperfect CSI: the count that meets the most minimum rates, most efficiently."""
    grants = np.empty(len(wanting))  # that each user needs in a window, at the highest power
    best = -1, 0.0, 1
    for streams in range(1, prediction.streams + 1):
        bpj = 0.0
        for share in _COARSE_STEPS:
            sent_w = share * prediction.max_power_w
            total_bps = 0.0
            for at in range(len(wanting)):
                user = prediction.users[wanting[at]]
                gain = user.best_gain / user.gap
                rate_bps = _rate_bps(prediction, gain, user.most_error, sent_w / streams, streams)
                total_bps += rate_bps
                grants[at] = np.ceil(window * owed_bps[wanting[at]] / rate_bps)
            drawn_w = prediction.awake_w + sent_w / prediction.pa_efficiency
            bpj = max(bpj, streams * total_bps / len(wanting) / drawn_w)
        kept = 0
        given = 0.0
        for at in rising_order(grants):
            given += grants[at]
            kept += grants[at] <= window and given <= window * streams
        if kept > best[0] or (kept == best[0] and bpj >= best[1]):
            best = kept, bpj, streams
    return best[2]


@kernel
def _gains_per_w(prediction: Prediction, rows: Array, streams: int) -> Array:
    gains = np.empty(len(rows))
    for at in range(len(rows)):
        user = prediction.users[rows[at]]
        leaked = user.error * prediction.max_power_w * (1 - 1 / streams)
        gains[at] = user.gain / (prediction.nulling_losses[streams - 1] * (1 + leaked))
    return gains


def ranked_surfaces(problem: Problem) -> Array:
    """Greedy order by the sum of the users' log gains, which favours the weakest users."""
    direct = direct_gains(problem)[:, None] + 1e-200
    reflected = _aligned_amplitudes(problem)
    chosen = np.zeros_like(direct)  # the amplitude from the surfaces in `order`
    order: list[int] = []
    for _ in range(problem.ris_count):
        scores = np.log(direct + (chosen + reflected) ** 2).sum(axis=0)
        scores[order] = -np.inf
        order.append(int(scores.argmax()))
        chosen += reflected[:, order[-1], None]
    return np.array(order, int)


@lru_cache(maxsize=16)
def _nulling_losses(antennas: int) -> Array:
    return frozen(nulling_loss(antennas, np.arange(1, antennas + 1)))


def _aligned_amplitudes(problem: Problem) -> Array:
    """(K, L): about what each surface adds to a user's amplitude, with its elements aligned."""
    if not problem.ris_count:
        return np.zeros((problem.user_count, 0))
    first, second = hop_gains(problem)
    amplitudes = np.sqrt(aligned_gain(problem.elements) * first * second)
    if (kind := surface_kind(problem)).amplifies:
        amplitudes *= kind.amplitude_gain(problem, problem.max_power_w * problem.elements * first)
    return amplitudes
