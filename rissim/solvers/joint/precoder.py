"""The MMSE precoder, from the virtual uplink's powers by uplink-downlink duality."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rissim.compiler import kernel
from rissim.model.arrays import Array
from rissim.solvers.joint.inversion import invert


def mmse_precoder(
    channel: Array, uplink_w: Array, targets: Array, floors: Callable[[], Array], budget_w: float
) -> Array:
    """(M, K) beams that give each user its target SINR, on a channel with unit noise.

    The directions are the uplink's MMSE filters, and one linear system gives the powers. Where
    inexact targets overrun the budget, they are lowered towards `floors()`.
    """
    if len(channel) == 1:  # maximum-ratio transmission
        gain = float(np.vdot(channel, channel).real) + 1e-200
        return channel.conj().T * (min(max(targets[0], 0.0) / gain, budget_w) / gain) ** 0.5
    beams = np.zeros(channel.shape[::-1], complex)
    (served,) = (targets > 1e-12).nonzero()
    if not len(served):
        return beams
    rows = channel[served]
    uplink_w = uplink_w[served]
    targets = targets[served]
    directions, _, gains = mmse_filters(rows, uplink_w)
    if not len(powers_w := powers_for(gains, targets, budget_w)):
        least = np.clip(floors()[served], 1e-9 * targets, targets)
        found = _lowered(rows, uplink_w, targets, least, budget_w)
        directions, powers_w = found or (directions, uplink_w * min(1.0, budget_w / uplink_w.sum()))
    beams[:, served] = directions * np.sqrt(powers_w)
    return beams


def repowered(
    channel: Array, beams: Array, choices: Sequence[Array], budget_w: float
) -> Iterator[tuple[Array, Array]]:
    """Keep the beams' directions, and yield (SINRs, beams) for each feasible one of `choices`."""
    powers_w = (abs(beams) ** 2).sum(axis=0)
    directions = beams / np.sqrt(powers_w + 1e-300)
    gains = abs(channel @ directions) ** 2
    for targets in choices:
        served = np.flatnonzero(targets * powers_w)
        amplitudes = np.zeros(len(targets))
        if len(served):
            found_w = powers_for(gains.take(served, 0).take(served, 1), targets[served], budget_w)
            if not len(found_w):
                continue
            amplitudes[served] = np.sqrt(found_w)
        yield targets, directions * amplitudes


@kernel
def mmse_filters(rows: Array, uplink_w: Array) -> tuple[Array, Array, Array]:
    """(M, K) unit directions, each user's mean squared error, and its (K, K) gain from each."""
    # (I + F^H F)^-1 F^H = F^H E, and only E stays well conditioned when K < M.
    users, antennas = rows.shape
    inverse = np.empty((users, users), np.complex128)
    errors = np.empty(users)
    directions = np.empty((antennas, users), np.complex128)
    gains = np.empty((users, users))
    for k in range(users):
        for j in range(users):
            product = 0j
            for m in range(antennas):
                product += rows[k, m] * rows[j, m].conjugate()
            inverse[k, j] = product * (math.sqrt(uplink_w[k]) * math.sqrt(uplink_w[j])) + (k == j)
    invert(inverse)
    for k in range(users):
        errors[k] = inverse[k, k].real
        square = 0.0
        for m in range(antennas):
            product = 0j
            for j in range(users):
                product += rows[j, m].conjugate() * (math.sqrt(uplink_w[j]) * inverse[j, k])
            directions[m, k] = product
            square = square + product.real**2 + product.imag**2
        for m in range(antennas):
            directions[m, k] *= 1 / math.sqrt(square)
        for j in range(users):
            product = 0j
            for m in range(antennas):
                product += rows[j, m] * directions[m, k]
            gains[j, k] = product.real**2 + product.imag**2
    return directions, errors, gains


@kernel
def powers_for(gains: Array, targets: Array, budget_w: float) -> Array:
    """The powers that give these SINRs; empty if there are none within the budget.

    If they exist, the system is an M-matrix, so Gauss-Jordan needs no pivoting.
    """
    users = len(targets)
    system = np.empty((users, users + 1))
    powers_w = np.empty(users)
    for k in range(users):
        for j in range(users):
            system[k, j] = -gains[k, j]
        system[k, k] = gains[k, k] / targets[k]
        system[k, users] = 1.0
    for pivot in range(users):
        if not system[pivot, pivot] > 0:
            return powers_w[:0]
        for k in range(users):
            factor = (k != pivot) * system[k, pivot] / system[pivot, pivot]
            for j in range(pivot, users + 1):
                system[k, j] -= factor * system[pivot, j]
    total_w = 0.0
    for k in range(users):
        powers_w[k] = system[k, users] / system[k, k]
        total_w += powers_w[k]
    for k in range(users):
        powers_w[k] *= min(1.0, budget_w / total_w)
    return powers_w if 0 < total_w <= budget_w * (1 + 1e-5) else powers_w[:0]


def _lowered(
    rows: Array, uplink_w: Array, targets: Array, floors: Array, budget_w: float
) -> tuple[Array, Array] | None:
    """Directions and powers for the highest feasible SINRs between `floors` and `targets`."""
    directions, errors, gains = mmse_filters(rows, uplink_w)
    # If interference makes even the floors infeasible, try again with updated directions.
    for rounds in (0, 10):
        for cut in (1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99, 1.0):
            lowered = floors + (1 - cut) * (targets - floors)
            for _ in range(rounds):
                sinr = np.maximum(1 / errors - 1, 1e-12)
                uplink_w = np.minimum(uplink_w * lowered / sinr, budget_w)
                directions, errors, gains = mmse_filters(rows, uplink_w)
            if len(powers_w := powers_for(gains, lowered, budget_w)):
                return directions, powers_w
    return None
