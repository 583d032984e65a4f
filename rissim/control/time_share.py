"""How much of a slot to send in, and on how many RF chains. See docs/adaptive.md.

A short burst at high power saves circuit energy, and a long one saves amplifier energy. For a given
time share and a tangent to the power model, the slot is a linear problem, which any solver takes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rissim.control.burst_search import (
    GAP,
    MARGIN,
    MAX_BPS,
    MIN_BPS,
    WEIGHT,
    Costs,
    best_on_grid,
    best_stretch,
)
from rissim.control.rate_prediction import POWER_STEPS
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, frozen, marked
from rissim.model.beams import radiated_w, user_powers_w
from rissim.model.decision import power_budget_w
from rissim.model.link import shannon_nats, shannon_sinr
from rissim.model.link_budget import nulling_loss
from rissim.model.link_tables import Stepped
from rissim.model.problem import with_channels
from rissim.model.radio_power import PowerModel
from rissim.model.records import with_fields
from rissim.model.subbands import band_mean
from rissim.solvers.link_curve import curve_of
from rissim.solvers.objective import Objective
from rissim.solvers.robust import error_gains, expected_reception, fade_margins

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


def needs_planning(problem: Problem, least_share: float) -> bool:
    """If not, the whole slot is best, and the problem is linear as it stands."""
    if problem.power_model or problem.downlink_share < 1:
        return True
    has_choice = least_share < 1 or problem.muting
    has_steps = isinstance(problem.link, Stepped) and np.isfinite(problem.max_rate_bps[0])
    saves_when_idle = power.idle_w(problem) < problem.bs_circuit_w
    return bool(has_choice and (saves_when_idle or has_steps))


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
        over_band, _, band_share = expected_reception(posed, first)
        if np.ndim(band_share):
            over_band = shannon_sinr(band_share * shannon_nats(over_band))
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
        """The same beams, for the best time."""
        sinr, airtime, band_share = expected_reception(problem, decision)
        posed_share = self._point.time_share
        # Under fade margins, what looks like spare rate is the margin.
        least_share = posed_share if _has_fade_margins(problem) else self._least_share
        unmet, value, time_share = best_stretch(
            curve_of(problem.link),
            self._costs(self._point.chains),
            _user_table(problem, 1.0),
            sinr,
            np.full(len(sinr), airtime * band_share * self._station.bandwidth_hz),
            radiated_w(decision.beamformers),
            posed_share,
            least_share,
        )
        return _Judged(with_fields(self.as_posed(decision), time_share=time_share), unmet, value)

    def _costs(self, chains: int) -> Costs:
        station = self._station
        price_bpj = self._objective.price_bpj
        return Costs(
            *self._curve(chains),
            float(self._harm),
            float(station.downlink_share),
            float(self._objective.miss_penalty),
            -1.0 if price_bpj is None else float(price_bpj),
            float(power.awake_w(station) - station.bs_circuit_w),
        )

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
        """The best merit on a grid, with its time share, the chains, and its power."""
        unmet, value, time_share, sent_w = best_on_grid(
            curve_of(problem.link),
            self._costs(chains),
            _user_table(problem, _margins(problem)),
            np.maximum(self._gains_per_w, 1e-100) * self._muting_loss(problem, chains),
            _shares(least_share),
            float(max(1 - problem.pilot_share, 1e-9) * self._station.bandwidth_hz),
            float(self._budget_w(chains)),
        )
        return (-unmet, value), time_share, chains, sent_w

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
        shares = _antenna_shares(problem)
        kept = shares @ _strongest_antennas(shares, chains)
        return kept * nulling_loss(antennas, streams) / nulling_loss(chains, streams)

    def _curve(self, chains: int) -> "_PowerCurve":
        hardware = self._hardware
        most_w = hardware.max_power_w * chains / hardware.chain_count
        if hardware.power_model:
            return _tabulated(hardware.power_model, chains, most_w)
        return _linear(
            hardware.bs_circuit_w, hardware.pa_efficiency, power.idle_w(hardware), most_w
        )


def _antenna_shares(problem: Problem) -> Array:
    """(K, M): how each user's direct gain is spread over the antennas."""
    gains = band_mean(abs(problem._band.direct) ** 2, 2) + 1e-200
    return gains / gains.sum(axis=1, keepdims=True)


def _strongest_antennas(shares: Array, chains: int) -> Array:
    """(M,) booleans, from the `_antenna_shares`."""
    order = np.argsort(-shares.sum(axis=0), kind="stable")
    return marked(order[:chains], len(order))


def _muted(problem: Problem, chains: int) -> Problem:
    """Only the strongest antennas have a channel, so a solver gives the others no signal."""
    is_on = _strongest_antennas(_antenna_shares(problem), chains)
    band = problem._band
    return with_channels(problem, band.direct * is_on, band.bs_ris * is_on, band.ris_user)


class _PowerCurve(NamedTuple):
    radiated_w: Array
    drawn_w: Array  # while it sends each of those
    idle_w: float


@lru_cache(maxsize=256)
def _linear(circuit_w: float, pa_efficiency: float, idle_w: float, most_w: float) -> _PowerCurve:
    sent_w = np.array([0.0, most_w])
    return _PowerCurve(sent_w, circuit_w + sent_w / pa_efficiency, float(idle_w))


@lru_cache(maxsize=256)
def _tabulated(model: PowerModel, chains: int, most_w: float) -> _PowerCurve:
    sent_w = most_w * np.r_[0, _shares(POWER_STEPS.min() / chains)[::-1]]
    drawn_w = np.array([model.power_w(chains, one) for one in sent_w.tolist()], float)
    return _PowerCurve(sent_w, drawn_w, float(model.idle_w(chains)))


@lru_cache(maxsize=64)
def _shares(least_share: float) -> Array:
    """Falling, so that a tie goes to the longer burst."""
    return np.geomspace(1, least_share, 1 + math.ceil(-math.log(least_share, _STEP)))


def _user_table(problem: Problem, margins: Array | float) -> Array:
    users = np.empty((5, problem.user_count))
    users[WEIGHT] = problem.weights
    users[MIN_BPS] = problem.min_rate_bps
    users[MAX_BPS] = problem.max_rate_bps
    users[GAP] = problem.link.gap
    users[MARGIN] = margins
    return users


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
