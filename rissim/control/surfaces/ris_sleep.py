"""Surfaces while nothing is sent: off if that repays two toggles, and awake for the next burst."""

import numpy as np

from rissim.control.interface import Observation
from rissim.control.moving_average import MovingAverage
from rissim.control.timing import Timing
from rissim.model import power
from rissim.model.arrays import Array

_MEMORY_S = 1.0  # of the duty cycle; also how long a surface idles if its wake-up would be felt


class RisSleep:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._idle_s = 0.0
        # Both are for each second of sending.
        self._upkeep_w = MovingAverage(_MEMORY_S)
        self._rest = MovingAverage(_MEMORY_S)

    def powered(self, observation: Observation, wanted: Array, rest_s: float) -> Array:
        """(L,): which of the `wanted` to power, with the next burst expected in `rest_s`."""
        timing = self._timing
        self._idle_s += timing.slot_s
        # Only with packets waiting is the burst's time known; else it may be much later.
        if rest_s <= timing.ris_wake_s + 1e-9 and observation.backlog_bits.any():
            return wanted
        break_even_s = self._break_even_s(power.surface_cost_w(observation.problem))
        if not self.can_wake_unnoticed():
            return wanted & (self._idle_s <= break_even_s)
        return wanted & observation.ris_on & (max(rest_s, self._idle_s) <= break_even_s)

    def note_sending(self, observation: Observation) -> None:
        self.note_rest(observation, self._idle_s)
        self._idle_s = 0.0

    def note_rest(self, observation: Observation, rest_s: float) -> None:
        """A rest of this length, and then a slot of sending."""
        upkeep_j = 0.0
        if rest_s and observation.problem.ris_count:
            cost_w = power.surface_cost_w(observation.problem)
            upkeep_j = float(np.mean(cost_w * np.minimum(rest_s, self._break_even_s(cost_w))))
        self._upkeep_w.add(observation.time_s, upkeep_j, self._timing.slot_s)
        self._rest.add(observation.time_s, rest_s, self._timing.slot_s)

    @property
    def upkeep_w(self) -> float:
        """What a surface costs between bursts, spread over the time in which it serves."""
        return self._upkeep_w.mean

    @property
    def duty(self) -> float:
        """The share of the time in which the station sends."""
        return 1 / (1 + self._rest.mean)

    def can_wake_unnoticed(self) -> bool:
        return self._timing.ris_wake_s <= (self._timing.patience - 1) * self._timing.slot_s + 1e-9

    def _break_even_s(self, cost_w: Array) -> Array:
        """(L,): the rest over which staying on costs as much as a restart."""
        wake_s = self._timing.ris_wake_s if self.can_wake_unnoticed() else _MEMORY_S
        return 2 * self._timing.toggle_j / np.maximum(cost_w, 1e-12) + wake_s
