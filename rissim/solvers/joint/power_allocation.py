"""Power allocation for a given effective channel, by iterative water-filling.

By uplink-downlink duality the beamformers drop out. With q the uplink powers,
F = diag(sqrt q) H and E = (I + F F^H)^-1, user k has the SINR 1 / E_kk - 1. We maximise

    sum_k weight_k min(rate_k, ceiling_k) - price * watts - PENALTY * relative shortfalls.

Its stationary points are fixed points of a water-filling in which each user pays for the
interference it causes. Floors, ceilings and the power cap are met exactly by clamping, and the
clamps give the Lagrange multipliers.

With imperfect CSI, user k's noise grows by leak_k for each of the P watts radiated. The same then
holds with P = sum_k q_k (1 + P leak_k), so only the cost of a watt of q_k changes.

With sub-bands, each has its own E, and all share one water level. A user's floor and ceiling are
split among its sub-bands by a water-filling of their own, and then clamp each of them. Values in
this file are sums over the F sub-bands, and so F times the slot's.
"""

import math
from typing import NamedTuple

import numpy as np

from rissim.compiler import inner_kernel, kernel
from rissim.model.arrays import Array
from rissim.solvers.joint.inversion import invert
from rissim.solvers.joint.state import Candidate, Slot, leak, overheads
from rissim.solvers.kernel_tools import record

# An exact penalty: far above any multiplier, yet finite, so overload still has a gradient.
PENALTY = 1e4
# Most slots converge within this many plain rounds. Where interference dominates, as with K > M,
# clamped powers and their multipliers would oscillate, so later rounds add inner sweeps.
_PLAIN_ROUNDS = 3
_SWEEPS = 30
# A round costs O(K^3), so the limit on rounds is max(_WORK_BUDGET / K^3, _LEAST_ROUNDS).
_WORK_BUDGET = 300_000
_LEAST_ROUNDS = 30

# What is known of one user during the water-filling.
Terms = record(
    "root",  # the square root of its uplink power
    "gain",  # its SINR per watt
    "interference_price",  # the value that other users lose per watt of its power
    "leak",  # the growth of its noise per watt radiated
    "power_factor",  # downlink watts per uplink watt
    "gap",  # the SINR gap of its link
    "least_sinr",  # at its floor
    "most_sinr",  # at its ceiling
    "weight",  # of a nat above its floor
    "floor_weight",  # of a nat below its floor
    "next_w",  # its power from the latest water-filling
    "step_w",  # its last change of power
    "damping",  # the share of a step that it takes
    "mse_weight",  # the value lost per unit of its mean squared error
    "log_gain",  # ln(its SINR over the gap, for each unit of cost)
)


class Scratch(NamedTuple):
    """Work arrays, allocated once for many calls."""

    gram: Array  # (F K, K): H H^H of each sub-band
    inverse: Array  # (F K, K): E
    weighted: Array  # (F K, K)
    terms: Array  # (F K,) Terms


@inner_kernel
def scratch(slot: Slot) -> Scratch:
    rows = len(slot.direct)
    squares = np.empty((3, rows, len(slot.demands)), np.complex128)
    return Scratch(squares[0], squares[1], squares[2], np.empty(rows, Terms))


@inner_kernel
def _powers_at_level(terms: Array, cost: float) -> tuple[float, float]:
    """Set each user's best power at this `cost` per watt. Returns sum(q), and sum(q leak)."""
    total = 0.0
    leaked = 0.0
    for k in range(len(terms)):
        level = 1 / (cost * terms[k].power_factor + terms[k].interference_price)
        unit_w = 1 / terms[k].gain
        bottom = terms[k].gap * unit_w
        wanted = min(terms[k].weight * level - bottom, terms[k].most_sinr * unit_w)
        needed = min(terms[k].floor_weight * level - bottom, terms[k].least_sinr * unit_w)
        terms[k].next_w = max(wanted, needed, 0.0)
        total += terms[k].next_w
        leaked += terms[k].next_w * terms[k].leak
    return total, leaked


