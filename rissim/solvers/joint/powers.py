"""The best powers for a given effective channel, in the virtual uplink.

By uplink-downlink duality the beamformers drop out. With q the powers, F = diag(sqrt q) H and
E = (I + F F^H)^-1, user k gets -ln E_kk nats. The value to maximise is

    sum_k weight_k min(rate_k, ceiling_k) - price * watts - PENALTY * relative shortfalls.

Its stationary points are fixed points of a water-filling in which each user pays for the
interference it causes. Floors, ceilings and the power cap are met exactly by clamping, and the
clamps give the Lagrange multipliers.
"""

import math

import numpy as np

from rissim.model.arrays import Array
from rissim.solvers.compiler import kernel
from rissim.solvers.joint.state import (
    CEILING,
    FLOOR,
    MARGINAL,
    POWER,
    RATE,
    SHORTFALL,
    SINR,
    VALUE,
    WATTS,
    WEIGHT,
    Point,
    Slot,
    overheads,
    own_price,
)

# An exact penalty: far above any multiplier, yet finite, so overload still has a gradient.
PENALTY = 1e4
# Most slots settle within the plain rounds. Where interference rules, as with K > M, clamped powers
# and their multipliers lag behind the rest and would circle for ever, so sweeps catch them up.
_PLAIN_ROUNDS, _SWEEPS = 3, 30

# Rows of the real scratch array.
_ROOT, _GAIN, _HARM, _NEED, _MOST, _LOW, _HIGH, _NEXT, _STEP, _PACE = range(10)


@kernel
def scratch(slot: Slot) -> tuple[Array, Array]:
    users = len(slot.direct)
    return np.empty((3, users, users), np.complex128), np.empty((10, users))


@kernel
def invert(matrix: Array) -> None:
    """Gauss-Jordan in place. I + F F^H has pivots of at least 1, so none need choosing."""
    size = len(matrix)
    for pivot in range(size):
        scale = 1 / max(matrix[pivot, pivot].real, 1.0)
        matrix[pivot, pivot] = 1
        for j in range(size):
            matrix[pivot, j] *= scale
        for i in range(size):
            if i != pivot:
                factor = matrix[i, pivot]
                matrix[i, pivot] = 0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[pivot, j]


@kernel
def _pour(rows: Array, cost: float) -> float:
    """Each user's best power when a radiated watt costs `cost`; returns their sum."""
    total = 0.0
    for k in range(rows.shape[1]):
        level, bottom = 1 / (cost + rows[_HARM, k]), 1 / rows[_GAIN, k]
        wanted = min(rows[_LOW, k] * level - bottom, rows[_MOST, k] * bottom)
        needed = min(rows[_HIGH, k] * level - bottom, rows[_NEED, k] * bottom)
        rows[_NEXT, k] = max(wanted, needed, 0.0)
        total += rows[_NEXT, k]
    return total


@kernel
def _water_fill(rows: Array, cost: float, budget_w: float) -> float:
    """Pour at `cost`, raised if need be until the budget holds; returns the cost used."""
    high = 1e-200
    for k in range(rows.shape[1]):
        high += rows[_HIGH, k] / budget_w
    low = max(cost, 1e-24 * high)
    if _pour(rows, low) <= budget_w:
        return low
    for _ in range(40):
        middle = math.sqrt(low) * math.sqrt(high)
        if _pour(rows, middle) > budget_w:
            low = middle
        else:
            high = middle
    _pour(rows, high)
    return high


@kernel
def _harm(inverse: Array, state: Array, k: int) -> float:
    """What the others lose for each further watt of user k's."""
    harm = 0.0
    for j in range(len(inverse)):
        if j != k:
            coupling = inverse[k, j].real ** 2 + inverse[k, j].imag ** 2
            harm += state[MARGINAL, j] * coupling / inverse[j, j].real
    return harm / state[POWER, k]


