"""Rates and power of a decision: equations (2) to (5) of Yang et al., arXiv:2005.00269."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rissim.model import power
from rissim.model.arrays import Array
from rissim.model.beams import radiated_w
from rissim.model.decision import Decision, power_budget_w
from rissim.model.link import Link
from rissim.model.problem import Problem
from rissim.model.subbands import effective_sinr
from rissim.model.surface_kinds import surface_kind

# Relative slack, so that an iterative solver's last digits do not count as a broken constraint.
RATE_TOLERANCE = 1e-4
POWER_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a decision gives in one slot. From `evaluate`.

    Attributes:
        sinr: (K,), linear. With sub-bands, the effective SINR over those in which it has a beam.
        rates_bps: (K,). What each link can carry.
        outage: (K,). Whether that is below the user's minimum rate.
        power_w: All that is drawn: the sum of the next four.
        power_tx_w: The amplifier's input.
        power_bs_w: The base station's circuits.
        power_users_w: The users' circuits.
        power_ris_w: (L,). Each surface.
        energy_efficiency_bpj: The rates, each up to `max_rate_bps`, over `power_w`.
        objective_bpj: The same with the problem's weights.
        within_budget: Whether the beams radiate at most `max_power_w`, less any muted share.
        airtime: The share of the slot that carries data.
        band_share: One number or (K,). The share of the sub-bands in which a user has a beam.
    """

    sinr: Array
    rates_bps: Array
    outage: Array
    power_w: float
    power_tx_w: float
    power_bs_w: float
    power_users_w: float
    power_ris_w: Array
    energy_efficiency_bpj: float
    objective_bpj: float
    within_budget: bool
    airtime: float = 1.0
    band_share: Array | float = 1.0

    @property
    def feasible(self) -> bool:
        """Whether the power budget and every minimum rate hold."""
        return self.within_budget and not self.outage.any()


def evaluate(problem: Problem, decision: Decision) -> Outcome:
    """Score a `decision` on the channels of `problem`, as the engine does.

    With c_k row k of the effective channel and w_k beam k (Yang et al., equations 2 to 5):

        SINR_k = |c_k w_k|^2 / (sum over i != k of |c_k w_i|^2 + noise_w)
        rate_k = bandwidth_hz * log2(1 + SINR_k), times the share of airtime that pilots leave

    Rates, and the power that sending adds, are then scaled by `decision.time_share`. Each of F
    sub-bands has 1 / F of the bandwidth and of the noise, and their rates add.

    Under another link model, `problem.link` gives the rate to expect, and no error is drawn.
    The base station counts as awake, whatever `decision.sleep` says: sleep needs several slots.

    Raises:
        InputError: The decision has a wrong shape or is not finite.
    """
    decision.check_against(problem)
    return score.__wrapped__(problem, decision)  # not cached, as the caller may change its arrays


@lru_cache(maxsize=2)  # a decision is scored by its controller, and then in each of its slots
def score(problem: Problem, decision: Decision) -> Outcome:
    """`evaluate` without the checks, for a decision that is known to be valid."""
    duty, sinr = surface_kind(problem).sinr(problem, decision)
    return outcome_at(problem, decision, sinr, duty)


def outcome_at(problem: Problem, decision: Decision, sinr: Array, duty: float = 1.0) -> Outcome:
    """For these (K,) or (F, K) SINRs, if the station sends for the share `duty` of its time."""
    on = decision.on
    beams = decision.beamformers
    sent_w = radiated_w(beams)
    kind = surface_kind(problem)
    data_share = duty * airtime(problem, on) * decision.time_share
    data_hz = data_share * problem.bandwidth_hz
    band_share: Array | float = 1.0
    if not sent_w:
        rates_bps = np.zeros(problem.user_count)
        band_share = 1.0 if sinr.ndim == 1 else rates_bps.copy()
        sinr = rates_bps.copy()
    elif sinr.ndim == 1:
        rates_bps = problem.link.rate_bps(sinr, data_hz)
    else:
        by_subband = sinr
        sinr, band_share = over_subbands(problem.link, by_subband, beams)
        if problem.link.has_block_errors:  # one transport block spans the sub-bands
            rates_bps = problem.link.rate_bps(sinr, data_hz * band_share)
        else:
            rates_bps = problem.link.rate_bps(by_subband, data_hz).mean(axis=0)
    carried_bps = np.minimum(rates_bps, problem.max_rate_bps)
    tx_w, bs_w = power.base_station_w(problem, decision, sent_w)
    tx_w *= duty
    users_w = power.users_w(problem)
    ris_w = power.surfaces_w(problem, on, decision.phases)
    ris_w = ris_w + kind.forwarding_w(problem, decision)
    total_w = tx_w + bs_w + users_w + sum(ris_w.tolist())
    per_w = 1 / total_w if total_w else 0.0
    return Outcome(
        sinr=sinr,
        rates_bps=rates_bps,
        outage=rates_bps < problem.min_rate_bps * (1 - RATE_TOLERANCE),
        power_w=total_w,
        power_tx_w=tx_w,
        power_bs_w=bs_w,
        power_users_w=users_w,
        power_ris_w=ris_w,
        energy_efficiency_bpj=sum(carried_bps.tolist()) * per_w,
        objective_bpj=float(problem.weights.dot(carried_bps)) * per_w,
        within_budget=not sent_w or sent_w <= _most_w(problem, beams),
        airtime=data_share,
        band_share=band_share,
    )


def over_subbands(link: Link, sinr: Array, beams: Array) -> tuple[Array, Array]:
    """(K,) each: the effective SINR of the (F, K) `sinr`, and the share of the band in use."""
    used = np.atleast_2d(beams.any(axis=-2))
    gap = 1.0 if link.has_block_errors else link.gap
    return effective_sinr(sinr, used, gap), used.sum(axis=0) / len(used)


def is_affordable(problem: Problem, beams: Array) -> bool:
    return radiated_w(beams) <= _most_w(problem, beams)


def _most_w(problem: Problem, beams: Array) -> float:
    return power_budget_w(problem, beams) * (1 + POWER_TOLERANCE)


def airtime(problem: Problem, on: Array) -> float:
    """The share of the slot that pilots leave for data."""
    share = problem.pilot_share
    if problem.pilot_share_per_element:
        share += problem.pilot_share_per_element * float(problem.elements @ on)
    return max(1 - share, 0.0)