@inner_kernel
def _water_fill(terms: Array, watt_cost: float, budget_w: float) -> tuple[float, float]:
    """Water-fill at the lowest cost per watt that is at least `watt_cost` and meets the budget.

    Returns that cost, and the radiated power P.
    """
    high = 1e-200
    for k in range(len(terms)):
        high += terms[k].floor_weight * (1 / budget_w + terms[k].leak)
    cost = max(watt_cost, 1e-24 * high)
    low = cost
    high += low
    # False position (the Illinois variant) on 1 / cost, in which the powers are nearly linear.
    over = 0.0
    under = -1.0
    last_side = 0
    for step in range(60):
        total, leaked = _powers_at_level(terms, cost)
        excess = max(total / budget_w + leaked - 1, watt_cost / cost + leaked - 1)
        if excess <= 0:
            if not step or excess > -1e-11:
                return cost, total / (1 - leaked)
            high = cost
            under = excess
            over = over / 2 if last_side < 0 else over
        else:
            low = cost
            over = excess
            under = under / 2 if last_side > 0 else under
        if high < low * (1 + 1e-11):
            break
        last_side = 1 if excess > 0 else -1
        share = (under + 5e-12) / (under - over)
        cost = 1 / (share / low + (1 - share) / high)
        if step % 4 == 3 or not low < cost < high:  # bisect too, as clamps can make the sum flat
            cost = math.sqrt(low) * math.sqrt(high)
    total, leaked = _powers_at_level(terms, high)
    return high, min(total / max(1 - leaked, 1e-300), budget_w)


@inner_kernel
def _interference_price(inverse: Array, uplink: Array, k: int) -> float:
    """What the others in its sub-band lose for each further watt of row k's."""
    users = inverse.shape[1]
    first = k - k % users
    interference_price = 0.0
    for j in range(users):
        if first + j != k:
            coupling = inverse[k, j].real ** 2 + inverse[k, j].imag ** 2
            interference_price += uplink[first + j].marginal * coupling / inverse[first + j, j].real
    return interference_price / uplink[k].power_w


@inner_kernel
def _measure(gram: Array, inverse: Array, uplink: Array, terms: Array, budget_w: float) -> None:
    """At the present powers: E, each row's SINR per watt, and its interference price."""
    rows, users = gram.shape
    for first in range(0, rows, max(users, 1)):
        for k in range(first, first + users):
            # A tiny power keeps the gain of an unserved user measurable.
            tiny_w = min(1e-9 / (gram[k, k - first].real + 1e-100), 1e-12 * budget_w)
            uplink[k].power_w = max(uplink[k].power_w, tiny_w)
            terms[k].root = math.sqrt(uplink[k].power_w)
        for k in range(first, first + users):
            for j in range(users):
                inverse[k, j] = gram[k, j] * (terms[k].root * terms[first + j].root)
            inverse[k, k - first] += 1
        invert(inverse[first : first + users])
        for k in range(first, first + users):
            # Past an SNR of 160 dB, rounding errors can make the mean squared error negative.
            if not inverse[k, k - first].real > 0:
                inverse[k, k - first] = 1 / (1 + gram[k, k - first].real * uplink[k].power_w)
        for k in range(first, first + users):
            error = inverse[k, k - first].real
            explained = 1 - error
            if explained < 1e-4:  # (E F F^H)_kk is the same number without the cancellation
                explained = 0.0
                for j in range(users):
                    product = (inverse[k, j] * gram[first + j, k - first]).real
                    explained += product * terms[first + j].root * terms[k].root
            terms[k].gain = max(explained / (error * uplink[k].power_w), 1e-100)
            terms[k].interference_price = _interference_price(inverse, uplink, k)


