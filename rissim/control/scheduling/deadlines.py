"""Least-laxity-first planning: from the bits that are due to the grants that cannot wait.

A grant is one user served in one slot. Its laxity is the number of slots by which it can
be postponed.
"""

import numpy as np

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
        self._horizons = np.arange(due_bits.shape[1])  # slots after this one, up to each horizon
        self._counts = np.minimum(
            np.ceil(due_bits / grant_bits[:, None] - 1e-6), self._horizons + 1
        )
        self._laxities = np.where(self._counts > 0, self._horizons + 1 - self._counts, np.inf)
        self.laxity = self._laxities.min(axis=1)  # (K,): infinite if nothing is due

    def needed_now(self, streams: float, spare: float = 0.0) -> float:
        """The grants needed in this slot, if each later slot has room for `streams`.

        The next slot has room for `spare` more.
        """
        room = streams * self._horizons + spare * (self._horizons > 0)
        backlog = (self._counts.sum(axis=0) - room).max()
        return float(max(backlog, np.count_nonzero(self.laxity == 0)))

    def slack(self, streams: int) -> float:
        """How many slots can pass with no grant, if each later slot has room for `streams`."""
        totals = self._counts.sum(axis=0)
        spare = (self._horizons + 1 - np.ceil(totals / streams))[totals > 0]
        return float(min(spare.min(initial=np.inf), self.laxity.min()))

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


def brought_forward(due_bits: Array, slots: int) -> Array:
    """The same bits, each due this many slots earlier, to leave time for another attempt."""
    horizon = due_bits.shape[1]
    return due_bits[:, (np.arange(horizon) + slots).clip(max=horizon - 1)]
