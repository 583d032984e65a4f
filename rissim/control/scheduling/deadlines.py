"""Least-laxity-first planning: from the bits that are due to the grants that cannot wait.

A grant is one user served in one slot. Its laxity is the number of slots by which it can
be postponed.
"""

from typing import NamedTuple

import numpy as np

from rissim.compiler import inner_kernel, kernel
from rissim.model.arrays import Array
from rissim.solvers.kernel_tools import rising_order, sorted_by


class Turns(NamedTuple):
    """The grants that each user needs, for each horizon j from 0 to H - 1.

    User k needs n[k, j] = min(ceil(due_bits[k, j] / grant_bits[k]), j + 1) grants in this slot and
    the next j. Its laxity is the least j + 1 - n[k, j], over the horizons with n[k, j] > 0.
    """

    due_bits: Array  # (K, H), as in the observation
    grant_bits: Array  # (K,): the bits that one grant carries
    grants: Array  # (K, H): n
    totals: Array  # (H,): its sum over the users
    laxity: Array  # (K,); infinite if nothing is due


@kernel
def count_turns(due_bits: Array, grant_bits: Array) -> Turns:
    users, horizons = due_bits.shape
    grants = np.empty((users, horizons))
    totals = np.zeros(horizons)
    laxity = np.empty(users)
    for k in range(users):
        laxity[k] = np.inf
        for j in range(horizons):
            grants[k, j] = min(np.ceil(due_bits[k, j] / grant_bits[k] - 1e-6), j + 1)
            totals[j] += grants[k, j]
            if grants[k, j] > 0:
                laxity[k] = min(laxity[k], j + 1 - grants[k, j])
    return Turns(due_bits, grant_bits, grants, totals, laxity)


@kernel
def needed_now(turns: Turns, streams: float, spare: float) -> float:
    """The grants needed in this slot, if each later slot has room for `streams`.

    The next slot has room for `spare` more.
    """
    needed = 0.0
    for laxity in turns.laxity:
        needed += laxity == 0
    needed = max(needed, turns.totals[0])
    for j in range(1, len(turns.totals)):
        needed = max(needed, turns.totals[j] - streams * j - spare)
    return needed


@inner_kernel
def slack(turns: Turns, streams: int) -> float:
    """How many slots can pass with no grant, if each later slot has room for `streams`."""
    slots = np.inf
    for laxity in turns.laxity:
        slots = min(slots, laxity)
    for j in range(len(turns.totals)):
        if turns.totals[j] > 0:
            slots = min(slots, j + 1 - np.ceil(turns.totals[j] / streams))
    return slots


@inner_kernel
def most_urgent(turns: Turns, count: int) -> Array:
    """Up to `count` of the users who have bits due, least laxity first."""
    loads = steady_bits(turns.due_bits)
    due = 0
    for k in range(len(loads)):
        loads[k] /= -turns.grant_bits[k]
        due += turns.laxity[k] < np.inf
    return sorted_by(rising_order(loads), turns.laxity)[: min(count, due)]


@inner_kernel
def floor_bits(turns: Turns, k: int, reach_bits: float) -> float:
    """The bits that a grant to user k must carry in this slot, for its most urgent horizon.

    Horizons that need more than `reach_bits` per grant cannot be met, and are ignored.
    """
    least_laxity = np.inf
    bits = 0.0
    for j in range(len(turns.totals)):
        grants = turns.grants[k, j]
        bits_per_grant = turns.due_bits[k, j] / max(grants, 1)
        laxity = j + 1 - grants if grants > 0 else np.inf
        if bits_per_grant <= reach_bits and laxity <= least_laxity:
            bits = bits_per_grant if laxity < least_laxity else max(bits, bits_per_grant)
            least_laxity = laxity
    return bits


@kernel
def steady_bits(due_bits: Array) -> Array:
    """(K,): the least constant bits per slot that meet all deadlines: max_j due[j] / (j + 1)."""
    bits = np.zeros(len(due_bits))
    for k in range(len(due_bits)):
        for j in range(due_bits.shape[1]):
            bits[k] = max(bits[k], due_bits[k, j] / (j + 1))
    return bits


def brought_forward(due_bits: Array, slots: int) -> Array:
    """The same bits, each due this many slots earlier, to leave time for another attempt."""
    return due_bits.take(np.arange(slots, due_bits.shape[1] + slots), axis=1, mode="clip")
