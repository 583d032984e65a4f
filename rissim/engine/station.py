"""The base station's hardware: awake, asleep in a named state, or waking. It starts awake."""

from collections.abc import Sequence
from typing import NamedTuple

from rissim.errors import InputError, did_you_mean
from rissim.model.clock import slots_spanning
from rissim.scenario.sections import AWAKE, WAKING, SleepState


class Station(NamedTuple):
    """One slot's state. It never changes, so a decision can be weighed before it is carried out."""

    state: str = AWAKE
    power_w: float = 0.0  # drawn unless awake
    billed_j: float = 0.0  # for a wake-up that starts in this slot
    # What waking will take: the most of any state since it was awake, so that none is dodged.
    wake_slots: int = 0
    wake_j: float = 0.0

    def next_slot(self) -> "Station":
        """As the next slot finds it."""
        if self.state != WAKING:
            return self._replace(billed_j=0.0) if self.billed_j else self
        left = self.wake_slots - 1
        return self._replace(billed_j=0.0, wake_slots=left) if left else Station()

    def after(self, sleep: str | None, known: Sequence[SleepState], slot_s: float) -> "Station":
        """As a decision with this `sleep` leaves it."""
        if sleep is None:
            if self.state in (AWAKE, WAKING):
                return self
            state = WAKING if self.wake_slots else AWAKE
            return Station(state, self.power_w, self.wake_j, self.wake_slots)
        states = {state.name: state for state in known}
        if sleep not in states:
            hint = did_you_mean(sleep[:60], states) if states else "It is empty."
            raise InputError(f"sleep: there is no state {sleep!r:.60} in bs.sleep_states. {hint}")
        chosen = states[sleep]
        wake_slots = max(self.wake_slots, slots_spanning(chosen.wake_s, slot_s))
        return Station(sleep, chosen.power_w, 0.0, wake_slots, max(self.wake_j, chosen.wake_j))
