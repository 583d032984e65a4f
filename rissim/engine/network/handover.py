"""Association and handover, by event A3 of TS 38.331: a margin, and a time to trigger."""

from collections.abc import Callable, Sequence

import numpy as np

from rissim.model.arrays import Array
from rissim.model.clock import slots_spanning
from rissim.model.units import from_db
from rissim.model.user import User
from rissim.scenario.network_keys import Network


class Association:
    """After `update`, `serving` and `is_connected` have a row for each user."""

    def __init__(
        self, network: Network, slot_s: float, on_handover: Callable[[User], None]
    ) -> None:
        self._margin, self._on_handover = from_db(network.handover_margin_db), on_handover
        self._trigger_slots = slots_spanning(network.time_to_trigger_s, slot_s)
        self._interruption_slots = slots_spanning(network.interruption_s, slot_s)
        self._users: Sequence[User] = ()
        # By user: its cell, its candidate, since which slot, and from which slot it is connected.
        self._state = np.zeros((4, 0), int)
        self.serving, self.is_connected = self._state[0], np.zeros(0, bool)

    def update(self, slot: int, users: Sequence[User], gains: Array, available: Array) -> None:
        """With no cell `available`, a user waits at the one that it has, or at the strongest."""
        usable = np.where(available, gains, -1.0) if available.any() else gains
        best, rows = usable.argmax(axis=1), np.arange(len(users))
        if users != self._users:
            known = dict(zip(self._users, self._state.T, strict=True))
            states = [
                known.get(user, (cell, cell, slot, slot))
                for user, cell in zip(users, best, strict=True)
            ]
            self._users, self._state = users, np.array(states, int).reshape(-1, 4).T.copy()
        serving, candidate, since, connected_from = self._state
        is_better = usable[rows, best] > self._margin * usable[rows, serving]
        wanted = np.where(is_better & available[best], best, serving)
        since[wanted != candidate] = slot
        candidate[:] = wanted
        is_due = (slot - since >= self._trigger_slots) | ~available[serving]
        for row in np.flatnonzero((wanted != serving) & is_due).tolist():
            serving[row], connected_from[row] = wanted[row], slot + self._interruption_slots
            self._on_handover(users[row])
        self.serving = serving.copy()
        self.is_connected = (slot >= connected_from) & available[serving]
