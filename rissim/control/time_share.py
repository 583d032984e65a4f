"""How much of a slot to send in, on whichever power model is in force. See docs/radios.md.

A short burst at high power saves circuit energy, and a long one saves amplifier energy. For a given
time share and a tangent to the power model, the slot is a linear problem, which any solver takes.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, frozen
from rissim.model.decision import power_budget_w, radiated_w
from rissim.model.evaluator import RATE_TOLERANCE
from rissim.model.link import Link
from rissim.model.link_tables import Stepped
from rissim.model.radio_power import PowerModel
from rissim.model.records import with_fields
from rissim.solvers.objective import Objective
from rissim.solvers.robust import error_gains, expected_outcome, fade_margins

_SHORTEST_BURST_S = 71e-6  # NR's shortest mini-slot at 30 kHz: two OFDM symbols
_SHARE_STEPS = 48
_POWER_STEPS = np.geomspace(1e-3, 4, 20)[:, None]  # of the budget; users take less if they need to
_CURVE_STEPS = np.r_[0, np.geomspace(1e-5, 1, 61)]
# A new operating point is solved for only if it differs by more than this factor.
_WORTH_SOLVING = 1.15


class OperatingPoint(NamedTuple):
    """Over the slot, the station draws circuit_w + (the power of the beams) / pa_efficiency."""

    time_share: float
    sending_share: float  # of the whole slot, which includes the uplink's part
    circuit_w: float
    pa_efficiency: float
    max_power_w: float  # up to which that line holds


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
    return min(max(_SHORTEST_BURST_S / slot_s, 0.005), 1.0)


class Burst:
    """One slot's time share. Call `pose`, solve that problem, and then call `settle`.

    Args:
        station: A problem with the station's true power model.
        objective: Of the users who are scheduled.
        least_share: No burst is shorter. 1 keeps to the whole slot.
    """

    def __init__(self, station: Problem, objective: Objective, least_share: float) -> None:
        self._station = station
        self._objective = objective
        self._least_share = 1.0 if station.relay else least_share
        self._radiated_w, self._drawn_w = _power_curve(
            station.power_model,
            station.antenna_count,
            station.max_power_w,
            station.bs_circuit_w,
            station.pa_efficiency,
        )
        self._point = OperatingPoint(
            1.0, 1.0, station.bs_circuit_w, station.pa_efficiency, station.max_power_w
        )

    def pose(self, problem: Problem, gains_per_w: Array) -> Problem:
        """The linear problem at the best operating point, if the (K,) SINRs per watt are these."""
        self._gains_per_w = gains_per_w
        return self._moved(problem, self._best(problem, self._least_share))

    def as_posed(self, decision: Decision) -> Decision:
        """With the time share that it was solved for, and within the budget of its chains."""
        beams = decision.beamformers
        if self._station.muting and (sent_w := radiated_w(beams)):
            beams = frozen(beams * min(power_budget_w(self._station, beams) / sent_w, 1) ** 0.5)
        return with_fields(decision, beamformers=beams, time_share=self._point.time_share)

    def settle(
        self, problem: Problem, decision: Decision, solve: Callable[[Problem], Decision]
    ) -> Decision:
        """Choose again, with the gains that the `decision` shows, and keep the better result.

        A minimum rate that is a constraint is given up only if the whole slot cannot meet it.
        """
        outcome = expected_outcome(problem, decision)
        beams_w = (abs(decision.beamformers) ** 2).sum(axis=0)
        measured = outcome.sinr / np.maximum(beams_w, 1e-300)
        self._gains_per_w = np.where(measured > 0, measured, self._gains_per_w)
        best = self._stretched(problem, decision)
        for least_share in (self._least_share, 1.0):
            point = self._best(problem, least_share)
            if _differs(point, self._point) or (
                best.unmet and self._point.time_share < least_share
            ):
                problem = self._moved(problem, point)
                other = self._stretched(problem, solve(problem))
                best = min(best, other, key=lambda one: (one.unmet, -one.value))
            if not best.unmet:
                break
        return best.decision

    def _stretched(self, problem: Problem, decision: Decision) -> _Judged:
        """The same beams, for the best time. That is when some user reaches a limit on its rate."""
        outcome = expected_outcome(problem, decision)
        posed_share = self._point.time_share
        # The rates if the beams were sent for the whole slot.
        slot_bps = _goodput_bps(
            problem.link, outcome.sinr, outcome.airtime * self._station.bandwidth_hz
        )
        is_served = slot_bps > 0
        limits_bps = np.array([problem.min_rate_bps, problem.max_rate_bps])
        ends = (1 + 1e-6) * limits_bps[:, is_served] / slot_bps[is_served]
        # Under fade margins, what looks like spare rate is the margin.
        least_share = posed_share if _has_fade_margins(problem) else self._least_share
        shares = np.r_[posed_share, ends.ravel()].clip(least_share, 1)
        rates_bps = shares[:, None] * slot_bps
        sent_w = radiated_w(decision.beamformers)
        unmet, values = self._judge(problem, rates_bps, rates_bps, shares, sent_w)
        at = np.lexsort((-values, unmet))[0]
        stretched = with_fields(self.as_posed(decision), time_share=float(shares[at]))
        return _Judged(stretched, int(unmet[at]), float(values[at]))

    def _judge(
        self, problem: Problem, rates_bps: Array, sure_bps: Array, shares: Array, sent_w: Any
    ) -> tuple[Array, Array]:
        """The count of broken constraints, and the objective. Users are the last axis."""
        station = self._station
        objective = self._objective
        value = np.minimum(rates_bps, problem.max_rate_bps) @ problem.weights
        shortfall_bps = (problem.min_rate_bps * (1 - RATE_TOLERANCE) - sure_bps).clip(min=0)
        unmet = np.zeros(value.shape, int)
        if objective.miss_penalty == np.inf:
            unmet = (shortfall_bps > 0).sum(axis=-1)
        else:
            value -= objective.miss_penalty * shortfall_bps.sum(axis=-1)
        idle_w = power.idle_w(station)
        sending_w = np.interp(sent_w, self._radiated_w, self._drawn_w)
        drawn_w = idle_w + station.downlink_share * shares * (sending_w - idle_w)
        if objective.price_bpj is not None:
            return unmet, value - objective.price_bpj * drawn_w
        drawn_w += power.awake_w(station) - station.bs_circuit_w + 1e-300
        return unmet, np.where(value > 0, value / drawn_w, value)

    def _best(self, problem: Problem, least_share: float) -> OperatingPoint:
        """Search a grid of time shares and powers. The arrays are (shares, powers, K)."""
        station = self._station
        link = problem.link
        gains = np.maximum(self._gains_per_w, 1e-100)
        shares = _shares(least_share)
        whole_slot_hz = max(1 - problem.pilot_share, 1e-9) * station.bandwidth_hz
        data_hz = whole_slot_hz * shares[:, None, None]
        least_w = _margins(problem) * link.required_sinr(problem.min_rate_bps, data_hz) / gains
        # A minimum rate that the whole slot cannot meet must not take the others' power.
        least_w = np.where(least_w[0] > station.max_power_w, 0.0, least_w)
        most_w = link.required_sinr(problem.max_rate_bps, data_hz) / gains
        # At high SINR, water-filling shares the power in proportion to the weights.
        offered_w = _POWER_STEPS * station.max_power_w * problem.weights
        offered_w /= problem.weights.sum() + 1e-300
        users_w = np.maximum(np.minimum(offered_w, most_w), least_w)
        wanted_w = users_w.sum(axis=2) + 1e-300
        sent_w = np.minimum(wanted_w, station.max_power_w)
        sinr = users_w * (sent_w / wanted_w)[..., None] * gains
        rates_bps = _goodput_bps(link, sinr, data_hz)
        sure_bps = (
            link.rate_bps(sinr / _margins(problem), data_hz)
            if _has_fade_margins(problem)
            else rates_bps
        )
        unmet, values = self._judge(problem, rates_bps, sure_bps, shares[:, None], sent_w)
        best = np.where(unmet == unmet.min(), values, -np.inf).argmax()
        share, step = np.unravel_index(best, values.shape)
        return self._tangent(float(shares[share]), float(sent_w[share, step]))

    def _tangent(self, time_share: float, sent_w: float) -> OperatingPoint:
        radiated = self._radiated_w
        drawn = self._drawn_w
        above = min(max(int(radiated.searchsorted(sent_w)), 1), len(radiated) - 1)
        slope = (drawn[above] - drawn[above - 1]) / (radiated[above] - radiated[above - 1])
        intercept_w = drawn[above] - slope * radiated[above]
        most_w = self._station.max_power_w
        if intercept_w < drawn[0] * (1 - 1e-9):  # the curve is convex, so its tangent is too low
            intercept_w = drawn[0]
            most_w = min(most_w, _WORTH_SOLVING * radiated[above])
        sending = time_share * self._station.downlink_share
        circuit_w = sending * intercept_w + (1 - sending) * power.idle_w(self._station)
        efficiency = 1 / (sending * max(slope, 1e-6))
        return OperatingPoint(time_share, sending, circuit_w, efficiency, most_w)

    def _moved(self, problem: Problem, point: OperatingPoint) -> Problem:
        """`problem` is at the present point. Any fixed power that was added to it stays."""
        before = self._point
        self._point = point
        if amplifiers := problem.amplifiers:
            longer = point.sending_share / before.sending_share
            sending_w = longer * (amplifiers.static_w - amplifiers.standby_w)
            amplifiers = replace(
                amplifiers,
                static_w=amplifiers.standby_w + sending_w,
                efficiency=amplifiers.efficiency / longer,
            )
        return with_fields(
            problem,
            bandwidth_hz=self._station.bandwidth_hz * point.time_share,
            bs_circuit_w=float(problem.bs_circuit_w + point.circuit_w - before.circuit_w),
            pa_efficiency=float(point.pa_efficiency),
            max_power_w=float(point.max_power_w),
            amplifiers=amplifiers,
            power_model=None,
            muting=False,
            downlink_share=1.0,
        )


@lru_cache(maxsize=256)
def _power_curve(
    model: PowerModel | None, chains: int, max_power_w: float, circuit_w: float, efficiency: float
) -> tuple[Array, Array]:
    """Radiated powers, and what the station draws while it sends each."""
    if model is None:
        return np.array([0, max_power_w]), circuit_w + np.array([0, max_power_w / efficiency])
    sent_w = max_power_w * _CURVE_STEPS
    return sent_w, np.array([model.power_w(chains, one) for one in sent_w.tolist()])


@lru_cache(maxsize=64)
def _shares(least_share: float) -> Array:
    """Falling, so that a tie goes to the longer burst."""
    return np.geomspace(1, least_share, _SHARE_STEPS if least_share < 1 else 1)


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
    """In the burst's length, or in the slope of the power model."""
    length = one.time_share / other.time_share
    slope = length * one.pa_efficiency / other.pa_efficiency
    return max(length, 1 / length, slope, 1 / slope) > _WORTH_SOLVING
