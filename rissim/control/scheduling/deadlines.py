"""Least-laxity-first planning: from the bits that are due to the grants that cannot wait.

A grant is one user served in one slot. Its laxity is the number of slots by which it can
be postponed.
"""

import math

import numpy as np

from rissim.compiler import kernel
from rissim.model.arrays import Array


def steady_bits(due_bits: Array) -> Array:
    """(K,): the least constant bits per slot that meet all deadlines: max_j due[j] / (j + 1)."""
    return (due_bits / np.arange(1, due_bits.shape[1] + 1)).max(axis=1)


class Turns:
    """The grants that each user needs, for each horizon j from 0 to H - 1.

    User k needs n[k, j] = min(ceil(due_bits[k, j] / grant_bits[k]), j + 1) grants in this slot and
    the next j. Its laxity is the least j + 1 - n[k, j], over the horizons with n[k, j] > 0.

    Args:
        due_bits: (K, H), as in the observation.
        grant_bits: (K,). The bits that one grant carries.
    """

    def __init__(self, due_bits: Array, grant_bits: Array) -> None:
        self._due_bits = due_bits
        self._grant_bits = grant_bits
        self._counts, self._laxities, self._totals, self.laxity = _count(due_bits, grant_bits)

    def needed_now(self, streams: float, spare: float = 0.0) -> float:
        """The grants needed in this slot, if each later slot has room for `streams`.

        The next slot has room for `spare` more.
        """
        totals = self._totals.tolist()
        later = (total - streams * j - spare for j, total in enumerate(totals) if j)
        return float(max(totals[0], *later, np.count_nonzero(self.laxity == 0)))

    def slack(self, streams: int) -> float:
        """How many slots can pass with no grant, if each later slot has room for `streams`."""
        totals = enumerate(self._totals.tolist())
        spares = [j + 1 - math.ceil(total / streams) for j, total in totals if total > 0]
        return float(min(spares + self.laxity.tolist()))

    def most_urgent(self, count: int) -> Array:
        """Up to `count` of the users who have bits due, least laxity first."""
        order = np.lexsort((-steady_bits(self._due_bits) / self._grant_bits, self.laxity))[:count]
        return order[np.isfinite(self.laxity[order])]

    def floors_bits(self, reach_bits: Array) -> Array:
        """(K,): the bits that a grant in this slot must carry, for the most urgent horizon.

        Horizons that need more than `reach_bits` per grant cannot be met, and are ignored.
        """
        bits_per_grant = self._due_bits / np.maximum(self._counts, 1)
        possible = bits_per_grant <= reach_bits[:, None]
        spare = np.where(possible, self._laxities, np.inf)
        return (bits_per_grant * (possible & (spare <= spare.min(axis=1, keepdims=True)))).max(
            axis=1
        )


@kernel
def _count(due_bits: Array, grant_bits: Array) -> tuple[Array, Array, Array, Array]:
    """n[k, j] and its laxities; its (H,) sums; and each user's laxity, infinite if none is due."""
    users, horizons = due_bits.shape
    counts = np.empty((users, horizons))
    laxities = np.empty((users, horizons))
    totals = np.zeros(horizons)
    least = np.empty(users)
    for k in range(users):
        least[k] = np.inf
        for j in range(horizons):
            counts[k, j] = min(np.ceil(due_bits[k, j] / grant_bits[k] - 1e-6), j + 1)
            laxities[k, j] = j + 1 - counts[k, j] if counts[k, j] > 0 else np.inf
            totals[j] += counts[k, j]
            least[k] = min(least[k], laxities[k, j])
    return counts, laxities, totals, least


def brought_forward(due_bits: Array, slots: int) -> Array:
    """The same bits, each due this many slots earlier, to leave time for another attempt."""
    horizon = due_bits.shape[1]
    return due_bits[:, np.minimum(np.arange(slots, horizon + slots), horizon - 1)]
