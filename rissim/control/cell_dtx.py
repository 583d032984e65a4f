"""When the base station rests, and how deeply. docs/energy.md explains the rules."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rissim.control.deadlines import Turns, steady_bits
from rissim.control.interface import Context, Observation
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.model.arrays import Array
from rissim.model.clock import slots_spanning
from rissim.scenario import Scenario
from rissim.scenario.schema import MOST_WINDOW_SLOTS
from rissim.scenario.sections import AWAKE, WAKING, key

_TRUST = 0.1


class DtxParameters(Parameters):
    rate_backoff: float = key(0.75, "The share of a predicted rate that is counted on.", gt=0, le=1)
    burst_fill: float = key(0.6, "A burst goes on while it fills this much of a slot.", ge=0, le=1)


class Rest(NamedTuple):
    """A slot in which nothing is sent."""

    state: str | None  # the sleep state; None: awake, or waking
    duration_s: float  # expected until the next burst


class Depth(NamedTuple):
    name: str | None  # None: awake, with nothing sent
    power_w: float
    wake_slots: int
    wake_j: float


class CellDtx:
    """Holds packets back for as long as they can wait, and then lets a burst send them all."""

    def __init__(self, tuning: DtxParameters) -> None:
        self._tuning = tuning

    def reset(self, context: Context) -> None:
        if (scenario := context.scenario) is None:
            self.is_of_use = False
            return
        bs, self._slot_s = scenario.bs, scenario.time.slot_s
        idle_w = bs.circuit_w if bs.sleep_power_w == "never" else bs.sleep_power_w
        self._patience, self._buffer_bits = _patience(scenario), scenario.traffic.buffer_bits
        self._depths = [Depth(None, idle_w, 0, 0.0)] + [
            Depth(
                state.name, state.power_w, slots_spanning(state.wake_s, self._slot_s), state.wake_j
            )
            for state in bs.sleep_states
            if slots_spanning(state.wake_s, self._slot_s) < self._patience
        ]
        self._depth = self._depths[0]
        # What a slot without sending draws at best: only the rest is the price of sending.
        self.floor_w = min(depth.power_w for depth in self._depths)
        self.is_of_use = self.floor_w < bs.circuit_w and (
            self._patience > 1 or len(self._depths) > 1
        )
        self._bursting, self._has_sent, self._waking_slots = False, False, 0
        # Learnt, in slots: how long queues stay empty, and how long a first packet takes to send.
        self._empty_slots, self._mean_empty_slots, self._reserve = 0, 0.0, 1.0
        self._mean_inflow_bits, self._backlog_bits = 0.0, 0.0
        self._guessed_for: tuple[tuple[str, ...], int] | None = None

    def rest(self, observation: Observation, rates: Callable[[], RatePredictor]) -> Rest | None:
        """A plan that serves nobody, or None if it is time to send."""
        if not self.is_of_use:
            return None
        if observation.bs_state in (AWAKE, WAKING):
            self._depth = self._depths[0]
        if not observation.backlog_bits.any():
            return self._while_empty(observation)
        is_first = self._empty_slots > 0
        if is_first:
            self._mean_empty_slots += _TRUST * (self._empty_slots - self._mean_empty_slots)
            self._empty_slots = 0
        slack, fullness = self._measure(observation, rates)
        if is_first and self._has_sent:
            self._reserve += _TRUST * (self._patience - 1 - slack - self._reserve)
        if (
            observation.bs_state == AWAKE
            and fullness < self._tuning.burst_fill
            and slack > self._patience / 2
        ):
            self._bursting = False
        self._bursting |= slack <= self._depth.wake_slots
        if not self._bursting:
            return self._sleep(observation, slack, slack)
        if observation.bs_state != WAKING:
            self._waking_slots = self._depth.wake_slots
            if not self._waking_slots:
                self._has_sent = True
                return None
        self._waking_slots -= 1
        return Rest(None, max(self._waking_slots + 1, 1) * self._slot_s)

    def _while_empty(self, observation: Observation) -> Rest:
        self._bursting, self._backlog_bits = False, 0.0
        slack = max(self._patience - 1 - round(self._reserve), 0)
        # A spell that has outlasted the usual is taken to go on for as long again.
        expected = max(self._mean_empty_slots, self._empty_slots) + slack + 1
        self._empty_slots += 1
        return self._sleep(observation, slack + 1, expected)

    def _measure(
        self, observation: Observation, rates: Callable[[], RatePredictor]
    ) -> tuple[int, float]:
        """How many slots can still be sat out, and the share of one that the queues would fill."""
        backlog_bits, due_bits = observation.backlog_bits, observation.due_bits
        # The first packets go at once, so that the controller finds its surfaces in good time.
        if self._patience == 1 or np.isinf(backlog_bits[0]) or not self._has_sent:
            return 0, 1.0
        streams = min(observation.problem.antenna_count, len(backlog_bits))
        turn_bits, reach_bits = self._guess(observation, rates)
        # Whoever cannot be helped must not keep the station awake.
        helped = steady_bits(due_bits) <= reach_bits
        spare = Turns(due_bits * helped[:, None], self._tuning.rate_backoff * turn_bits).slack(
            streams
        )
        age = round((observation.oldest_age_s * helped).max() / self._slot_s)
        slack = min(spare - 1, self._patience - 1 - age, self._until_overflow(backlog_bits.max()))
        shares = np.sort(np.minimum(backlog_bits / turn_bits, 1.0))
        return int(max(slack, 0)), float(shares[-streams:].mean())

    def _guess(
        self, observation: Observation, rates: Callable[[], RatePredictor]
    ) -> tuple[Array, Array]:
        """(K,) each: the bits of a likely turn, and of the best. At rest, they are for later."""
        occasion = observation.user_ids, 2 * observation.slot // self._patience
        if self._bursting or occasion != self._guessed_for:
            self._guessed_for = occasion
            self._guesses = rates().likely_bps() * self._slot_s, rates().reach_bps() * self._slot_s
        return self._guesses

    def _until_overflow(self, most_bits: float) -> float:
        """Slots until the longest queue fills half of its buffer, at the pace it has grown."""
        grown_bits, self._backlog_bits = max(most_bits - self._backlog_bits, 0.0), most_bits
        self._mean_inflow_bits += _TRUST * (grown_bits - self._mean_inflow_bits)
        return (self._buffer_bits / 2 - most_bits) / (self._mean_inflow_bits + 1e-9)

    def _sleep(self, observation: Observation, slack: float, expected: float) -> Rest:
        """Sleep in the cheapest state for the expected idle time that wakes within `slack`."""
        now, span_s = self._depth, expected * self._slot_s
        if observation.bs_state != WAKING:
            self._depth = min(
                (
                    one
                    for one in self._depths
                    if one is now or now.wake_slots <= one.wake_slots < slack
                ),
                key=lambda one: one.power_w * span_s + max(one.wake_j, now.wake_j),
            )
        return Rest(self._depth.name, span_s)


def _patience(scenario: Scenario) -> int:
    """In how many slots a new bit may be sent, that of its arrival included."""
    window, deadline = (
        scenario.users.window_slots(scenario.time.slot_s),
        scenario.traffic.deadline_slots(scenario.time.slot_s),
    )
    if not scenario.users.min_rate_bps and deadline < math.inf:
        return int(min(deadline, MOST_WINDOW_SLOTS))
    return int(min(window, deadline))