@kernel
def _measure(gram: Array, inverse: Array, state: Array, rows: Array, budget_w: float) -> None:
    """At the present powers: E, each user's SINR per watt, and its harm to others per watt."""
    users = len(gram)
    for k in range(users):
        # A trace of power keeps a silent user's gain measurable.
        trace_w = min(1e-9 / (gram[k, k].real + 1e-100), 1e-12 * budget_w)
        state[POWER, k] = max(state[POWER, k], trace_w)
        rows[_ROOT, k] = math.sqrt(state[POWER, k])
    for k in range(users):
        for j in range(users):
            inverse[k, j] = gram[k, j] * (rows[_ROOT, k] * rows[_ROOT, j])
        inverse[k, k] += 1
    invert(inverse)
    for k in range(users):
        error = inverse[k, k].real
        caught = 1 - error
        if caught < 1e-4:  # (E F F^H)_kk is the same number without the cancellation
            caught = 0.0
            for j in range(users):
                caught += (inverse[k, j] * gram[j, k]).real * rows[_ROOT, j] * rows[_ROOT, k]
        rows[_GAIN, k] = max(caught / (error * state[POWER, k]), 1e-100)
        rows[_HARM, k] = _harm(inverse, state, k)


@kernel
def _spread_harm(inverse: Array, state: Array, rows: Array, cost: float, tolerance: float) -> None:
    """Bring the multipliers and the harm they put a price on into agreement, at fixed powers."""
    for _ in range(_SWEEPS):
        change = 0.0
        for k in range(len(inverse)):
            rows[_HARM, k] = _harm(inverse, state, k)
            unit = (cost + rows[_HARM, k]) / rows[_GAIN, k]
            marginal = min(rows[_LOW, k], unit * (1 + rows[_MOST, k]))
            marginal = min(max(marginal, unit * (1 + rows[_NEED, k])), rows[_HIGH, k])
            change = max(change, abs(marginal - state[MARGINAL, k]) / (marginal + 1))
            state[MARGINAL, k] = marginal
        if change < 0.1 * tolerance:
            break


@kernel
def _hold_clamps(
    inverse: Array, state: Array, rows: Array, budget_w: float, tolerance: float
) -> None:
    """Keep users at their floor or ceiling as the others move, with the receivers fixed."""
    for _ in range(_SWEEPS):
        change = 0.0
        for k in range(len(inverse)):
            sinr = rows[_NEXT, k] * rows[_GAIN, k]
            if not min(abs(sinr - rows[_NEED, k]), abs(sinr - rows[_MOST, k])) < 1e-9 * sinr:
                continue
            rise = 0.0  # of the interference that user k meets, as a share
            for j in range(len(inverse)):
                if j != k:
                    coupling = inverse[k, j].real ** 2 + inverse[k, j].imag ** 2
                    rise += coupling * (state[POWER, j] / rows[_ROOT, j] ** 2 - 1)
            rise *= (1 + 1 / (rows[_GAIN, k] * rows[_ROOT, k] ** 2)) / inverse[k, k].real
            power_w = min(max(rows[_NEXT, k] * (1 + rise), 0.0), budget_w)
            change = max(change, abs(power_w - state[POWER, k]) / rows[_NEXT, k])
            state[POWER, k] = power_w
        if change < 0.1 * tolerance:
            break


