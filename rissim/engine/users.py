"""The users with their queues and QoS windows. They belong to the network, not to a cell."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import simpy

from rissim.engine.cell_areas import cell_areas_m
from rissim.mobility.population import Population
from rissim.model.arrays import Array, frozen
from rissim.model.evaluator import RATE_TOLERANCE
from rissim.model.user import Regrouping, User
from rissim.scenario import Scenario
from rissim.scenario.schema import MOST_WINDOW_SLOTS
from rissim.traffic.harq import Adaptation, HarqQueues, Transmission
from rissim.traffic.qos import QosWindow
from rissim.traffic.queues import Delivery, FullBuffers, Queues


class Attached(NamedTuple):
    """Users at the start of a slot. The arrays have a row for each, and are as in `Observation`."""

    users: tuple[User, ...]
    user_ids: tuple[str, ...]
    positions_m: Array
    backlog_bits: Array
    received_bits: Array
    window_bits: Array
    oldest_age_s: Array
    due_bits: Array
    backoff_db: Array | None  # of the outer loop, if the link has one
    interference_w: Array  # in the last slot
    peak_interference_w: Array


class UserPool:
    """Each slot is `begin_slot`, then `serve`.

    Attributes:
        interference_w: (K,). What each user last heard of other cells. The world sets it.
    """

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        adaptation: Adaptation | None,
        log_event: Callable[[float, str, str], None],
    ) -> None:
        traffic = scenario.traffic
        slot_s = scenario.time.slot_s
        self.population = Population(env, scenario, log_event, cell_areas_m(scenario))
        self.traffic: Queues | FullBuffers = FullBuffers(slot_s)
        if adaptation:
            self.traffic = HarqQueues(traffic, slot_s, scenario.seed, adaptation)
        elif traffic.has_queues:
            self.traffic = Queues(traffic, slot_s, scenario.seed)
        self._min_rate_bps = scenario.users.min_rate_bps
        self._slot_s = slot_s
        self._qos = QosWindow(scenario.users, slot_s)
        self._deadline_slots = traffic.deadline_slots(slot_s)
        self.has_block_errors = adaptation is not None
        self._users: tuple[User, ...] = ()
        self._user_ids: tuple[str, ...] = ()
        self.interference_w = frozen(np.zeros(0))

    def begin_slot(self, slot: int, time_s: float) -> Attached:
        """Place the users, and take in the slot's packets."""
        users = tuple(self.population.present.values())
        qos = self._qos
        places_m = [user.route.position_m(time_s) for user in users]
        if users != self._users:
            self._regroup(users)
        self._slot = slot
        self._backlog_bits = self.traffic.fill(users, slot)
        return Attached(
            self._users,
            self._user_ids,
            frozen(np.array(places_m, float).reshape(-1, 2)),
            self._backlog_bits,
            qos.received_bits,
            qos.window_bits,
            self.traffic.oldest_age_s(len(users), slot),
            self._due_bits(),
            self.traffic.backoff_db() if isinstance(self.traffic, HarqQueues) else None,
            self.interference_w,
            self.interference_w,  # the world replaces it if there are other cells
        )

    def are_owed(self) -> Array:
        """(K,): whether a slot with no bits would be below the user's minimum rate."""
        return (self._backlog_bits > 0) & (self._min_rate_bps > 0)

    def serve(
        self, rates_bps: Array, below_rate: Array, radiated: Transmission | None
    ) -> tuple[Delivery, Array, Array]:
        """Send what the links carry. Also gives who is in outage, and the links' rates.

        With block errors, `radiated` decides them, and not the rates that were expected.
        """
        if radiated and isinstance(self.traffic, HarqQueues):
            delivery, rates_bps = self.traffic.transmit(radiated)
            owed_bps = np.minimum(self._min_rate_bps, self._backlog_bits / self._slot_s)
            below_rate = delivery.rates_bps < owed_bps * (1 - RATE_TOLERANCE)
        else:
            delivery = self.traffic.deliver(self._slot, rates_bps)
        left_wanting = (delivery.backlog_bits > 0) | np.isinf(self._backlog_bits)
        outage, judged = self._qos.judge(delivery, left_wanting, below_rate)
        return delivery._replace(judged=frozen(judged)), outage, rates_bps

    def _regroup(self, users: tuple[User, ...]) -> None:
        rows = Regrouping(self._users, users)
        self._users = users
        self._user_ids = tuple(user.id for user in users)
        self._qos.regroup(rows)
        self.interference_w = frozen(rows.carried(self.interference_w))

    def _due_bits(self) -> Array:
        """(K, H): what each user must get in the next 1, 2, ... slots, for window and deadline."""
        due_bits = self._qos.due_bits(self._backlog_bits)
        deadline = self._deadline_slots
        if isinstance(self.traffic, Queues) and math.isfinite(deadline):
            window = due_bits.shape[1]
            horizon = max(window, min(int(deadline), MOST_WINDOW_SLOTS))
            expiring_bits = self.traffic.expiring_bits(self._slot, int(deadline), horizon)
            stretched_bits = due_bits[:, np.arange(horizon).clip(max=window - 1)]
            due_bits = np.maximum(stretched_bits, expiring_bits)
        return frozen(due_bits)
