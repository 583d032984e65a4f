"""The base station's hardware: awake, asleep in a named state, or waking. It starts awake."""

import math
from typing import NamedTuple

from rissim.errors import InputError, did_you_mean
from rissim.model import Outcome
from rissim.model.records import with_fields
from rissim.scenario.sections import AWAKE, WAKING, BaseStation
from rissim.scenario.sleep_timing import SsbSchedule, is_muting, transition_slots
from rissim.scenario.station_power import StationPower


class StationState(NamedTuple):
    """One slot's state. It never changes, so a decision can be weighed before it is carried out."""

    state: str = AWAKE
    power_w: float = 0.0  # drawn unless awake
    billed_j: float = 0.0  # for a wake-up that starts in this slot
    # What waking will take: the most of any state since it was awake, so that none is dodged.
    wake_slots: int = 0
    wake_j: float = 0.0
    enter_slots: int = 0  # what is left of the entry, this slot included

    def next_slot(self) -> "StationState":
        """As the next slot finds it."""
        if self.enter_slots:
            return self._replace(enter_slots=self.enter_slots - 1)
        if self.state != WAKING:
            return self._replace(billed_j=0.0) if self.billed_j else self
        left = self.wake_slots - 1
        return self._replace(billed_j=0.0, wake_slots=left) if left else StationState()

    def woken(self) -> "StationState":
        """With its wake-up started, if it is asleep."""
        if self.state in (AWAKE, WAKING):
            return self
        state = WAKING if self.wake_slots else AWAKE
        return StationState(state, self.power_w, self.wake_j, self.wake_slots)

    def can_sleep_within(self, slots: float) -> bool:
        """Whether it can spend this slot asleep, and be awake this many slots from now."""
        return max(self.enter_slots, 1) + self.wake_slots <= slots


class StationRules:
    """What holds under any controller: transitions take time, and SSBs go out."""

    def __init__(self, bs: BaseStation, slot_s: float) -> None:
        self._states = {s.name: (s, *transition_slots(s, slot_s)) for s in bs.sleep_states}
        self._muted_states = {state.name for state in bs.sleep_states if is_muting(state, bs)}
        self._ssb = SsbSchedule(bs, slot_s)
        station = StationPower(bs)
        self._circuit_w = station.circuit_w
        self._full_tx_w = station.full_amplifier_w
        self._ssb_tx_w = station.amplifier_w(bs.ssb_power_fraction * station.max_power_w)

    def after(self, now: StationState, sleep: str | None, slot: int) -> StationState:
        """As a decision with this `sleep` leaves the station."""
        if sleep is not None and sleep not in self._states:
            hint = did_you_mean(sleep[:60], self._states) if self._states else "It is empty."
            raise InputError(f"sleep: there is no state {sleep!r:.60} in bs.sleep_states. {hint}")
        if now.enter_slots:
            return now
        if sleep is None:
            return now.woken()
        free_slots = math.inf if sleep in self._muted_states else self._ssb.slots_until(slot)
        if sleep != now.state:
            chosen, enter_slots, wake_slots = self._states[sleep]
            wake = max(now.wake_slots, wake_slots), max(now.wake_j, chosen.wake_j)
            entered = StationState(sleep, chosen.power_w, 0.0, *wake, enter_slots)
            free_slots = self._ssb.slots_until(slot) if entered.wake_slots else free_slots
            if entered.can_sleep_within(free_slots):
                return entered
        return now if now.can_sleep_within(free_slots) else now.woken()

    def with_ssb(self, outcome: Outcome, slot: int) -> Outcome:
        """Adds the power of the slot's SSB. With data beside it, the two keep to the budget."""
        if not (share := self._ssb.share(slot)):
            return outcome
        tx_w = share * max(min(self._ssb_tx_w, self._full_tx_w - outcome.power_tx_w), 0.0)
        bs_w = share * (self._circuit_w - outcome.power_bs_w)
        return with_fields(
            outcome,
            power_w=outcome.power_w + tx_w + bs_w,
            power_tx_w=outcome.power_tx_w + tx_w,
            power_bs_w=outcome.power_bs_w + bs_w,
        )
