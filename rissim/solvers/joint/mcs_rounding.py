"""Rounds SINRs to a link's MCS steps, because SINR between two steps adds no rate."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from rissim.model.arrays import Array
from rissim.model.beams import radiated_w, user_powers_w
from rissim.model.link_tables import Stepped
from rissim.model.subbands import effective_sinr
from rissim.solvers.joint.precoder import repowered
from rissim.solvers.joint.state import Candidate, Slot, overheads

# The powers for given effective SINRs come from a fixed-point iteration, which has these limits.
_MOST_ROUNDS = 40
_TOLERANCE = 3e-4  # below the margin that `Steps.aimed_sinr` has

Repowering = Callable[[Sequence[Array]], Iterable[tuple[Array, Array]]]


def round_to_steps(
    slot: Slot, point: Candidate, link: Stepped, floors: Array, beams: Array
) -> Array:
    """(M, K) beams for the better of two roundings: all SINRs down, or each to the nearest step.

    An SINR is rounded up if rounding down would take it below `floors`, (K,), and power allows.
    """
    sinr = point.users["sinr"]
    below, above = link.neighbours(sinr)
    lowest = np.where((below < floors) & (sinr > below), above, below)
    nearest = np.where(2 * sinr > below + above, above, lowest)
    repower = partial(repowered, point.channel, beams, budget_w=slot.max_power_w)
    best = _best(slot, point, 1.0, repower, [[lowest, nearest], [below]])
    return beams if best is None else best


def round_blocks_to_steps(
    slot: Slot, point: Candidate, link: Stepped, floors: Array, beams: Array
) -> Array:
    """The same for (F, M, K) beams, and the effective SINR of each user's transport block."""
    used = beams.any(axis=1)
    sinr = effective_sinr(slot.by_subband(point.users["sinr"]), used)
    below, above = link.neighbours(sinr)
    is_in_reach = (floors <= link.neighbours(above)[1]) & (sinr > 0)
    lowest = np.where(is_in_reach, np.maximum(below, floors), below)
    nearest = np.where(2 * sinr > below + above, np.maximum(above, lowest), lowest)
    repower = partial(_rescaled, slot.by_subband(point.channel), beams, slot.max_power_w)
    best = _best(slot, point, used.mean(axis=0), repower, [[lowest, nearest], [below]])
    return beams if best is None else best


def _best(
    slot: Slot,
    point: Candidate,
    band_share: Array | float,
    repower: Repowering,
    attempts: list[list[Array]],
) -> Array | None:
    """The beams for the best SINRs of the first attempt that has feasible ones."""
    totals = point.totals[0]
    price = totals["rate"] / max(totals["watts"], 1e-300) if slot.best_ratio else slot.price
    weights = slot.demands["weight"] * overheads(slot, point.on)[0] * band_share

    def value(option: tuple[Array, Array]) -> float:
        nats = weights @ np.log1p(option[0] / slot.demands["gap"])
        return float(nats - price * slot.amplifier * radiated_w(option[1]))

    for choices in attempts:
        if options := list(repower(choices)):
            return max(options, key=value)[1]
    return None


def _rescaled(
    channel: Array, beams: Array, budget_w: float, choices: Sequence[Array]
) -> Iterator[tuple[Array, Array]]:
    """Scale each user's beams alike in all sub-bands, for each feasible one of `choices`."""
    used = beams.any(axis=1)
    gains = abs(channel @ beams) ** 2
    own = np.einsum("fkk->fk", gains)
    others = gains * ~np.eye(gains.shape[1], dtype=bool)
    powers_w = user_powers_w(beams)
    for targets in choices:
        is_served = (targets > 0) & (powers_w > 0)
        scales = is_served.astype(float)
        for _ in range(_MOST_ROUNDS):
            reached = effective_sinr(own * scales / (1 + others @ scales), used)
            steps = np.where(is_served, targets / (reached + 1e-300), 1.0)
            if abs(steps - 1).max() < _TOLERANCE:
                if scales @ powers_w <= budget_w:
                    yield targets, beams * np.sqrt(scales)
                break
            scales = np.minimum(scales * steps, 1e6)
