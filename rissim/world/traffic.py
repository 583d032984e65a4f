"""Packet queues at the base station, one a user, served first in, first out."""

from collections import deque

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.scenario import Scenario
from rissim.world.population import User
from rissim.world.streams import stream


class Queue:
    """Bits are a fluid: a packet may be sent, or dropped, in part."""

    def __init__(self, scenario: Scenario, key: str) -> None:
        self._traffic, self._slot_s = scenario.traffic, scenario.time.slot_s
        self._rng = stream(scenario.seed, "traffic", key)
        self._batches: deque[list[float]] = deque()  # [joined at, bits]
        self.backlog_bits = 0.0

    def fill(self, time_s: float, extra_bits: float) -> tuple[float, float]:
        """Take in a slot's Poisson packets and `extra_bits`; return bits offered and dropped."""
        traffic, dropped = self._traffic, 0.0
        while self._batches and time_s - self._batches[0][0] >= traffic.max_delay_s - 1e-12:
            dropped += self._take(self._batches[0][1])
        mean_packets = min(traffic.rate_bps * self._slot_s / traffic.packet_bits, 1e18)
        offered = extra_bits + float(self._rng.poisson(mean_packets)) * traffic.packet_bits
        accepted = max(min(offered, traffic.buffer_bits - self.backlog_bits), 0.0)
        if accepted > 0:
            self._batches.append([time_s, accepted])
            self.backlog_bits += accepted
        return offered, dropped + offered - accepted

    def drain(self, end_s: float, capacity_bits: float) -> tuple[float, float]:
        """Send up to `capacity_bits` by `end_s`; return the bits sent and their mean delay."""
        sent = bit_seconds = 0.0
        while self._batches and sent < capacity_bits:
            joined_s, bits = self._batches[0]
            # Rounding must not leave a crumb that keeps the base station awake for another slot.
            bits = self._take(
                bits if sent + bits <= capacity_bits * (1 + 1e-12) else capacity_bits - sent
            )
            sent, bit_seconds = sent + bits, bit_seconds + bits * (end_s - joined_s)
            if self._batches and self._batches[0][0] == joined_s:
                break
        return sent, bit_seconds / sent if sent else 0.0

    def _take(self, bits: float) -> float:
        self._batches[0][1] -= bits
        if self._batches[0][1] <= 0:
            self._batches.popleft()
        self.backlog_bits = max(self.backlog_bits - bits, 0.0) if self._batches else 0.0
        return bits


class Queues:
    """Every present user's queue, with what the current slot offered and dropped."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._queues: dict[User, Queue] = {}
        self._extra_bits: dict[User, float] = {}
        self.offered_bits = self.dropped_bits = np.zeros(0)
        self.abandoned_bits = 0.0  # left behind by users who have gone
        self.unheard_bits = 0.0  # offered to users who left before the next slot

    def offer(self, user: User, bits: float) -> None:
        self._extra_bits[user] = self._extra_bits.get(user, 0.0) + bits

    def fill(self, users: list[User], time_s: float) -> None:
        before = self._queues
        self._queues = {
            user: before.pop(user) if user in before else Queue(self._scenario, user.key)
            for user in users
        }
        flows = [
            queue.fill(time_s, self._extra_bits.pop(user, 0.0))
            for user, queue in self._queues.items()
        ]
        self.offered_bits, self.dropped_bits = frozen(np.reshape(flows, (-1, 2))).T
        self.abandoned_bits = sum(queue.backlog_bits for queue in before.values())
        self.unheard_bits = sum(self._extra_bits.values())
        self._extra_bits.clear()

    def backlog_bits(self) -> Array:
        return frozen(np.array([queue.backlog_bits for queue in self._queues.values()], float))

    def drain(self, end_s: float, capacity_bits: Array) -> Array:
        """(2, K): the bits sent to each user, and their mean delay."""
        pairs = zip(self._queues.values(), capacity_bits.tolist(), strict=True)
        return frozen(np.reshape([queue.drain(end_s, bits) for queue, bits in pairs], (-1, 2))).T
