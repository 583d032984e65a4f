"""The kernels of `time_share.py`: the merit of a burst, and searches over its length and power."""

from typing import NamedTuple

import numpy as np

from rissim.compiler import inlined_kernel, kernel
from rissim.control.rate_prediction import POWER_STEPS
from rissim.model.arrays import Array
from rissim.model.evaluator import RATE_TOLERANCE
from rissim.solvers.link_curve import Curve, count_up_to, goodput, required_sinr

# The rows of a (5, K) table of users.
WEIGHT, MIN_BPS, MAX_BPS, GAP, MARGIN = range(5)


class Costs(NamedTuple):
    """What a burst draws, and how that counts against its rates."""

    radiated_w: Array
    drawn_w: Array  # while the station sends each of those
    idle_w: float
    harm: float  # to other cells, in watts for each watt sent
    downlink_share: float
    miss_penalty: float
    price_bpj: float  # negative: the objective is bits per joule
    others_w: float  # what the rest of the cell draws


@kernel
def best_on_grid(
    curve: Curve,
    costs: Costs,
    users: Array,
    gains_per_w: Array,
    shares: Array,
    whole_slot_hz: float,
    budget_w: float,
) -> tuple[int, float, float, float]:
    """The broken constraints, value, time share and power of the best of `shares` and powers."""
    count = users.shape[1]
    least_w, most_w, users_w, rates_bps, sure_bps = np.empty((5, count))
    is_reachable = np.empty(count, np.bool_)
    top_weight = 1e-300
    for k in range(count):
        top_weight = max(top_weight, users[WEIGHT, k])
    best = count + 1, -np.inf, 1.0, 0.0
    for step, share in enumerate(shares):
        data_hz = whole_slot_hz * share
        for k in range(count):
            w_per_sinr = users[GAP, k] / gains_per_w[k]
            least_w[k] = users[MARGIN, k] * required_sinr(curve, users[MIN_BPS, k] / data_hz)
            least_w[k] *= w_per_sinr
            most_w[k] = required_sinr(curve, users[MAX_BPS, k] / data_hz) * w_per_sinr
            # A minimum rate that the whole slot cannot meet must not take the others' power.
            if step == 0:
                is_reachable[k] = least_w[k] <= budget_w
            if not is_reachable[k]:
                least_w[k] = 0.0
        last_wanted_w = 0.0
        for power_share in POWER_STEPS:
            wanted_w = 1e-300
            for k in range(count):
                # At high SINR, water-filling shares the power in proportion to the weights.
                offered_w = power_share * budget_w * users[WEIGHT, k] / top_weight
                users_w[k] = max(min(offered_w, most_w[k]), least_w[k])
                wanted_w += users_w[k]
            if wanted_w == last_wanted_w:  # every user is still at a limit on its rate
                continue
            last_wanted_w = wanted_w
            sent_w = min(wanted_w, budget_w)
            for k in range(count):
                sinr = users_w[k] * (sent_w / wanted_w) * gains_per_w[k] / users[GAP, k]
                rates_bps[k] = sure_bps[k] = goodput(curve, sinr) * data_hz
                if users[MARGIN, k] != 1:
                    sure_bps[k] = goodput(curve, sinr / users[MARGIN, k]) * data_hz
            unmet, value = _merit(costs, users, rates_bps, sure_bps, share, sent_w)
            if unmet < best[0] or (unmet == best[0] and value > best[1]):
                best = unmet, value, share, sent_w
    return best


@kernel
def best_stretch(
    curve: Curve,
    costs: Costs,
    users: Array,
    sinr: Array,
    data_hz: Array,
    sent_w: float,
    posed_share: float,
    least_share: float,
) -> tuple[int, float, float]:
    """The broken constraints, value and time share, if beams with these SINRs get the best time.

    That is `posed_share`, or a time at which some user reaches a limit on its rate.
    """
    count = users.shape[1]
    slot_bps, rates_bps = np.empty((2, count))
    for k in range(count):
        slot_bps[k] = goodput(curve, sinr[k] / users[GAP, k]) * max(data_hz[k], 1e-9)
    best = count + 1, -np.inf, 1.0
    for choice in range(-1, 2 * count):
        share = posed_share
        if choice >= 0:
            limit, user = divmod(choice, count)
            if not slot_bps[user] > 0:
                continue
            share = (1 + 1e-6) * users[MIN_BPS + limit, user] / slot_bps[user]
        share = min(max(share, least_share), 1.0)
        for k in range(count):
            rates_bps[k] = share * slot_bps[k]
        unmet, value = _merit(costs, users, rates_bps, rates_bps, share, sent_w)
        if unmet < best[0] or (unmet == best[0] and value > best[1]):
            best = unmet, value, share
    return best


@inlined_kernel
def _merit(
    costs: Costs, users: Array, rates_bps: Array, sure_bps: Array, share: float, sent_w: float
) -> tuple[int, float]:
    """The count of broken constraints, and the objective."""
    unmet = 0
    value = 0.0
    for k in range(users.shape[1]):
        value += users[WEIGHT, k] * min(rates_bps[k], users[MAX_BPS, k])
        shortfall_bps = users[MIN_BPS, k] * (1 - RATE_TOLERANCE) - sure_bps[k]
        if shortfall_bps > 0 and costs.miss_penalty == np.inf:
            unmet += 1
        elif shortfall_bps > 0:
            value -= costs.miss_penalty * shortfall_bps
    sending_w = _interpolated(costs.radiated_w, costs.drawn_w, sent_w) + costs.harm * sent_w
    drawn_w = costs.idle_w + costs.downlink_share * share * (sending_w - costs.idle_w)
    if costs.price_bpj >= 0:
        return unmet, value - costs.price_bpj * drawn_w
    return unmet, value / (drawn_w + costs.others_w + 1e-300) if value > 0 else value


@inlined_kernel
def _interpolated(rising: Array, values: Array, at: float) -> float:
    if at >= rising[-1]:
        return values[-1]
    above = max(count_up_to(rising, at), 1)
    slope = (values[above] - values[above - 1]) / (rising[above] - rising[above - 1])
    return values[above - 1] + slope * (at - rising[above - 1])
