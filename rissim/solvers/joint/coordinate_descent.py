"""Coordinate descent with simulated annealing: each element in turn takes its best state.

With the uplink powers held, setting one element changes the channel by rank one, and so
E = (I + F F^H)^-1 by rank two. Woodbury's identity then gives every user's new rate in K^2 steps.
"""

import math
from typing import NamedTuple

import numpy as np

from rissim.compiler import inlined_kernel, inner_kernel, long_kernel
from rissim.model.arrays import Array
from rissim.solvers.joint.cascade import add_reflected, reflection_gradient
from rissim.solvers.joint.power_allocation import Scratch, allocate, channel_gradient, scratch
from rissim.solvers.joint.state import Candidate, Slot, overheads

_FEW_ELEMENTS = 64  # with up to this many elements, a first-order estimate of a change is too rough
# One step of a sweep: the element, its best other state, that state's gain to first order, and
# the largest loss that annealing accepts.
Visit = np.dtype([("element", int), ("candidate", int), ("linear_gain", float), ("slack", float)])


class States(NamedTuple):
    """(S,) each, in order of phase."""

    coefficients: Array
    power_w: Array


@inlined_kernel
def _measure(
    slot: Slot,
    states: States,
    point: Candidate,
    choice: Array,
    price: float,
    tolerance: float,
    work: Scratch,
) -> float:
    """Put the elements in the states of `choice`, (Q,), optimise the powers, return the value."""
    airtime, fixed_w = overheads(slot, point.on)
    row = np.empty((2, len(choice)))
    for k in range(point.channel.shape[0]):
        for m in range(point.channel.shape[1]):
            point.channel[k, m] = slot.direct[k, m]
    for ris in range(len(point.on)):
        if point.on[ris]:
            start, stop = slot.edges[ris], slot.edges[ris + 1]
            for q in range(start, stop):
                coefficient = states.coefficients[choice[q]]
                point.reflection[0, q] = coefficient.real
                point.reflection[1, q] = coefficient.imag
                fixed_w += states.power_w[choice[q]]
            add_reflected(
                slot.bs_ris, slot.ris_user, point.reflection, start, stop, point.channel, row
            )
    return allocate(slot, point, airtime, fixed_w, price, tolerance, work)


@inner_kernel
def _abs_squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner_kernel
def _sweep(
    slot: Slot,
    states: States,
    point: Candidate,
    choice: Array,
    price: float,
    work: Scratch,
    visits: Array,
) -> None:
    """Move each visited element to its best other state, if that loses less than its slack.

    A step d in its coefficient adds d a g^T to F. With b = F conj(g), x = E a and y = E b, E loses
    [x y] S^-1 [x y]^H, where S = [[a^H x, a^H y + 1 / conj(d)], [conjugate, b^H y - |g|^2]].
    Each sub-band has its own.

    It is not split into functions, because calls that pass arrays would double its run time.
    """
    inverse = work.inverse
    channel = point.channel
    coefficients = states.coefficients
    rows, antennas = channel.shape
    users = inverse.shape[1]
    subbands = slot.subbands
    count = len(coefficients)
    a, b, x, y = np.empty((4, rows), np.complex128)
    g = np.empty(subbands * antennas, np.complex128)
    squares = np.empty((subbands, 2))  # the diagonal of S
    crosses = np.empty(subbands, np.complex128)  # a^H y
    for visit in visits:
        q = visit.element
        for f in range(subbands):
            first = f * users
            base = f * antennas
            aa = 0.0
            ab = 0j
            bb = 0.0
            for m in range(base, base + antennas):
                g[m] = complex(slot.bs_ris[0, m, q], slot.bs_ris[1, m, q])
                bb -= _abs_squared(g[m])
            for k in range(first, first + users):
                total = 0j
                root = work.terms[k].root
                for m in range(antennas):
                    total += channel[k, m] * g[base + m].conjugate()
                a[k] = complex(root * slot.ris_user[0, k, q], root * slot.ris_user[1, k, q])
                b[k] = complex(root * total.real, root * total.imag)
            for k in range(first, first + users):
                own = 0j
                other = 0j
                for j in range(users):
                    own += inverse[k, j] * a[first + j]
                    other += inverse[k, j] * b[first + j]
                x[k] = own
                y[k] = other
                aa += (a[k].conjugate() * own).real
                ab += a[k].conjugate() * other
                bb += (b[k].conjugate() * other).real
            squares[f, 0] = aa
            squares[f, 1] = bb
            crosses[f] = ab

        now = choice[q]
        best = now
        best_gain = -np.inf
        for nth in range(min(count - 1, 3)):  # the two neighbouring states, and the candidate
            state = (now + 1 - 2 * nth) % count if nth < 2 else visit.candidate
            step = coefficients[state] - coefficients[now]
            gain = -subbands * price * (states.power_w[state] - states.power_w[now])
            for f in range(subbands):
                aa = squares[f, 0]
                bb = squares[f, 1]
                cross = crosses[f] + step * (1 / _abs_squared(step))
                determinant = aa * bb - _abs_squared(cross)
                for user in range(users):
                    k = f * users + user
                    fall = bb * _abs_squared(x[k]) + aa * _abs_squared(y[k])
                    fall -= 2 * (cross * x[k] * y[k].conjugate()).real
                    kept = 1 - fall / (determinant * inverse[k, user].real)
                    gain -= point.users[k].marginal * math.log(max(kept, 1e-12))
            if gain > best_gain:
                best = state
                best_gain = gain
        if not best_gain > -subbands * visit.slack:
            continue

        step = coefficients[best] - coefficients[now]
        choice[q] = best
        for f in range(subbands):
            first = f * users
            aa = squares[f, 0]
            bb = squares[f, 1]
            cross = crosses[f] + step * (1 / _abs_squared(step))
            scale = 1 / (aa * bb - _abs_squared(cross))
            for k in range(first, first + users):
                along_x = scale * (bb * x[k] - cross.conjugate() * y[k])
                along_y = scale * (aa * y[k] - cross * x[k])
                for j in range(first, first + users):
                    change = along_x * x[j].conjugate() + along_y * y[j].conjugate()
                    inverse[k, j - first] -= change
                added = step * complex(slot.ris_user[0, k, q], slot.ris_user[1, k, q])
                for m in range(antennas):
                    channel[k, m] += added * g[f * antennas + m]


