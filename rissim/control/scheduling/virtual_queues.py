"""Drift-plus-penalty weights: what a queued bit is worth if it is sent now. docs/scheduling.md."""

from collections.abc import Callable

import numpy as np

from rissim.control.interface import Observation
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.timing import Timing
from rissim.model.arrays import Array
from rissim.scenario.sections import key

_LONGEST_WAIT_S = 1.0  # stands in for the deadline of traffic that has none


class ObjectiveParameters(Parameters):
    miss_penalty: float = key(
        np.inf,
        "The cost of a bit that is dropped or owed, in delivered bits. `inf`: service comes first.",
        ge=0,
        allow_inf_nan=True,
    )
    memory_s: float = key(300.0, "The time constant of the price of energy.", gt=0)
    fresh_weight: float = key(0.2, "The weight of a packet that has just arrived.", gt=0, le=1)
    urgent_weight: float = key(30.0, "The weight of a packet at its deadline.", ge=1, le=1e3)

    @property
    def bit_penalty(self) -> float:
        """Packets can be sent in part, so their penalty is linear, and needs to be finite."""
        return min(self.miss_penalty, 1e3)


class QueueWeights:
    """Exponential in the share of its deadline, or of its buffer, that a queue has used."""

    def __init__(self, timing: Timing, tuning: ObjectiveParameters) -> None:
        self._timing = timing
        self._tuning = tuning
        self._busy_since_s: dict[str, float] = {}

    def __call__(self, observation: Observation, awake_s: float) -> Array:
        """(K,). Time in which the station chose to sleep does not count: `awake_s` has since."""
        timing = self._timing
        tuning = self._tuning
        deadline_s = max(min(timing.deadline * timing.slot_s, _LONGEST_WAIT_S), 1e-9)
        waited = (np.minimum(self._ages_s(observation), awake_s) + timing.slot_s) / deadline_s
        used = np.maximum(waited, observation.backlog_bits / timing.buffer_bits).clip(max=1)
        most = min(tuning.urgent_weight, 1 + tuning.miss_penalty)
        return tuning.fresh_weight * (most / tuning.fresh_weight) ** used

    def _ages_s(self, observation: Observation) -> Array:
        """Behind flow control a backlog waits outside. The one sign is a queue that stays busy."""
        if not (self._timing.is_fed and self._timing.deadline == np.inf):
            return observation.oldest_age_s
        now_s = observation.time_s
        users = observation.user_ids
        self._busy_since_s = {
            user: self._busy_since_s.get(user, now_s)
            for user, bits in zip(users, observation.backlog_bits, strict=True)
            if bits
        }
        busy_s = [now_s - self._busy_since_s.get(user, now_s) for user in users]
        return np.maximum(observation.oldest_age_s, busy_s)


def burst_weights(
    observation: Observation, rates: Callable[[], RatePredictor], slot_s: float, slot_bits: float
) -> Array:
    """(K,): a bit that a burst leaves behind costs its share of one more slot awake.

    That slot is worth `slot_bits`, and users share it by the turns that their queues need.
    """
    turn_bits = rates().turn_bps * slot_s
    turns = observation.backlog_bits / turn_bits
    busiest = np.sort(turns)[-rates().streams :].sum()
    return slot_bits * np.maximum(turns, 1) / (busiest * turn_bits)
