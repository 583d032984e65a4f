"""Association and handover, by event A3 of TS 38.331: a margin, and a time to trigger."""

from collections.abc import Callable, Sequence

import numpy as np

from rissim.model.arrays import Array
from rissim.model.clock import slots_spanning
from rissim.model.units import from_db
from rissim.model.user import Regrouping, User
from rissim.scenario.network_keys import Network


class Association:
    """After `update`, `serving` and `is_connected` have a row for each user."""

    def __init__(self, network: Network, slot_s: float, on_handover: Callable[[str], None]) -> None:
        self._margin = from_db(network.handover_margin_db)
        self._on_handover = on_handover
        self._trigger_slots = slots_spanning(network.time_to_trigger_s, slot_s)
        self._interruption_slots = slots_spanning(network.interruption_s, slot_s)
        self._users: Sequence[User] = ()
        self._connected_from = np.zeros(0, int)  # the slot in which an interruption ends
        # (K, C): the slot since which each neighbour has met the margin; infinite if it does not.
        self._better_since = np.zeros((0, network.cell_count))
        self.serving = np.zeros(0, int)
        self.is_connected = np.zeros(0, bool)

    def update(self, slot: int, users: Sequence[User], gains: Array, available: Array) -> None:
        """With no cell `available`, a user waits at the one that it has, or at the strongest."""
        usable = np.where(available, gains, -1.0) if available.any() else gains
        if users != self._users:
            self._regroup(slot, users, usable.argmax(axis=1))
        serving = self.serving.copy()
        own = usable[np.arange(len(users)), serving]
        is_better = available & (usable > self._margin * own[:, None])
        self._better_since = np.where(is_better, np.minimum(self._better_since, slot), np.inf)
        is_triggered = slot - self._better_since >= self._trigger_slots
        is_triggered |= available & ~available[serving, None]
        for row in np.flatnonzero(is_triggered.any(axis=1)).tolist():
            serving[row] = np.where(is_triggered[row], usable[row], -1.0).argmax()
            self._connected_from[row] = slot + self._interruption_slots
            self._better_since[row] = np.inf
            self._on_handover(users[row].id)
        self.serving = serving
        self.is_connected = (slot >= self._connected_from) & available[serving]

    def _regroup(self, slot: int, users: Sequence[User], strongest: Array) -> None:
        """A newcomer is connected to its strongest cell at once."""
        rows = Regrouping(self._users, users)
        self._users = users
        self.serving = rows.carried(self.serving, strongest[rows.newcomers])
        self._connected_from = rows.carried(self._connected_from, slot)
        self._better_since = rows.carried(self._better_since, np.inf)
