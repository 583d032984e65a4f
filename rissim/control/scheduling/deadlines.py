"""Least-laxity-first planning: from the bits that are due to the turns that cannot wait.

A turn is one user served in one slot. Its laxity is the number of slots that it can be put off.
"""

import numpy as np

from rissim.model.arrays import Array


def steady_bits(due_bits: Array) -> Array:
    """(K,): the least that each user needs in every slot from now on."""
    return (due_bits / np.arange(1, due_bits.shape[1] + 1)).max(axis=1)


class Turns:
    """What `due_bits`, (K, H), asks for if a turn carries `turn_bits`, (K,)."""

    def __init__(self, due_bits: Array, turn_bits: Array) -> None:
        self._due_bits = due_bits
        self._turn_bits = turn_bits
        self._later = np.arange(due_bits.shape[1])  # slots after this one, up to each horizon
        self._counts = np.minimum(np.ceil(due_bits / turn_bits[:, None] - 1e-6), self._later + 1)
        self._spare = np.where(self._counts > 0, self._later + 1 - self._counts, np.inf)
        self.laxity = self._spare.min(axis=1)  # (K,): the slots that a user can still sit out

    def needed_now(self, streams: float, spare: float = 0.0) -> float:
        """How many must be given now, if later slots hold `streams`, and the next `spare` more."""
        room = streams * self._later + spare * (self._later > 0)
        backlog = (self._counts.sum(axis=0) - room).max()
        return float(max(backlog, np.count_nonzero(self.laxity == 0)))

    def slack(self, streams: int) -> float:
        """For how many slots no turn need be given, if later ones have room for `streams`."""
        totals = self._counts.sum(axis=0)
        spare = (self._later + 1 - np.ceil(totals / streams))[totals > 0]
        return float(min(spare.min(initial=np.inf), self.laxity.min()))

    def most_urgent(self, count: int) -> Array:
        """Least laxity first, of the users who have anything due."""
        order = np.lexsort((-steady_bits(self._due_bits) / self._turn_bits, self.laxity))[:count]
        return order[np.isfinite(self.laxity[order])]

    def floors_bits(self, reach_bits: Array) -> Array:
        """(K,): what this turn must carry to keep pace. What is beyond reach is left to miss."""
        each_bits = self._due_bits / np.maximum(self._counts, 1)
        possible = each_bits <= reach_bits[:, None]
        spare = np.where(possible, self._spare, np.inf)
        return (each_bits * (possible & (spare <= spare.min(axis=1, keepdims=True)))).max(axis=1)


def brought_forward(due_bits: Array, slots: int) -> Array:
    """The same bits, each due this many slots earlier, to leave time for another attempt."""
    horizon = due_bits.shape[1]
    return due_bits[:, (np.arange(horizon) + slots).clip(max=horizon - 1)]
