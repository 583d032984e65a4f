"""Drift-plus-penalty weights: the value of a queued bit if sent now. See docs/scheduling.md."""

from collections.abc import Callable

import numpy as np

from rissim.control.interface import Observation
from rissim.control.moving_average import MEMORY_S
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.timing import Timing
from rissim.model.arrays import Array
from rissim.scenario.sections import key

# Stands for `inf`. In trials with deadlines, drops had stopped falling by a price of 10.
MOST_BIT_PENALTY = 1e3


class ObjectiveParameters(Parameters):
    miss_penalty: float = key(
        np.inf,
        "The price of service: what a missed bit costs, in delivered bits. `inf`: service first.",
        ge=0,
        allow_inf_nan=True,
    )
    memory_s: float = key(300.0, "The time constant of the price of energy.", gt=0)
    fresh_weight: float = key(0.2, "The weight of a packet that has just arrived.", gt=0, le=1)
    urgent_weight: float = key(30.0, "The weight of a packet at its deadline.", ge=1, le=1e3)

    @property
    def bit_penalty(self) -> float:
        """`miss_penalty` for packets. They can be sent in part, so it must be finite."""
        return min(self.miss_penalty, MOST_BIT_PENALTY)

    @property
    def deadline_weight(self) -> float:
        """Of a bit that is about to be lost."""
        return min(self.urgent_weight, 1 + self.miss_penalty)


class QueueWeights:
    """w = fresh_weight x (urgent_weight / fresh_weight)^u, for each user.

    u is the share of its deadline or of its buffer that the queue has used, whichever is larger.
    `urgent_weight` is limited to 1 + `miss_penalty`.
    """

    def __init__(self, timing: Timing, tuning: ObjectiveParameters) -> None:
        self._timing = timing
        self._tuning = tuning
        self._busy_since_s: dict[str, float] = {}

    def __call__(self, observation: Observation, awake_s: float) -> Array:
        """(K,). Ages count only up to `awake_s`, the time since the station last chose to sleep."""
        timing = self._timing
        tuning = self._tuning
        deadline_s = max(min(timing.deadline * timing.slot_s, MEMORY_S), 1e-9)
        waited = (np.minimum(self._ages_s(observation), awake_s) + timing.slot_s) / deadline_s
        used = np.maximum(waited, observation.backlog_bits / timing.buffer_bits).clip(max=1)
        return tuning.fresh_weight * (tuning.deadline_weight / tuning.fresh_weight) ** used

    def _ages_s(self, observation: Observation) -> Array:
        """(K,): the age of each queue.

        An outside program with flow control may hold a backlog that is not seen here. With no
        deadline, the time for which the queue has been non-empty therefore counts as its age.
        """
        if not (self._timing.has_external_traffic and self._timing.deadline == np.inf):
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
    """(K,): the cost of leaving one bit unsent in a burst: its share of one more slot awake.

    `slot_bits` is the energy of that slot times the price of energy. Users share it in proportion
    to the grants that their backlogs need.
    """
    grant_bits = rates().turn_bps * slot_s
    grants = observation.backlog_bits / grant_bits
    busiest = np.sort(grants)[-rates().streams :].sum()
    return slot_bits * np.maximum(grants, 1) / (busiest * grant_bits)


def delay_weights(observation: Observation, rates: RatePredictor, miss_penalty: float) -> Array:
    """(K,), for files. A bit that waits for `MEMORY_S` costs as much as a missed one.

    Sending one more bit now shortens the wait of the whole backlog, by the time that a bit takes.
    """
    waits_s = observation.backlog_bits / rates.turn_bps.max()
    return miss_penalty * np.minimum(waits_s / MEMORY_S, 1)
