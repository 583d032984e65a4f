"""Each user's recent peak of interference, for link adaptation where cells send in bursts."""

import math
from collections.abc import Sequence

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.user import Regrouping, User

MEMORY_S = 0.2  # spans a few bursts at the usual deadline of 0.1 s


class InterferencePeaks:
    """peak = max(this slot's value, peak x exp(-slot / MEMORY_S))."""

    def __init__(self, cell_count: int, slot_s: float) -> None:
        self._decay = math.exp(-slot_s / MEMORY_S)
        self._radiated_w = np.zeros(cell_count)
        self._users: Sequence[User] = ()
        self._heard_w = frozen(np.zeros(0))

    def of(self, users: Sequence[User], gains: Array, serving: Array) -> Array:
        """(K,). A new user has measured nothing, so its mean `gains`, (K, C), give an estimate."""
        if users != self._users:
            rows = Regrouping(self._users, users)
            new = rows.newcomers
            is_other = np.arange(gains.shape[1]) != serving[new, None]
            expected_w = (gains[new] * is_other) @ self._radiated_w
            self._heard_w = frozen(rows.carried(self._heard_w, expected_w))
            self._users = users
        return self._heard_w

    def note(self, heard_w: Array, radiated_w: Array) -> None:
        """A slot's (K,) interference, and the (C,) mean powers that caused it."""
        self._heard_w = frozen(np.maximum(heard_w, self._decay * self._heard_w))
        self._radiated_w = np.maximum(radiated_w, self._decay * self._radiated_w)
