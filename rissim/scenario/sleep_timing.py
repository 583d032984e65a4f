"""Sleep transitions and synchronisation signal blocks (SSBs), counted in slots.

The engine enforces this timing and the sleep policy plans with it, so both take it from here.
"""

import math

from rissim.model.clock import slots_spanning
from rissim.scenario.sections import BaseStation, SleepState


def transition_slots(state: SleepState, slot_s: float) -> tuple[int, int]:
    """The slots to enter and to wake. Their sum is rounded up once, not twice."""
    wake = slots_spanning(state.wake_s, slot_s)
    return slots_spanning(state.enter_s + state.wake_s, slot_s) - wake, wake


def is_muting(state: SleepState, bs: BaseStation) -> bool:
    """Whether the state is just all chains muted. It then pauses for an SSB's symbols alone."""
    return bs._can_mute and not (state.enter_s or state.wake_s or state.wake_j)


class SsbSchedule:
    """SSB n starts n periods into the run. It may start and end anywhere in a slot."""

    def __init__(self, bs: BaseStation, slot_s: float) -> None:
        self.period = bs.ssb_period_s / slot_s
        self._length = bs.ssb_duration_s / slot_s
        self._rounding = min(1e-6, self._length / 4)

    @property
    def longest_gap(self) -> float:
        """No more slots than this in a row are free of SSBs."""
        return self.period - self._length + 2 * self._rounding if self.period else math.inf

    def slots_until(self, slot: int) -> float:
        """How many slots from this one on are free of SSBs: 0 if it holds part of one."""
        if not self.period:
            return math.inf
        ended = math.floor((slot + self._rounding - self._length) / self.period)
        return max(self._first_slot(ended + 1) - slot, 0)

    def latest_start(self, slot: int) -> int:
        """The first slot of the last SSB that starts in or before this slot. Needs a period."""
        return self._first_slot(math.ceil((slot + 1 - 2 * self._rounding) / self.period) - 1)

    def share(self, slot: int) -> float:
        """The share of the slot's time in which an SSB is sent."""
        return 0.0 if self.slots_until(slot) else self._sent(slot + 1) - self._sent(slot)

    def _first_slot(self, number: int) -> int:
        return math.floor(number * self.period + self._rounding)

    def _sent(self, slots: int) -> float:
        periods, into = divmod(slots, self.period)
        return periods * self._length + min(into, self._length)
