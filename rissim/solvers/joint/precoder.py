"""The MMSE precoder, from the virtual uplink's powers by uplink-downlink duality."""

from collections.abc import Iterator, Sequence

import numpy as np

from rissim.model.arrays import Array
from rissim.solvers.joint.inversion import invert


def mmse_precoder(
    channel: Array, uplink_w: Array, targets: Array, floors: Array, budget_w: float
) -> Array:
    """(M, K) beams that give each user its target SINR, on a channel with unit noise.

    The directions are the uplink's MMSE filters, and one linear system gives the powers. Where
    inexact targets overrun the budget, they are lowered towards `floors`.
    """
    if len(channel) == 1:  # maximum-ratio transmission
        gain = float(np.vdot(channel, channel).real) + 1e-200
        return channel.conj().T * (min(max(targets[0], 0.0) / gain, budget_w) / gain) ** 0.5
    beams = np.zeros(channel.shape[::-1], complex)
    served = np.flatnonzero(targets > 1e-12)
    if not len(served):
        return beams
    rows, uplink_w, targets = channel[served], uplink_w[served], targets[served]
    directions, errors = _filters(rows, uplink_w)
    powers_w = _powers_for(abs(rows @ directions) ** 2, targets, budget_w)
    if powers_w is None:
        floors = np.clip(floors[served], 1e-9 * targets, targets)
        found = _lowered(rows, uplink_w, directions, errors, targets, floors, budget_w)
        directions, powers_w = found or (directions, uplink_w * min(1.0, budget_w / uplink_w.sum()))
    beams[:, served] = directions * np.sqrt(powers_w)
    return beams


def repowered(
    channel: Array, beams: Array, choices: Sequence[Array], budget_w: float
) -> Iterator[tuple[Array, Array]]:
    """Each of the `choices` of SINRs that the beams' directions can give, with its beams."""
    powers_w = (abs(beams) ** 2).sum(axis=0)
    directions = beams / np.sqrt(powers_w + 1e-300)
    gains = abs(channel @ directions) ** 2
    for targets in choices:
        served, amplitudes = np.flatnonzero(targets * powers_w), np.zeros(len(targets))
        if len(served):
            found_w = _powers_for(gains[served][:, served], targets[served], budget_w)
            if found_w is None:
                continue
            amplitudes[served] = np.sqrt(found_w)
        yield targets, directions * amplitudes


def _filters(rows: Array, uplink_w: Array) -> tuple[Array, Array]:
    """Unit MMSE directions, and each user's mean squared error."""
    # (I + F^H F)^-1 F^H = F^H E, and only E stays well conditioned when K < M.
    scaled = rows.conj().T * np.sqrt(uplink_w)
    inverse = scaled.conj().T @ scaled + np.eye(len(rows))
    invert(inverse)
    directions = scaled @ inverse
    return directions / np.sqrt((abs(directions) ** 2).sum(axis=0)), inverse.diagonal().real


def _lowered(
    rows: Array,
    uplink_w: Array,
    directions: Array,
    errors: Array,
    targets: Array,
    floors: Array,
    budget_w: float,
) -> tuple[Array, Array] | None:
    """Directions and powers for the highest targets that hold, down to `floors`; or None."""
    # When interference alone limits the floors, the directions must follow the lower targets too.
    for rounds in (0, 10):
        for cut in (1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 0.99, 1.0):
            lowered = floors + (1 - cut) * (targets - floors)
            for _ in range(rounds):
                sinr = np.maximum(1 / errors - 1, 1e-12)
                uplink_w = np.minimum(uplink_w * lowered / sinr, budget_w)
                directions, errors = _filters(rows, uplink_w)
            powers_w = _powers_for(abs(rows @ directions) ** 2, lowered, budget_w)
            if powers_w is not None:
                return directions, powers_w
    return None


def _powers_for(gains: Array, targets: Array, budget_w: float) -> Array | None:
    system = -gains
    system.flat[:: len(gains) + 1] = gains.diagonal() / targets
    try:
        powers_w = np.linalg.solve(system, np.ones(len(gains)))
    except np.linalg.LinAlgError:
        return None
    total_w = powers_w.sum()
    if not (powers_w.min() > 0 and total_w <= budget_w * (1 + 1e-5)):
        return None
    return powers_w * min(1.0, budget_w / total_w)