@inlined_kernel
def _plan_visits(
    slot: Slot, states: States, point: Candidate, choice: Array, price: float, visits: Array
) -> int:
    """Fill in a visit, except its slack, for each element that is on. Returns their number."""
    gradient, row = np.empty((2, 2, len(choice)))
    coefficients = states.coefficients
    power_w = states.power_w
    count = 0
    for ris in range(len(point.on)):
        if point.on[ris]:
            start, stop = slot.edges[ris], slot.edges[ris + 1]
            reflection_gradient(slot.bs_ris, slot.ris_user, point.slope, start, stop, gradient, row)
            for q in range(start, stop):
                visit = visits[count]
                now = choice[q]
                count += 1
                visit.element = q
                visit.candidate = now
                visit.linear_gain = -np.inf
                for state in range(len(power_w)):
                    step = coefficients[state] - coefficients[now]
                    linear_gain = 2 * (gradient[0, q] * step.real - gradient[1, q] * step.imag)
                    linear_gain -= price * (power_w[state] - power_w[now])
                    if state != now and linear_gain > visit.linear_gain:
                        visit.candidate = state
                        visit.linear_gain = linear_gain
    return count


@long_kernel
def anneal(
    slot: Slot, states: States, point: Candidate, choice: Array, price: float, temperatures: Array
) -> float:
    """A sweep at each temperature. `choice` and `point` end as the best found; returns its value.

    At temperature h, a change is accepted if it loses less than about h times the mean change.
    """
    work = scratch(slot)
    trial = choice.copy()
    visits = np.empty(len(choice), Visit)
    best = _measure(slot, states, point, trial, price, 3e-3, work)
    mean_change = 0.0
    word = np.uint64(1)
    for temperature in temperatures:
        channel_gradient(point, work)
        count = _plan_visits(slot, states, point, trial, price, visits)
        kept = 0
        if not temperature:
            mean_change = 0.0
            for at in range(count):
                mean_change += abs(visits[at].linear_gain) / count
        for at in range(count):
            # Knuth's linear congruential generator, and then the Metropolis rule.
            word = word * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            uniform = (float(word >> np.uint64(40)) + 0.5) / 2.0**24
            visits[at].slack = -temperature * mean_change * math.log(uniform)
            # Most changes lose even to first order, and need no closer look.
            if count <= _FEW_ELEMENTS or visits[at].linear_gain > -visits[at].slack:
                visits[kept] = visits[at]
                kept += 1
        _sweep(slot, states, point, trial, price, work, visits[:kept])
        # While the temperature is above 0 the state is only intermediate, so a rough value will do.
        is_intermediate = temperature > 0 and count > _FEW_ELEMENTS
        value = _measure(slot, states, point, trial, price, 0.1 if is_intermediate else 3e-3, work)
        if value > best and not is_intermediate:
            best = value
            for q in range(len(choice)):
                choice[q] = trial[q]
    return _measure(slot, states, point, choice, price, 3e-3, work)
