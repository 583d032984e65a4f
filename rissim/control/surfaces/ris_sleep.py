"""Surfaces between bursts: off if that saves more than two toggles, and awake again in time."""

import numpy as np

from rissim.control.interface import Observation
from rissim.control.moving_average import MEMORY_S, MovingAverage
from rissim.control.timing import Timing
from rissim.model import power
from rissim.model.arrays import Array


class RisSleep:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._idle_s = 0.0
        # Both averages are per second of sending: the energy between bursts, and the idle time.
        self._upkeep_w = MovingAverage(MEMORY_S)
        self._idle_ratio = MovingAverage(MEMORY_S)

    def powered(self, observation: Observation, wanted: Array, period_s: float) -> Array:
        """(L,): which of the `wanted` to power, with the next burst expected in `period_s`."""
        if not len(wanted):
            return wanted
        timing = self._timing
        self._idle_s += timing.slot_s
        # The time of the next burst is known only if packets are waiting.
        if period_s <= timing.ris_wake_s + 1e-9 and observation.backlog_bits.any():
            return wanted
        break_even_s = self._break_even_s(power.surface_cost_w(observation.problem))
        if not self.wakes_within_budget():
            return wanted & (self._idle_s <= break_even_s)
        return wanted & observation.ris_on & (max(period_s, self._idle_s) <= break_even_s)

    def note_sending(self, observation: Observation) -> None:
        self.note_idle_period(observation, self._idle_s)
        self._idle_s = 0.0

    def note_idle_period(self, observation: Observation, period_s: float) -> None:
        """Record an idle period of `period_s`, followed by one slot of sending."""
        upkeep_j = 0.0
        if period_s and observation.problem.ris_count:
            cost_w = power.surface_cost_w(observation.problem)
            upkeep_j = float(np.mean(cost_w * np.minimum(period_s, self._break_even_s(cost_w))))
        self._upkeep_w.add(observation.time_s, upkeep_j, self._timing.slot_s)
        self._idle_ratio.add(observation.time_s, period_s, self._timing.slot_s)

    @property
    def upkeep_w(self) -> float:
        """What a surface costs between bursts, spread over the time in which it serves."""
        return self._upkeep_w.mean

    @property
    def duty(self) -> float:
        """The share of the time in which the station sends."""
        return 1 / (1 + self._idle_ratio.mean)

    def wakes_within_budget(self) -> bool:
        """Whether a surface can wake while a new packet waits, so that no deadline is missed."""
        return (
            self._timing.ris_wake_s <= (self._timing.delay_budget - 1) * self._timing.slot_s + 1e-9
        )

    def _break_even_s(self, cost_w: Array) -> Array:
        """(L,): the idle time for which staying on costs as much as switching off and on again."""
        wake_s = self._timing.ris_wake_s if self.wakes_within_budget() else MEMORY_S
        return 2 * self._timing.toggle_j / np.maximum(cost_w, 1e-12) + wake_s
