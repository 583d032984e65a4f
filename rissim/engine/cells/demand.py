"""What users ask for, and how much of it they have missed, for a policy that switches cells."""

from collections.abc import Sequence

import numpy as np

from rissim.control.moving_average import MovingAverage
from rissim.model.arrays import Array
from rissim.model.user import Regrouping, User
from rissim.scenario import Scenario
from rissim.traffic.queues import Delivery

_MEMORY_S = 1.0  # of the offered rate, where it has to be measured


class Demand:
    """`owed` and `missed` are as in `NetworkState`. Each slot is `rates_bps`, then `count`."""

    def __init__(self, scenario: Scenario) -> None:
        self._slot_s = scenario.time.slot_s
        self._has_queues = scenario.traffic.has_queues
        self._stated_bps = (
            scenario.traffic.rate_bps if self._has_queues else scenario.users.min_rate_bps
        )
        # An outside program offers the traffic, so its rate is not stated.
        self._is_measured = self._has_queues and not self._stated_bps
        self._users: Sequence[User] = ()
        self._offered = MovingAverage(_MEMORY_S)  # over arrays with a row for each user
        self._offered.total = self._offered.weight = np.zeros(0)
        self.owed = 0.0
        self.missed = 0.0

    def rates_bps(self, users: Sequence[User]) -> Array:
        if not self._is_measured:
            return np.full(len(users), self._stated_bps, float)
        if users != self._users:
            rows = Regrouping(self._users, users)
            self._users = users
            self._offered.total = rows.carried(self._offered.total)
            self._offered.weight = rows.carried(self._offered.weight)
        return self._offered.mean

    def count(self, time_s: float, delivery: Delivery, outage: Array) -> None:
        self.owed += (delivery.offered_bits if self._has_queues else delivery.judged).sum()
        self.missed += (delivery.dropped_bits if self._has_queues else outage).sum()
        if self._is_measured:
            self._offered.add(time_s, delivery.offered_bits, self._slot_s)
