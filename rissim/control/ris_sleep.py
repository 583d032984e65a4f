"""Surfaces between the base station's bursts: off if that repays two toggles, and back in time."""

import numpy as np

from rissim.control.interface import Observation
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array
from rissim.scenario import Scenario

_TRUST = 0.02  # the weight of one slot in the running means


class RisSleep:
    def __init__(self, scenario: Scenario | None) -> None:
        self._toggle_j = scenario.ris.switch_energy_j if scenario else 0.0
        self._wake_s = scenario.ris.wake_delay_s if scenario else 0.0
        self._slot_s = scenario.time.slot_s if scenario else 1.0
        self._in_use: Array | None = None  # in the last slot of the last burst
        self._was_resting = False
        self._resting_share = self._bursts_a_slot = 0.0

    def note(self, observation: Observation, decision: Decision, resting: bool) -> None:
        if not (resting and observation.user_ids):
            self._in_use = decision.on
        self._resting_share += _TRUST * (resting - self._resting_share)
        self._bursts_a_slot += _TRUST * ((self._was_resting and not resting) - self._bursts_a_slot)
        self._was_resting = resting

    def powered(self, observation: Observation, rest_s: float) -> Array:
        """(L,), with the next burst expected in `rest_s`."""
        if self._in_use is None:
            return observation.ris_on
        # Only with packets waiting is the burst's time known; else it may be much later.
        is_near = (
            rest_s <= self._wake_s + 1e-9 and self._wake_s > 0 and observation.backlog_bits.any()
        )
        saved_j = power.surface_cost_w(observation.problem) * (rest_s - self._wake_s)
        return self._in_use & (is_near | observation.ris_on & (saved_j <= 2 * self._toggle_j))

    def resumed(self, observation: Observation) -> Array:
        """(L,): the surfaces to begin a slot with."""
        if self._was_resting and self._in_use is not None:
            return self._in_use & (np.array(observation.ris_state) != "failed")
        return observation.ris_on

    def upkeep_w(self, problem: Problem) -> float:
        """What a surface costs between bursts, spread over the time that it serves."""
        if not problem.ris_count:
            return 0.0
        mean_w = float(power.surface_cost_w(problem).mean())
        restarts_w = (
            self._bursts_a_slot / self._slot_s * (2 * self._toggle_j + mean_w * self._wake_s)
        )
        return min(restarts_w, mean_w * self._resting_share) / (1.01 - self._resting_share)