@kernel
def allocate(
    slot: Slot,
    point: Point,
    airtime: float,
    fixed_w: float,
    price: float,
    tolerance: float,
    work: tuple[Array, Array],
) -> float:
    """Optimise the powers for `point.channel`, fill in the point's totals, return its value.

    The value is the Lagrangian, whose error is of the order of `tolerance` squared.
    """
    channel, state, asks = point.channel, point.users, slot.users
    users, antennas = channel.shape
    gram, inverse, rows = work[0][0], work[0][1], work[1]
    for k in range(users):
        for j in range(k + 1):
            product = 0j
            for m in range(antennas):
                product += channel[k, m] * channel[j, m].conjugate()
            gram[k, j], gram[j, k] = product, product.conjugate()
        floor = asks[FLOOR, k] / airtime
        rows[_NEED, k] = math.expm1(min(floor, 200.0))
        rows[_MOST, k] = math.expm1(min(asks[CEILING, k] / airtime, 200.0))
        rows[_LOW, k] = asks[WEIGHT, k] * airtime
        rows[_HIGH, k] = rows[_LOW, k] + (PENALTY / floor if floor > 0 else 0.0)
        rows[_STEP, k], rows[_PACE, k] = 0.0, 1.0

    cost, rounds = 0.0, int(2 / math.sqrt(tolerance))
    for round_ in range(rounds):
        _measure(gram, inverse, state, rows, slot.max_power_w)
        cost = _water_fill(rows, price * slot.amplifier, slot.max_power_w)
        if round_ >= _PLAIN_ROUNDS:
            _spread_harm(inverse, state, rows, cost, tolerance)
            cost = _water_fill(rows, price * slot.amplifier, slot.max_power_w)
        change = 0.0
        for k in range(users):
            level = rows[_NEXT, k] + 1 / rows[_GAIN, k]
            marginal = min((cost + rows[_HARM, k]) * level, rows[_HIGH, k])
            moved = abs(rows[_NEXT, k] - state[POWER, k]) / level
            change = max(change, moved, 0.3 * abs(marginal - state[MARGINAL, k]) / (marginal + 1))
            state[MARGINAL, k] = marginal
        if change < tolerance or round_ == rounds - 1:
            break
        for k in range(users):
            # Users who interfere strongly overshoot in turn: halve the pace at each reversal.
            step = rows[_NEXT, k] - state[POWER, k]
            turned = step * rows[_STEP, k] < 0
            rows[_PACE, k] = 0.5 * rows[_PACE, k] if turned else min(1.4 * rows[_PACE, k], 1.0)
            rows[_STEP, k] = step
            state[POWER, k] = rows[_NEXT, k] - (1 - rows[_PACE, k]) * step
        if round_ >= _PLAIN_ROUNDS:
            _hold_clamps(inverse, state, rows, slot.max_power_w, tolerance)

    rate, radiated_w, shortfall, correction = 0.0, 0.0, 0.0, 0.0
    for k in range(users):
        state[SINR, k] = rows[_GAIN, k] * rows[_NEXT, k]
        nats = math.log1p(state[SINR, k])
        rate += asks[WEIGHT, k] * min(airtime * nats, asks[CEILING, k])
        radiated_w += rows[_NEXT, k]
        if state[SINR, k] < rows[_NEED, k] * (1 - 1e-9):
            shortfall += 1 - airtime * nats / asks[FLOOR, k]
        correction += state[MARGINAL, k] * (math.log1p(rows[_GAIN, k] * state[POWER, k]) - nats)
        correction -= cost * (state[POWER, k] - rows[_NEXT, k])
    totals = point.totals
    totals[RATE], totals[SHORTFALL] = rate, shortfall
    totals[WATTS] = fixed_w + slot.amplifier * radiated_w
    totals[VALUE] = rate - price * totals[WATTS] - PENALTY * shortfall + correction
    return totals[VALUE]


@kernel
def find_slope(point: Point, work: tuple[Array, Array]) -> None:
    """After `allocate`: the value's derivative in the channel, by the envelope theorem.

    It is conj(D E diag(marginal / E_kk) E D H), with D = diag(sqrt q).
    """
    inverse, weighted, rows = work[0][1], work[0][2], work[1]
    channel, slope = point.channel, point.slope
    users, antennas = channel.shape
    for k in range(users):
        rows[_STEP, k] = point.users[MARGINAL, k] / inverse[k, k].real
    for k in range(users):
        for j in range(k + 1):
            product = 0j
            for i in range(users):
                product += inverse[k, i] * inverse[j, i].conjugate() * rows[_STEP, i]
            product *= rows[_ROOT, k] * rows[_ROOT, j]
            weighted[k, j], weighted[j, k] = product, product.conjugate()
    for k in range(users):
        for m in range(antennas):
            product = 0j
            for j in range(users):
                product += weighted[k, j] * channel[j, m]
            slope[k, m] = product.conjugate()


@kernel
def settle(slot: Slot, point: Point, price: float, tolerance: float) -> float:
    """Optimise the powers at `price`, or if it is negative for the best ratio (Dinkelbach).

    Returns the price used.
    """
    airtime, fixed_w = overheads(slot, point.on)
    work, used, step = scratch(slot), price, np.inf
    for round_ in range(30):
        used = price if price >= 0 else own_price(point)
        allocate(slot, point, airtime, fixed_w, used, tolerance, work)
        before, step = step, abs(own_price(point) - used)
        # Steps that have stopped shrinking only show the error of `allocate`.
        if price >= 0 or step <= tolerance * used or (round_ >= 4 and step > 0.7 * before):
            break
    find_slope(point, work)
    return used