@inner_kernel
def _log_level(terms: Array, user: int, users: int, nats: float) -> float:
    """The x at which max(x + log_gain, 0) adds up to `nats` over the user's sub-bands."""
    level = np.inf
    for _ in range(len(terms) // users):  # each round leaves out the sub-bands below the level
        total = nats
        count = 0
        for k in range(user, len(terms), users):
            if level + terms[k].log_gain > 0:
                total -= terms[k].log_gain
                count += 1
        if not count or total / count >= level:
            break
        level = total / count
    return level


@inner_kernel
def _split_demands(slot: Slot, terms: Array, airtime: float, cost: float) -> None:
    """Divide each user's floor and ceiling among its sub-bands, at the least cost."""
    users = len(slot.demands)
    for k in range(len(terms)):
        unit_cost = cost * terms[k].power_factor + terms[k].interference_price
        terms[k].log_gain = math.log(terms[k].gain / (terms[k].gap * unit_cost))
    for user in range(users):
        floor = slot.subbands * slot.demands[user].floor / airtime
        ceiling = slot.subbands * slot.demands[user].ceiling / airtime
        low = _log_level(terms, user, users, floor) if floor > 0 else -np.inf
        high = _log_level(terms, user, users, ceiling)
        for k in range(user, len(terms), users):
            terms[k].least_sinr = _sinr_for(low + terms[k].log_gain, terms[k].gap)
            terms[k].most_sinr = _sinr_for(high + terms[k].log_gain, terms[k].gap)


@inner_kernel
def _sinr_for(nats: float, gap: float) -> float:
    return gap * math.expm1(min(max(nats, 0.0), 200.0))


@inner_kernel
def _per_shannon_nat(weight: float, gap: float, sinr: float) -> float:
    """d(weight x ln(1 + SINR / gap)) / d ln(1 + SINR). The multipliers are in this unit."""
    sinr = min(max(sinr, 0.0), 1e100)
    return weight * ((1 + sinr) / (gap + sinr))


@inner_kernel
def _update_multipliers(
    inverse: Array, uplink: Array, terms: Array, cost: float, tolerance: float
) -> None:
    """Iterate the Lagrange multipliers and interference prices to a fixed point."""
    for _ in range(_SWEEPS):
        change = 0.0
        for k in range(len(inverse)):
            terms[k].interference_price = _interference_price(inverse, uplink, k)
            unit = (cost * terms[k].power_factor + terms[k].interference_price) / terms[k].gain
            weight = terms[k].weight
            floor_weight = terms[k].floor_weight
            gap = terms[k].gap
            above = _per_shannon_nat(weight, gap, weight / (unit + 1e-300) - gap)
            below = _per_shannon_nat(floor_weight, gap, floor_weight / (unit + 1e-300) - gap)
            marginal = min(above, unit * (1 + terms[k].most_sinr))
            marginal = min(max(marginal, unit * (1 + terms[k].least_sinr)), below)
            change = max(change, abs(marginal - uplink[k].marginal) / (marginal + 1))
            uplink[k].marginal = marginal
        if change < 0.1 * tolerance:
            break


@inner_kernel
def _hold_clamps(
    inverse: Array, uplink: Array, terms: Array, budget_w: float, tolerance: float
) -> None:
    """Keep users at their floor or ceiling as the others move, with the receivers fixed."""
    users = inverse.shape[1]
    for _ in range(_SWEEPS):
        change = 0.0
        for k in range(len(inverse)):
            sinr = terms[k].next_w * terms[k].gain
            if (
                not min(abs(sinr - terms[k].least_sinr), abs(sinr - terms[k].most_sinr))
                < 1e-9 * sinr
            ):
                continue
            rise = 0.0  # the relative increase of user k's interference
            first = k - k % users
            for j in range(first, first + users):
                if j != k:
                    coupling = inverse[k, j - first].real ** 2 + inverse[k, j - first].imag ** 2
                    rise += coupling * (uplink[j].power_w / terms[j].root ** 2 - 1)
            rise *= (1 + 1 / (terms[k].gain * terms[k].root ** 2)) / inverse[k, k - first].real
            power_w = min(max(terms[k].next_w * (1 + rise), 0.0), budget_w)
            change = max(change, abs(power_w - uplink[k].power_w) / terms[k].next_w)
            uplink[k].power_w = power_w
        if change < 0.1 * tolerance:
            break


@inner_kernel
def allocate(
    slot: Slot,
    point: Candidate,
    airtime: float,
    fixed_w: float,
    price: float,
    tolerance: float,
    work: Scratch,
) -> float:
    """Optimise the powers for `point.channel`, fill in the point's totals, return its value.

    The value is the Lagrangian, whose error is of the order of `tolerance` squared.
    """
    channel = point.channel
    uplink = point.users
    demands = slot.demands
    rows, antennas = channel.shape
    users = len(demands)
    gram = work.gram
    inverse = work.inverse
    terms = work.terms
    hard = math.isinf(slot.miss_penalty)
    for k in range(rows):
        user = k % users
        first = k - user
        for j in range(user + 1):
            product = 0j
            for m in range(antennas):
                product += channel[k, m] * channel[first + j, m].conjugate()
            gram[k, j] = product
            gram[first + j, user] = product.conjugate()
        floor = demands[user].floor / airtime
        gap = demands[user].gap
        terms[k].gap = gap
        terms[k].least_sinr = _sinr_for(floor, gap)
        terms[k].most_sinr = _sinr_for(demands[user].ceiling / airtime, gap)
        terms[k].weight = demands[user].weight * airtime
        terms[k].floor_weight = terms[k].weight
        if floor > 0:
            terms[k].floor_weight += PENALTY / floor if hard else slot.miss_penalty * airtime
        terms[k].step_w = 0.0
        terms[k].damping = 1.0
        terms[k].leak = leak(slot, point.on, user)

    totals = point.totals[0]
    radiated_w = totals.radiated_w
    watt_cost = slot.subbands * price * slot.amplifier
    cost = 0.0
    rounds = min(int(2 / math.sqrt(tolerance)), max(_WORK_BUDGET // users**3, _LEAST_ROUNDS))
    for round_ in range(rounds):
        _measure(gram, inverse, uplink, terms, slot.max_power_w)
        for k in range(rows):
            terms[k].power_factor = 1 + radiated_w * terms[k].leak
        cost, radiated_w = _water_fill(terms, watt_cost, slot.max_power_w)
        if round_ >= _PLAIN_ROUNDS:
            _update_multipliers(inverse, uplink, terms, cost, tolerance)
            cost, radiated_w = _water_fill(terms, watt_cost, slot.max_power_w)
        if slot.subbands > 1:
            _split_demands(slot, terms, airtime, cost)
            cost, radiated_w = _water_fill(terms, watt_cost, slot.max_power_w)
        change = 0.0
        for k in range(rows):
            level = terms[k].next_w + 1 / terms[k].gain
            marginal = min(
                (cost * terms[k].power_factor + terms[k].interference_price) * level,
                _per_shannon_nat(
                    terms[k].floor_weight, terms[k].gap, terms[k].next_w * terms[k].gain
                ),
            )
            moved = abs(terms[k].next_w - uplink[k].power_w) / level
            moved = max(moved, abs((1 + radiated_w * terms[k].leak) / terms[k].power_factor - 1))
            change = max(change, moved, 0.3 * abs(marginal - uplink[k].marginal) / (marginal + 1))
            uplink[k].marginal = marginal
        if change < tolerance or round_ == rounds - 1:
            break
        for k in range(rows):
            # Users who interfere strongly would oscillate, so halve the step at each reversal.
            step = terms[k].next_w - uplink[k].power_w
            if step * terms[k].step_w < 0:
                terms[k].damping *= 0.5
            else:
                terms[k].damping = min(1.4 * terms[k].damping, 1.0)
            terms[k].step_w = step
            uplink[k].power_w = terms[k].next_w - (1 - terms[k].damping) * step
        if round_ >= _PLAIN_ROUNDS:
            _hold_clamps(inverse, uplink, terms, slot.max_power_w, tolerance)

    rate = 0.0
    shortfall = 0.0
    correction = 0.0
    for user in range(users):
        nats = 0.0
        for k in range(user, rows, users):
            uplink[k].sinr = terms[k].gain * terms[k].next_w
            nats += airtime * math.log1p(uplink[k].sinr / terms[k].gap) / slot.subbands
            ahead_w = uplink[k].power_w - terms[k].next_w
            ahead = terms[k].gain * ahead_w / (1 + uplink[k].sinr)
            gained = uplink[k].marginal * math.log1p(max(ahead, -1 + 1e-16))
            correction += (gained - cost * terms[k].power_factor * ahead_w) / slot.subbands
        rate += demands[user].weight * min(nats, demands[user].ceiling)
        if nats < demands[user].floor * (1 - 1e-9):
            if hard:
                shortfall += 1 - nats / demands[user].floor
            else:
                correction -= slot.miss_penalty * (demands[user].floor - nats)
    totals.rate = rate
    totals.shortfall = shortfall
    totals.radiated_w = radiated_w
    totals.watts = fixed_w + slot.amplifier * radiated_w
    totals.value = rate - price * totals.watts - PENALTY * shortfall + correction
    return totals.value


@inner_kernel
def channel_gradient(point: Candidate, work: Scratch) -> None:
    """After `allocate`: the value's derivative in the channel, by the envelope theorem.

    It is conj(D E diag(marginal / E_kk) E D H), with D = diag(sqrt q).
    """
    inverse = work.inverse
    weighted = work.weighted
    terms = work.terms
    channel = point.channel
    slope = point.slope
    rows, antennas = channel.shape
    users = inverse.shape[1]
    for first in range(0, rows, max(users, 1)):
        for k in range(first, first + users):
            marginal = point.users[k].marginal * (users / rows)
            terms[k].mse_weight = marginal / inverse[k, k - first].real
        for k in range(first, first + users):
            for j in range(first, k + 1):
                product = 0j
                for i in range(users):
                    weight = terms[first + i].mse_weight
                    product += inverse[k, i] * inverse[j, i].conjugate() * weight
                product *= terms[k].root * terms[j].root
                weighted[k, j - first] = product
                weighted[j, k - first] = product.conjugate()
        for k in range(first, first + users):
            for m in range(antennas):
                product = 0j
                for j in range(users):
                    product += weighted[k, j] * channel[first + j, m]
                slope[k, m] = product.conjugate()


def optimise_powers_at(slot: Slot, point: Candidate, price: float, tolerance: float) -> None:
    """Optimise the powers for rate - `price` * power, even if the slot's objective is a ratio."""
    _optimise_powers(slot, point, price, False, tolerance)


def optimise_powers(slot: Slot, point: Candidate, tolerance: float) -> float:
    """Optimise the powers for the slot's objective, and return the price of energy.

    If the objective is a ratio, the price comes from Dinkelbach's method.
    """
    return _optimise_powers(slot, point, slot.price, slot.best_ratio, tolerance)


@kernel
def _optimise_powers(
    slot: Slot, point: Candidate, price: float, best_ratio: bool, tolerance: float
) -> float:
    airtime, fixed_w = overheads(slot, point.on)
    work = scratch(slot)
    totals = point.totals[0]
    step = np.inf
    for round_ in range(30 if best_ratio else 1):
        if best_ratio:
            price = totals.rate / max(totals.watts, 1e-300)
        allocate(slot, point, airtime, fixed_w, price, tolerance, work)
        before = step
        step = abs(totals.rate / max(totals.watts, 1e-300) - price)
        # Steps that have stopped shrinking only show the error of `allocate`.
        if step <= tolerance * price or (round_ >= 4 and step > 0.7 * before):
            break
    channel_gradient(point, work)
    return price
