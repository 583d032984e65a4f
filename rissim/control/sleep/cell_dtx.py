"""Cell discontinuous transmission (DTX): when the station sleeps, and how deeply.

Packets are held back until they are due, and then sent in a burst, if possible beside a
synchronisation signal block (SSB). docs/energy.md has the rules.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.moving_average import MEMORY_S, MovingAverage
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.virtual_queues import ObjectiveParameters
from rissim.control.sleep.burst_slack import burst_slack
from rissim.control.timing import Timing
from rissim.model.arrays import Array
from rissim.model.units import from_db
from rissim.scenario.sections import AWAKE, WAKING, BaseStation, key
from rissim.scenario.sleep_timing import SsbSchedule, is_muting, transition_slots
from rissim.scenario.station_power import StationPower
from rissim.solvers.kernel_tools import as_input


class DtxParameters(Parameters):
    fade_margin_db: float = key(3.0, "The fade that a burst's timing allows for.", ge=0, le=60)


class IdleSlot(NamedTuple):
    """A slot in which nothing is sent."""

    state: str | None = None  # the sleep state; None: awake, or waking
    duration_s: float = 0.0  # the expected time until the next burst


class _State(NamedTuple):
    name: str | None  # None: awake, with nothing sent
    slot_j: float
    enter_slots: int = 0
    wake_slots: int = 0
    wake_j: float = 0.0
    is_muting: bool = False

    @property
    def shortest_slots(self) -> int:
        """From the start of the entry to the end of the wake-up."""
        return 0 if self.is_muting else max(self.enter_slots, 1) + self.wake_slots

    def cost_j(self, slots: float) -> float:
        return self.slot_j * slots + self.wake_j


class CellDtx:
    """The sleep policy. D below is the longest cycle in slots: `Timing.delay_budget` or less.

    Attributes:
        delays_packets: Whether delaying packets to sleep saves energy.
        burst_j: The energy that a burst of one slot adds to sleeping, wake-up included.
    """

    def __init__(
        self, tuning: DtxParameters, knows_deadlines: bool, objective: ObjectiveParameters
    ) -> None:
        self._margin = from_db(tuning.fade_margin_db)
        self._knows_deadlines = knows_deadlines
        self._objective = objective

    def reset(self, context: Context) -> None:
        timing = Timing.of(context.scenario)
        self._timing = timing
        self._awake_j = 0.0
        self._ssb = SsbSchedule(getattr(context.scenario, "bs", BaseStation()), timing.slot_s)
        self._all_states = [_State(None, 0.0)]
        if context.scenario:
            bs = context.scenario.bs
            slot_s = timing.slot_s
            station = StationPower(bs)
            self._all_states = [_State(None, station.idle_w * slot_s)] + [
                _State(
                    s.name,
                    s.power_w * slot_s,
                    *transition_slots(s, slot_s),
                    s.wake_j,
                    is_muting(s, bs),
                )
                for s in bs.sleep_states
            ]
            fewest_chains = 1 if bs._can_mute else bs._chain_count
            self._awake_j = station.model.power_w(fewest_chains, 0.0) * slot_s
        self._state = self._all_states[0]
        self._was_idle = True
        choices = np.unique(np.geomspace(1, timing.delay_budget, 40).round().astype(int))
        self._budget = min(reversed(choices.tolist()), key=self._cycle_cost)
        if self._cycle_cost(self._budget) > 0.99 * self._cycle_cost(1):
            self._budget = 1  # the higher rates of a burst would cost more than so small a saving
        self._states = self._fitting(self._budget)
        longest = self._budget - 1
        best = self._cheapest(longest, min(longest, self._ssb.longest_gap))
        # The mean energy per slot of the ideal cycle: D - 1 slots asleep, and one slot sending.
        self._cycle_j = (best.cost_j(longest) + self._awake_j) / self._budget
        self.delays_packets = longest > 0 and self._cycle_j < self._awake_j * (1 - 1e-9)
        self.burst_j = self._awake_j - best.slot_j + best.wake_j
        # Whether every burst is aligned with an SSB. That saves wake-ups, but shortens the cycle.
        period = self._ssb.period
        cycle = period * int(self._budget / period + 1e-6) if period else 0
        self._aligns = best.name is not None and not best.is_muting
        self._is_aligned = (
            self._aligns
            and cycle > 0
            and self._with_ssb_j(0) / cycle <= self.burst_j / self._budget
        )
        self._overflows = False  # whether the backlog would need over one slot, an SSB period later
        # Each cell's first cycle is cut by another amount, so that their bursts do not line up.
        self._first_cut = 0 if self._is_aligned else context.cell % self._budget
        self._is_due = False
        self._waking_slots = 0
        self._empty_slots = 0
        self._entered_slot = 0  # the first slot in which the present state can be left
        self._idle_periods = MovingAverage(MEMORY_S)
        self._inflow = MovingAverage(MEMORY_S)
        self._max_backlog_bits = 0.0
        self._served_at_once = 1

    def _fitting(self, budget: int) -> list[_State]:
        """Staying awake, and the states that fit in a cycle of this many slots."""
        idle, *states = self._all_states
        most_slots = min(budget, self._ssb.longest_gap)
        return [idle, *(state for state in states if state.shortest_slots <= most_slots)]

    def _cycle_cost(self, budget: int) -> float:
        """Energy per slot, raised by the cost of holding bits back.

        A bit is held for half a cycle on average, and is lost if its user leaves meanwhile.
        For a file, the wait itself has a price.
        """
        asleep = budget - 1
        states = [s for s in self._fitting(budget) if not s.name or s.shortest_slots <= asleep]
        slot_j = (min(state.cost_j(asleep) for state in states) + self._awake_j) / budget
        timing = self._timing
        loss_hz = self._objective.deadline_weight * timing.leaving_hz
        if timing.has_files:
            loss_hz += self._objective.bit_penalty / MEMORY_S
        return slot_j * (1 + loss_hz * asleep * timing.slot_s / 2)

    def idle_slot(
        self, observation: Observation, rates: Callable[[], RatePredictor]
    ) -> IdleSlot | None:
        """How to spend this slot without sending; or None if it is time to send."""
        if observation.bs_state in (AWAKE, WAKING):
            self._state = self._states[0]
            self._entered_slot = 0
        if not np.count_nonzero(observation.backlog_bits):
            self._is_due = False
            self._max_backlog_bits = 0.0
            self._empty_slots += 1
            # An idle period that is already longer than the mean is expected to last as long again.
            expected = max(self._idle_periods.mean, self._empty_slots)
            if self.delays_packets:  # the next packet will be delayed too
                expected += self._budget - 1
            return self._sleep(observation, self._budget, expected)
        if self._empty_slots:
            self._idle_periods.add(observation.time_s, self._empty_slots)
            self._empty_slots = 0
        if not self._is_due:
            slack = self._slack(observation, rates)
            wait = self._slots_to_burst(observation.slot, slack)
            is_bursting = observation.bs_state == AWAKE and not self._was_idle
            if wait > self._state.wake_slots and (
                not is_bursting or self._sleep_pays(observation.slot, wait)
            ):
                return self._sleep(observation, wait, wait)
            self._is_due = True
            self._waking_slots = self._state.wake_slots
        if (entering := self._entered_slot - observation.slot) > 0:
            return IdleSlot(None, (entering + self._waking_slots) * self._timing.slot_s)
        if observation.bs_state == WAKING or self._waking_slots == self._state.wake_slots > 0:
            self._waking_slots -= 1
            return IdleSlot(None, max(self._waking_slots + 1, 1) * self._timing.slot_s)
        self._is_due = False
        self._was_idle = False
        self._first_cut = 0
        return None

    def note_served(self, count: int, backlogged: int) -> None:
        """Learn how many users are served at once, as a custom scheduler may serve fewer than M."""
        self._served_at_once = count if count < backlogged else max(self._served_at_once, count)

    def _burst_margin(self, observation: Observation) -> Array:
        """By what factor each SINR may be lower in the burst than now.

        Neighbouring cells may send at the same times, so a burst meets far more interference than
        is measured in the sleep period before it.
        """
        noise_w = observation.problem.noise_w
        rise = (noise_w + observation.peak_interference_w) / (noise_w + observation.interference_w)
        return self._margin * rise

    def _slack(self, observation: Observation, rates: Callable[[], RatePredictor]) -> int:
        """How many slots can still pass without sending, this one included."""
        backlog_bits = observation.backlog_bits
        due_bits = observation.due_bits
        timing = self._timing
        if not self.delays_packets or np.isinf(backlog_bits[0]):
            return 0
        streams = rates().streams
        if not self._knows_deadlines:
            due_bits = np.outer(backlog_bits, due_bits.any(axis=0))
            streams = min(streams, self._served_at_once)
        deadline_slack, burst_slots = burst_slack(
            rates().prediction,
            as_input(backlog_bits),
            as_input(due_bits),
            self._burst_margin(observation),
            streams,
            float(timing.slot_s),
        )
        age = round(observation.oldest_age_s.max() / timing.slot_s)
        if self._is_aligned:
            growth = 1 + min(self._ssb.period / (age + 1), 1)
            self._overflows = burst_slots * growth > 1
        most_bits = backlog_bits.max()
        grown_bits = max(most_bits - self._max_backlog_bits, 0.0)
        self._max_backlog_bits = most_bits
        self._inflow.add(observation.time_s, grown_bits)
        # The slots until the longest queue fills half of its buffer.
        half_full = (timing.buffer_bits / 2 - self._max_backlog_bits) / (self._inflow.mean + 1e-9)
        slack = min(deadline_slack, self._budget - 1 - self._first_cut - age, half_full)
        return int(max(slack, 0))

    def _slots_to_burst(self, slot: int, slack: int) -> int:
        """The slots until the next burst: `slack`, or fewer if sending with an SSB is cheaper."""
        if not self._aligns or (first := self._ssb.slots_until(slot)) > slack:
            return slack
        last = max(self._ssb.latest_start(slot + slack) - slot, 0)
        if self._is_aligned:
            return int(first) if self._overflows else last
        # Sending early saves a wake-up, but brings all later bursts forward too.
        early_j = self.burst_j * (slack - last) / (self._budget + self._idle_periods.mean)
        return last if self._with_ssb_j(slot + last) + early_j <= self.burst_j else slack

    def _with_ssb_j(self, slot: int) -> float:
        """The circuit energy that sending data adds, in a slot that already holds an SSB."""
        return (self._awake_j - self._states[0].slot_j) * (1 - self._ssb.share(slot))

    def _sleep_pays(self, slot: int, slots: int) -> bool:
        """Whether to end a burst now, although the bits that are left need another in `slots`.

        Let E(n) be the energy of the cheapest sleep period of n slots, wake-up included. Unless an
        SSB decides the matter, the burst ends if

            E(slots) / slots <= (E(D - 1) + the energy of one slot awake) / D.
        """
        if self._ssb.slots_until(slot) <= slots:  # the station must wake by then anyway
            return True
        if self._is_aligned:
            return False
        return self._cheapest(slots, slots).cost_j(slots) <= self._cycle_j * slots

    def _cheapest(self, within: float, slots: float) -> _State:
        """The state that takes the least energy for a sleep period of `slots`.

        Its entry and wake-up must fit in `within` slots. States that are lighter than the present
        one are left out, as changing to one does not make the wake-up cheaper.
        """
        now = self._state
        fitting = (s for s in self._states if s is now or s.shortest_slots <= within)
        return min(
            (s for s in fitting if s.wake_slots >= now.wake_slots),
            key=lambda state: state.slot_j * slots + max(state.wake_j, now.wake_j),
        )

    def _sleep(self, observation: Observation, within: int, slots: float) -> IdleSlot:
        """Enter or keep the cheapest state that fits before the next SSB.

        The engine itself wakes the station for the SSB.
        """
        if observation.bs_state != WAKING and observation.slot >= self._entered_slot:
            gap = self._ssb.slots_until(observation.slot)
            state = self._cheapest(min(within, gap), min(slots, gap))
            if state is not self._state:
                self._state = state
                self._entered_slot = observation.slot + state.enter_slots
        self._was_idle = True
        return IdleSlot(self._state.name, slots * self._timing.slot_s)
