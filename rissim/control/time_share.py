"""How much of a slot to send in, and on how many RF chains. See docs/adaptive.md.

A short burst at high power saves circuit energy, and a long one saves amplifier energy. For a given
time share and a tangent to the power model, the slot is a linear problem, which any solver takes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rissim.control.rate_prediction import POWER_STEPS
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, frozen, marked
from rissim.model.beams import radiated_w, user_powers_w
from rissim.model.decision import power_budget_w
from rissim.model.evaluator import RATE_TOLERANCE
from rissim.model.link import Link, shannon_nats, shannon_sinr
from rissim.model.link_budget import nulling_loss
from rissim.model.link_tables import Stepped
from rissim.model.problem import with_channels
from rissim.model.radio_power import PowerModel
from rissim.model.records import with_fields
from rissim.model.subbands import band_mean
from rissim.solvers.objective import Objective
from rissim.solvers.robust import error_gains, expected_outcome, fade_margins

_SHORTEST_BURST_S = 71e-6  # NR's shortest mini-slot at 30 kHz: two OFDM symbols (TS 38.214)
# The ratio between the time shares that are tried. A lone packet then takes within 8% of the least
# energy above idle (tests/control/test_time_share.py).
_STEP = 1.12


class OperatingPoint(NamedTuple):
    """Over the slot, the station draws circuit_w + (the power of the beams) / pa_efficiency."""

    time_share: float
    chains: int
    circuit_w: float
    pa_efficiency: float
    max_power_w: float


class _Judged(NamedTuple):
    decision: Decision
    unmet: int
    value: float


def needs_planning(problem: Problem) -> bool:
    """If not, the whole slot is best, and the problem is linear as it stands."""
    has_steps = isinstance(problem.link, Stepped) and np.isfinite(problem.max_rate_bps[0])
    saves_when_idle = power.idle_w(problem) < problem.bs_circuit_w
    return bool(problem.power_model or problem.downlink_share < 1 or saves_when_idle or has_steps)


def shortest_share(slot_s: float) -> float:
    return min(_SHORTEST_BURST_S / slot_s, 1.0)


class Burst:
    """One slot's time share and RF chains. Call `pose`, solve that problem, and then `settle`.

    Args:
        station: The slot as it is planned. Its amplifier's efficiency and its budget are lowered
            by the harm to other cells.
        hardware: The same with their true values.
        objective: Of the users who are scheduled.
        least_share: No burst is shorter. 1 keeps to the whole slot.
        may_mute: Whether the solver's beams will be the ones that are sent.
    """

    def __init__(
        self,
        station: Problem,
        hardware: Problem,
        objective: Objective,
        least_share: float,
        may_mute: bool,
    ) -> None:
        self._station = station
        self._hardware = hardware
        self._objective = objective
        self._least_share = 1.0 if station.relay else least_share
        self._may_mute = may_mute and station.muting and not station.relay
        self._harm = 1 / station.pa_efficiency - 1 / hardware.pa_efficiency  # for each watt sent

    def pose(self, problem: Problem, gains_per_w: Array) -> Problem:
        """The linear problem at the best operating point, if the (K,) SINRs per watt are these."""
        self.whole_slot = problem
        self._gains_per_w = gains_per_w
        self._point = self._best(problem, self._least_share)
        return self._posed(problem)

    def as_posed(self, decision: Decision) -> Decision:
        """With the time share that it was solved for, and within the budget of its chains."""
        beams = decision.beamformers
        if self._station.muting and (sent_w := radiated_w(beams)):
            beams = frozen(beams * min(power_budget_w(self._hardware, beams) / sent_w, 1) ** 0.5)
        return with_fields(decision, beamformers=beams, time_share=self._point.time_share)

    def settle(
        self, problem: Problem, solve: Callable[[Problem], Decision], first: Decision | None = None
    ) -> Decision:
        """Choose again, with the gains that the `first` solution shows, and keep the better one.

        `problem` is for the whole slot. A minimum rate that is a constraint is given up only if
        the whole slot and all chains cannot meet it.
        """
        posed = self._posed(problem)
        first = first or solve(posed)
        beams_w = user_powers_w(first.beamformers)
        outcome = expected_outcome(posed, first)
        over_band = outcome.sinr
        if np.ndim(outcome.band_share):
            over_band = shannon_sinr(outcome.band_share * shannon_nats(over_band))
        measured = over_band / np.maximum(beams_w, 1e-300)
        measured /= self._muting_loss(problem, self._point.chains)
        self._gains_per_w = np.where(measured > 0, measured, self._gains_per_w)
        best = self._stretched(posed, first)
        for is_last_resort in (False, True):
            if is_last_resort and not best.unmet:
                break
            self._may_mute &= not is_last_resort
            point = self._best(problem, 1.0 if is_last_resort else self._least_share)
            if _differs(point, self._point):
                self._point = point
                posed = self._posed(problem)
                other = self._stretched(posed, solve(posed))
                best = min(best, other, key=lambda one: (one.unmet, -one.value))
        return best.decision

    def _stretched(self, problem: Problem, decision: Decision) -> _Judged:
        """The same beams, for the best time. That is when some user reaches a limit on its rate."""
        outcome = expected_outcome(problem, decision)
        posed_share = self._point.time_share
        # The rates if the beams were sent for the whole slot.
        data_hz = outcome.airtime * outcome.band_share * self._station.bandwidth_hz
        slot_bps = _goodput_bps(problem.link, outcome.sinr, np.maximum(data_hz, 1e-9))
        is_served = slot_bps > 0
        limits_bps = np.array([problem.min_rate_bps, problem.max_rate_bps])
        ends = (1 + 1e-6) * limits_bps[:, is_served] / slot_bps[is_served]
        # Under fade margins, what looks like spare rate is the margin.
        least_share = posed_share if _has_fade_margins(problem) else self._least_share
        shares = np.r_[posed_share, ends.ravel()].clip(least_share, 1)
        rates_bps = shares[:, None] * slot_bps
        drawn_w = self._drawn_w(self._point.chains, shares, radiated_w(decision.beamformers))
        unmet, values = self._judge(problem, rates_bps, rates_bps, drawn_w)
        at = np.lexsort((-values, unmet))[0]
        stretched = with_fields(self.as_posed(decision), time_share=float(shares[at]))
        return _Judged(stretched, int(unmet[at]), float(values[at]))

    def _judge(
        self, problem: Problem, rates_bps: Array, sure_bps: Array, drawn_w: Array
    ) -> tuple[Array, Array]:
        """The count of broken constraints, and the objective. Users are the last axis."""
        objective = self._objective
        value = np.minimum(rates_bps, problem.max_rate_bps) @ problem.weights
        shortfall_bps = (problem.min_rate_bps * (1 - RATE_TOLERANCE) - sure_bps).clip(min=0)
        unmet = np.zeros(value.shape, int)
        if objective.miss_penalty == np.inf:
            unmet = (shortfall_bps > 0).sum(axis=-1)
        else:
            value -= objective.miss_penalty * shortfall_bps.sum(axis=-1)
        if objective.price_bpj is not None:
            return unmet, value - objective.price_bpj * drawn_w
        others_w = power.awake_w(self._station) - self._station.bs_circuit_w
        return unmet, np.where(value > 0, value / (drawn_w + others_w + 1e-300), value)

    def _drawn_w(self, chains: int, shares: Array, sent_w: Any) -> Array:
        """The station's mean power over the slot, with the harm to other cells."""
        curve = self._curve(chains)
        sending_w = np.interp(sent_w, curve.radiated_w, curve.drawn_w) + self._harm * sent_w
        return curve.idle_w + self._station.downlink_share * shares * (sending_w - curve.idle_w)

    def _best(self, problem: Problem, least_share: float) -> OperatingPoint:
        """Halve the chains for as long as that gains. At least one is kept for each stream."""
        chains = problem.chain_count
        best = self._best_with(problem, least_share, chains)
        while self._may_mute and (chains := chains // 2) >= problem.user_count:
            other = self._best_with(problem, least_share, chains)
            if other[0] <= best[0]:
                break
            best = other
        return self._tangent(*best[1:])

    def _best_with(
        self, problem: Problem, least_share: float, chains: int
    ) -> tuple[tuple[int, float], float, int, float]:
        """The best merit on a grid, with its time share, the chains, and its power.

        The arrays are (shares, powers, K).
        """
        link = problem.link
        budget_w = self._budget_w(chains)
        gains = np.maximum(self._gains_per_w, 1e-100) * self._muting_loss(problem, chains)
        shares = _shares(least_share)
        whole_slot_hz = max(1 - problem.pilot_share, 1e-9) * self._station.bandwidth_hz
        data_hz = whole_slot_hz * shares[:, None, None]
        least_w = _margins(problem) * link.required_sinr(problem.min_rate_bps, data_hz) / gains
        # A minimum rate that the whole slot cannot meet must not take the others' power.
        least_w = np.where(least_w[0] > budget_w, 0.0, least_w)
        most_w = link.required_sinr(problem.max_rate_bps, data_hz) / gains
        # At high SINR, water-filling shares the power in proportion to the weights.
        offered_w = POWER_STEPS * budget_w * problem.weights / (problem.weights.max() + 1e-300)
        users_w = np.maximum(np.minimum(offered_w, most_w), least_w)
        wanted_w = users_w.sum(axis=2) + 1e-300
        sent_w = np.minimum(wanted_w, budget_w)
        sinr = users_w * (sent_w / wanted_w)[..., None] * gains
        rates_bps = sure_bps = _goodput_bps(link, sinr, data_hz)
        if _has_fade_margins(problem):
            sure_bps = link.rate_bps(sinr / _margins(problem), data_hz)
        drawn_w = self._drawn_w(chains, shares[:, None], sent_w)
        unmet, values = self._judge(problem, rates_bps, sure_bps, drawn_w)
        best = np.where(unmet == unmet.min(), values, -np.inf).argmax()
        at = np.unravel_index(best, values.shape)
        return (-int(unmet[at]), float(values[at])), float(shares[at[0]]), chains, float(sent_w[at])

    def _tangent(self, time_share: float, chains: int, sent_w: float) -> OperatingPoint:
        radiated, drawn, idle_w = self._curve(chains)
        above = min(max(int(radiated.searchsorted(sent_w)), 1), len(radiated) - 1)
        slope = (drawn[above] - drawn[above - 1]) / (radiated[above] - radiated[above - 1])
        intercept_w = drawn[above] - slope * radiated[above]
        most_w = self._budget_w(chains)
        if intercept_w < drawn[0] * (1 - 1e-9):  # the curve is convex, so its tangent is too low
            intercept_w = drawn[0]
            most_w = min(most_w, _STEP * radiated[above])
        sending = time_share * self._station.downlink_share
        circuit_w = sending * intercept_w + (1 - sending) * idle_w
        efficiency = 1 / (sending * max(slope + self._harm, 1e-6))
        return OperatingPoint(
            time_share, chains, float(circuit_w), float(efficiency), float(most_w)
        )

    def _posed(self, problem: Problem) -> Problem:
        """Any fixed power that was added to the station's in `problem` stays."""
        point = self._point
        if amplifiers := problem.amplifiers:
            sending = point.time_share * self._station.downlink_share
            sending_w = sending * (amplifiers.static_w - amplifiers.standby_w)
            amplifiers = replace(
                amplifiers,
                static_w=amplifiers.standby_w + sending_w,
                efficiency=amplifiers.efficiency / sending,
            )
        if point.chains < problem.chain_count:
            problem = _muted(problem, point.chains)
        return with_fields(
            problem,
            bandwidth_hz=self._station.bandwidth_hz * point.time_share,
            bs_circuit_w=problem.bs_circuit_w - self._station.bs_circuit_w + point.circuit_w,
            pa_efficiency=point.pa_efficiency,
            max_power_w=point.max_power_w,
            amplifiers=amplifiers,
            power_model=None,
            muting=False,
            downlink_share=1.0,
        )

    def _budget_w(self, chains: int) -> float:
        hardware = self._hardware
        return min(self._station.max_power_w, hardware.max_power_w * chains / hardware.chain_count)

    def _muting_loss(self, problem: Problem, chains: int) -> Array | float:
        """The share of each user's SINR per watt that these chains keep."""
        antennas = problem.antenna_count
        if chains == problem.chain_count:
            return 1.0
        streams = min(problem.user_count, chains)
        kept = _antenna_shares(problem) @ _strongest_antennas(problem, chains)
        return kept * nulling_loss(antennas, streams) / nulling_loss(chains, streams)

    def _curve(self, chains: int) -> "_PowerCurve":
        hardware = self._hardware
        most_w = hardware.max_power_w * chains / hardware.chain_count
        if hardware.power_model:
            return _tabulated(hardware.power_model, chains, most_w)
        sent_w = np.array([0, most_w])
        drawn_w = hardware.bs_circuit_w + sent_w / hardware.pa_efficiency
        return _PowerCurve(sent_w, drawn_w, power.idle_w(hardware))


def _antenna_shares(problem: Problem) -> Array:
    """(K, M): how each user's direct gain is spread over the antennas."""
    gains = band_mean(abs(problem._band.direct) ** 2, 2) + 1e-200
    return gains / gains.sum(axis=1, keepdims=True)


def _strongest_antennas(problem: Problem, chains: int) -> Array:
    """(M,) booleans."""
    order = np.argsort(-_antenna_shares(problem).sum(axis=0), kind="stable")
    return marked(order[:chains], problem.antenna_count)


def _muted(problem: Problem, chains: int) -> Problem:
    """Only the strongest antennas have a channel, so a solver gives the others no signal."""
    is_on = _strongest_antennas(problem, chains)
    band = problem._band
    return with_channels(problem, band.direct * is_on, band.bs_ris * is_on, band.ris_user)


class _PowerCurve(NamedTuple):
    radiated_w: Array
    drawn_w: Array  # while it sends each of those
    idle_w: float


@lru_cache(maxsize=256)
def _tabulated(model: PowerModel, chains: int, most_w: float) -> _PowerCurve:
    sent_w = most_w * np.r_[0, _shares(POWER_STEPS.min() / chains)[::-1]]
    drawn_w = np.array([model.power_w(chains, one) for one in sent_w.tolist()])
    return _PowerCurve(sent_w, drawn_w, model.idle_w(chains))


@lru_cache(maxsize=64)
def _shares(least_share: float) -> Array:
    """Falling, so that a tie goes to the longer burst."""
    return np.geomspace(1, least_share, 1 + math.ceil(-math.log(least_share, _STEP)))


def _goodput_bps(link: Link, sinr: Array, data_hz: Any) -> Array:
    """Below the lowest MCS, HARQ adds up attempts, so the rate falls in proportion to the SINR."""
    rates_bps = link.rate_bps(sinr, data_hz)
    if not link.has_block_errors:
        return rates_bps
    lowest_sinr = link.required_sinr(1e-9, 1.0)
    combined_bps = link.rate_bps(lowest_sinr, data_hz) * sinr / lowest_sinr
    return np.where(rates_bps > 0, rates_bps, combined_bps)


def _has_fade_margins(problem: Problem) -> bool:
    return problem.quality is not None and not problem.link.has_block_errors


@lru_cache(maxsize=1)
def _margins(problem: Problem) -> Array | float:
    """The factors on the minimum SINRs that the solver will ask for."""
    if not _has_fade_margins(problem):
        return 1.0
    return fade_margins(problem, error_gains(problem).sum(axis=1), problem.max_power_w)


def _differs(one: OperatingPoint, other: OperatingPoint) -> bool:
    """In its chains; or by over a step in the burst's length or the power model's slope."""
    length = one.time_share / other.time_share
    slope = length * one.pa_efficiency / other.pa_efficiency
    return one.chains != other.chains or max(length, 1 / length, slope, 1 / slope) > _STEP
