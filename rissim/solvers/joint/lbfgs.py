"""The best phases for one on-off vector, by L-BFGS. The powers are re-optimised at each step."""

import math

import numpy as np

from rissim.compiler import inlined_kernel, inner_kernel, long_kernel, vector_kernel
from rissim.model.arrays import Array
from rissim.solvers.joint.cascade import add_reflected, align, reflection_gradient, rotate
from rissim.solvers.joint.power_allocation import Scratch, allocate, channel_gradient, scratch
from rissim.solvers.joint.state import Candidate, Slot, overheads

_MEMORY = 6  # the pairs of step and gradient change that L-BFGS keeps
_POWER_TOLERANCE = 1e-2  # may be loose, as the error of the value is of the order of its square


@inner_kernel
def _gather(slot: Slot, on: Array, source: Array, count: int) -> Array:
    """The columns of a (2, rows, Q) array that belong to surfaces that are on."""
    out = np.empty((2, source.shape[1], count))
    for part in range(2):
        for row in range(source.shape[1]):
            at = np.uint64(0)
            for ris in range(len(on)):
                if on[ris]:
                    start = np.uint64(slot.edges[ris])
                    size = slot.edges[ris + 1] - slot.edges[ris]
                    for q in range(np.uint64(size)):
                        out[part, row, at + q] = source[part, row, start + q]
                    at += np.uint64(size)
    return out


@inlined_kernel
def _value(
    slot: Slot,
    point: Candidate,
    price: float,
    packed: tuple[Array, Array, Array],
    reflection: Array,
    work: Scratch,
) -> float:
    bs_ris, ris_user, row = packed
    for k in range(point.channel.shape[0]):
        for m in range(point.channel.shape[1]):
            point.channel[k, m] = slot.direct[k, m]
    add_reflected(bs_ris, ris_user, reflection, 0, row.shape[1], point.channel, row)
    airtime, fixed_w = overheads(slot, point.on)
    return allocate(slot, point, airtime, fixed_w, price, _POWER_TOLERANCE, work)


@inner_kernel
def _tie(complex_gradient: Array, size: int) -> None:
    """Average the gradient over each `size` consecutive elements, so that they share a phase."""
    for first in range(0, complex_gradient.shape[1] if size > 1 else 0, size):
        for part in range(2):
            mean = 0.0
            for q in range(first, first + size):
                mean += complex_gradient[part, q] / size
            for q in range(first, first + size):
                complex_gradient[part, q] = mean


@inner_kernel
def phase_gradient(
    complex_gradient: Array, reflection: Array, gradient: Array, preconditioner: Array
) -> None:
    """The value's derivative in each phase, and the inverse of its curvature at alignment."""
    for q in range(len(gradient)):
        gradient[q] = -2 * (
            reflection[0, q] * complex_gradient[1, q] + reflection[1, q] * complex_gradient[0, q]
        )
        preconditioner[q] = 2 * math.sqrt(complex_gradient[0, q] ** 2 + complex_gradient[1, q] ** 2)
    mean = 1e-140 + preconditioner.sum() / len(gradient)
    for q in range(len(gradient)):
        preconditioner[q] = 1 / (preconditioner[q] + 0.2 * mean)


@vector_kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for q in range(len(a)):
        total += a[q] * b[q]
    return total


@inner_kernel
def _add(target: Array, factor: float, vector: Array) -> None:
    for q in range(len(target)):
        target[q] += factor * vector[q]


@inlined_kernel
def _find_direction(
    gradient: Array, preconditioner: Array, history: Array, scalars: Array, pairs: int, out: Array
) -> None:
    """The L-BFGS two-loop recursion (Nocedal and Wright's notation).

    `history` holds the steps s and the decreases in gradient y. `scalars` holds s . y, and the
    recursion's alpha. Both are ring buffers, to which `pairs` entries have been written.
    """
    for q in range(len(out)):
        out[q] = gradient[q]
    oldest = max(pairs - _MEMORY, 0)
    for age in range(pairs - 1, oldest - 1, -1):
        i = age % _MEMORY
        scalars[1, i] = _dot(history[0, i], out) / scalars[0, i]
        _add(out, -scalars[1, i], history[1, i])
    scale = 1.0
    if pairs:
        i = (pairs - 1) % _MEMORY
        curvature = 1e-300
        for q in range(len(out)):
            curvature += history[1, i, q] ** 2 * preconditioner[q]
        scale = scalars[0, i] / curvature
    for q in range(len(out)):
        out[q] *= scale * preconditioner[q]
    for age in range(oldest, pairs):
        i = age % _MEMORY
        _add(out, scalars[1, i] - _dot(history[1, i], out) / scalars[0, i], history[0, i])


@long_kernel
def optimise_phases(
    slot: Slot,
    point: Candidate,
    price: float,
    steps: int,
    tolerance: float,
    goal: float,
    cold: bool,
) -> None:
    """Improve `point` in place, for at most `steps` steps.

    Stops when a step gains less than `tolerance` times the rate, or when the recent gain per step
    is too small to reach the value `goal`. A `cold` start first aligns every element.
    """
    active = np.empty(slot.edges[-1], np.int64)
    count = 0
    for ris in range(len(point.on)):
        if point.on[ris]:
            for q in range(slot.edges[ris], slot.edges[ris + 1]):
                active[count] = q
                count += 1
    bs_ris = _gather(slot, point.on, slot.bs_ris, count)
    ris_user = _gather(slot, point.on, slot.ris_user, count)
    planes = np.empty((4, 2, count))
    vectors = np.empty((4, count))
    current = planes[0]
    trial = planes[1]
    complex_gradient = planes[2]
    row = planes[3]
    gradient = vectors[0]
    previous = vectors[1]
    preconditioner = vectors[2]
    direction = vectors[3]
    history = np.empty((2, _MEMORY, count))
    scalars = np.empty((2, _MEMORY))
    packed = (bs_ris, ris_user, row)
    work = scratch(slot)
    for q in range(count):
        current[0, q] = point.reflection[0, active[q]]
        current[1, q] = point.reflection[1, active[q]]

    value = _value(slot, point, price, packed, current, work)
    for _ in range(2 if cold and count else 0):
        channel_gradient(point, work)
        reflection_gradient(bs_ris, ris_user, point.slope, 0, count, complex_gradient, row)
        _tie(complex_gradient, slot.tied)
        align(complex_gradient, 0, count, current)
        value = _value(slot, point, price, packed, current, work)

    pairs = 0
    length = 0.0
    recent_gain = 0.0
    for step in range(steps if count else 0):
        channel_gradient(point, work)
        reflection_gradient(bs_ris, ris_user, point.slope, 0, count, complex_gradient, row)
        _tie(complex_gradient, slot.tied)
        gradient, previous = previous, gradient
        phase_gradient(complex_gradient, current, gradient, preconditioner)
        if step:
            curvature = length * (_dot(direction, previous) - _dot(direction, gradient))
            if curvature > 0:
                i = pairs % _MEMORY
                for q in range(count):
                    history[0, i, q] = length * direction[q]
                    history[1, i, q] = previous[q] - gradient[q]
                scalars[0, i] = curvature
                pairs += 1
        _find_direction(gradient, preconditioner, history, scalars, pairs, direction)

        derivative = _dot(gradient, direction)
        gain = -1.0
        length = min(1.0, math.sqrt(count / (_dot(direction, direction) + 1e-300)))
        for _ in range(6):
            rotate(current, direction, length, trial)
            gain = _value(slot, point, price, packed, trial, work) - value
            if gain >= 1e-4 * length * derivative:  # Armijo's condition
                break
            # Backtrack to the peak of the interpolating parabola, but by a factor of 10 at most.
            length *= max(0.1, 0.5 * length * derivative / (length * derivative - gain))
        if not gain > 0:
            _value(slot, point, price, packed, current, work)
            break
        current, trial = trial, current
        value = point.totals[0].value
        recent_gain = 0.5 * (recent_gain + gain) if step else gain
        if recent_gain < tolerance * point.totals[0].rate:
            break
        if step and value + recent_gain * min(steps - step, 8) < goal:
            break

    channel_gradient(point, work)
    for q in range(count):
        point.reflection[0, active[q]] = current[0, q]
        point.reflection[1, active[q]] = current[1, q]
