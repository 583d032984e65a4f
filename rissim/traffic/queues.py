"""Traffic models: full buffers, or Poisson packets or files in a FIFO queue for each user."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from rissim.model.arrays import Array, constant, frozen
from rissim.model.streams import stream
from rissim.model.user import User
from rissim.scenario.sections import Traffic
from rissim.traffic.files import FileRecord, Files

_DRAWN_AHEAD = 64  # slots of arrivals that are drawn in one call
Batch = list[Any]  # the bits that arrived in one slot: [slot, bits]


class Attempts(NamedTuple):
    """The transport block that each user was sent in a slot. Each array is (K,)."""

    mcs: Array  # -1: none
    number: Array  # 1 for a new block, and more for a retransmission; 0: none
    failed: Array


class Delivery(NamedTuple):
    """One slot's bits. Each array is (K,)."""

    rates_bps: Array
    sent_bits: Array
    offered_bits: Array
    dropped_bits: Array
    backlog_bits: Array  # left at the slot's end
    delays_s: Array  # the mean wait of the bits sent
    refused_bits: Array  # of those dropped, the ones that found the buffer full
    unheard_bits: float = 0.0  # offered to users who left before this slot
    lost_bits: float = 0.0  # `unheard_bits`, plus what those users left in their queues
    attempts: Attempts | None = None  # if the link has block errors
    judged: Array = frozen(np.zeros(0, bool))  # who counts towards outage; `UserPool` fills it in
    files: tuple[FileRecord, ...] = ()  # those that closed


class FullBuffers:
    """All that a link can carry counts as offered and delivered."""

    def __init__(self, slot_s: float) -> None:
        self._slot_s = slot_s

    def fill(self, users: Sequence[User], slot: int) -> Array:
        return constant(np.inf, len(users))

    def oldest_age_s(self, count: int, slot: int) -> Array:
        return constant(0.0, count)

    def deliver(self, slot: int, capacities_bps: Array) -> Delivery:
        bits = frozen(capacities_bps * self._slot_s)
        none = constant(0.0, len(capacities_bps))
        return Delivery(frozen(capacities_bps), bits, bits, none, none, none, none)


class Queue:
    """Bits are a fluid: a packet may be sent, or dropped, in part. Time is counted in slots."""

    def __init__(self, traffic: Traffic, slot_s: float, rng: np.random.Generator) -> None:
        self._traffic = traffic
        self._slot_s = slot_s
        self._rng = rng
        self._deadline_slots = traffic.deadline_slots(slot_s)
        self._max_delay_s = traffic.max_delay_s if traffic.has_queues else np.inf
        self._batches: deque[Batch] = deque()
        self._mean_packets = min(traffic.rate_bps * slot_s / traffic.packet_bits, 1e18)
        self._packets: list[int] = []  # the arrivals of the coming slots, in reverse order
        self.backlog_bits = 0.0
        self.refused_bits = 0.0
        self.in_flight_bits = 0.0  # under HARQ: sent, and not yet decoded
        self.files: Files | None = None  # under FTP

    def fill(self, slot: int, extra_bits: float) -> tuple[float, float]:
        """Take in a slot's Poisson packets and `extra_bits`; return bits offered and dropped."""
        traffic = self._traffic
        dropped = 0.0
        while self._batches and slot - self._batches[0][0] >= self._deadline_slots:
            dropped += self._dropped(slot, self._dequeue(self._batches[0][1]))
        if not self._packets:  # the same numbers as one draw per slot, but faster
            self._packets = self._rng.poisson(self._mean_packets, _DRAWN_AHEAD).tolist()[::-1]
        packets = self._packets.pop()
        offered = extra_bits + float(packets) * traffic.packet_bits
        held_bits = self.backlog_bits + self.in_flight_bits
        room_bits = traffic.buffer_bits - held_bits if self._deadline_slots else 0.0
        accepted = max(min(offered, room_bits), 0.0)
        if accepted > 0:
            self._batches.append([slot, accepted])
            self.backlog_bits += accepted
        self.refused_bits = offered - accepted
        if self.files and offered:  # what an outside program offers in one slot is one file
            sizes_bits = [extra_bits] * bool(extra_bits) + [float(traffic.packet_bits)] * packets
            self.files.arrive(slot, sizes_bits, self.refused_bits)
        return offered, dropped + offered - accepted

    def drain(self, slot: int, capacity_bits: float) -> tuple[float, float]:
        """Send up to `capacity_bits` in this slot; return the bits sent and their mean delay."""
        return self._delivered(slot, self._dequeue(capacity_bits)) if capacity_bits else (0.0, 0.0)

    def _dequeue(self, capacity_bits: float) -> list[Batch]:
        taken = []
        sent = 0.0
        while self._batches and sent < capacity_bits:
            arrival, bits = batch = self._batches[0]
            # A rounding error must not leave bits that keep the station awake for another slot.
            bits = self._take(
                bits if sent + bits <= capacity_bits * (1 + 1e-12) else capacity_bits - sent
            )
            taken.append([arrival, bits])
            sent += bits
            if self._batches and self._batches[0] is batch:
                break
        return taken

    def _delivered(self, slot: int, batches: list[Batch]) -> tuple[float, float]:
        sent = 0.0
        bit_slots = 0.0
        for arrival, bits in batches:
            sent += bits
            bit_slots += bits * (slot + 1 - arrival)
            if self.files:
                self.files.settle(arrival, bits, slot + 1, is_delivered=True)
        # Three slots of 0.1 s meet a deadline of 0.3 s, though as floats they are longer.
        delay_s = min(bit_slots / sent * self._slot_s, self._max_delay_s) if sent else 0.0
        return sent, delay_s

    def _dropped(self, end_slot: int, batches: list[Batch]) -> float:
        if self.files:
            for arrival, bits in batches:
                self.files.settle(arrival, bits, end_slot, is_delivered=False)
        return sum(bits for _, bits in batches)

    def oldest_age_s(self, slot: int) -> float:
        return (slot - self._batches[0][0]) * self._slot_s if self._batches else 0.0

    def batches(self) -> Iterable[Batch]:
        """What can be sent now, oldest first."""
        return self._batches

    def _take(self, bits: float) -> float:
        self._batches[0][1] -= bits
        if self._batches[0][1] <= 0:
            self._batches.popleft()
        self.backlog_bits = max(self.backlog_bits - bits, 0.0) if self._batches else 0.0
        return bits


class Queues:
    """The queues of all present users. In each slot, call `fill` and then `deliver`."""

    def __init__(self, traffic: Traffic, slot_s: float, seed: int) -> None:
        self._traffic = traffic
        self._slot_s = slot_s
        self._seed = seed
        self._queues: dict[User, Queue] = {}
        self._extra_bits: dict[User, float] = {}
        self._closed_files: list[FileRecord] = []

    def offer(self, user: User, bits: float) -> None:
        self._extra_bits[user] = self._extra_bits.get(user, 0.0) + bits

    def fill(self, users: Sequence[User], slot: int) -> Array:
        """Take in the slot's packets, drop what is overdue, and return each backlog."""
        gone = self._queues
        self._queues = {
            user: gone.pop(user) if user in gone else self._open(user) for user in users
        }
        self._closed_files += _unfinished(gone.values(), slot)
        flows = [
            queue.fill(slot, self._extra_bits.pop(user, 0.0))
            for user, queue in self._queues.items()
        ]
        self._offered_bits, self._dropped_bits = _columns(flows)
        self._unheard_bits = sum(self._extra_bits.values())
        left_bits = sum(queue.backlog_bits + queue.in_flight_bits for queue in gone.values())
        self._lost_bits = self._unheard_bits + left_bits
        self._extra_bits.clear()
        return self._backlog_bits()

    def deliver(self, slot: int, capacities_bps: Array) -> Delivery:
        pairs = zip(self._queues.values(), (capacities_bps * self._slot_s).tolist(), strict=True)
        sent_bits, delays_s = _columns([queue.drain(slot, bits) for queue, bits in pairs])
        return Delivery(
            frozen(sent_bits / self._slot_s),
            sent_bits,
            self._offered_bits,
            self._dropped_bits,
            self._backlog_bits(),
            delays_s,
            frozen(np.array([queue.refused_bits for queue in self._queues.values()], float)),
            self._unheard_bits,
            self._lost_bits,
            files=self._take_closed_files(),
        )

    def unfinished_files(self, end_slot: int) -> list[FileRecord]:
        """Those that no `Delivery` has reported, if the run ends before this slot."""
        records = self._closed_files + _unfinished(self._queues.values(), end_slot)
        return [one for one in records if one.arrival_s < (end_slot - 0.5) * self._slot_s]

    def oldest_age_s(self, count: int, slot: int) -> Array:
        return frozen(np.array([queue.oldest_age_s(slot) for queue in self._queues.values()]))

    def expiring_bits(self, slot: int, deadline: int, horizon: int) -> Array:
        """(K, horizon): the bits that are dropped unless sent in the next 1, 2, ... slots."""
        bits = np.zeros((len(self._queues), horizon))
        first = slot + 1 - deadline  # the arrival slot of the bits that are due now
        for user, queue in enumerate(self._queues.values()):
            row: Any = bits[user].data  # a memory view is far quicker to index
            for arrival, size in queue.batches():
                if arrival - first >= horizon:
                    break
                row[arrival - first] += size
        return bits.cumsum(axis=1)

    def _open(self, user: User) -> Queue:
        queue = self._new(user)
        if self._traffic.model == "ftp":
            queue.files = Files(user.id, self._slot_s, self._closed_files)
        return queue

    def _take_closed_files(self) -> tuple[FileRecord, ...]:
        closed = tuple(self._closed_files)
        self._closed_files.clear()
        return closed

    def _new(self, user: User) -> Queue:
        return Queue(self._traffic, self._slot_s, stream(self._seed, "traffic", user.key))

    def _backlog_bits(self) -> Array:
        return frozen(np.array([queue.backlog_bits for queue in self._queues.values()], float))


def deadline_warnings(traffic: Traffic, slot_s: float) -> Iterator[str]:
    if traffic.deadline_slots(slot_s) == 0:
        yield (
            f"every bit is dropped: it is delivered when its slot of {slot_s:g} s "
            f"ends, and traffic.max_delay_s is {traffic.max_delay_s:g}. "
            "Shorten time.slot_s."
        )


def _unfinished(queues: Iterable[Queue], end_slot: int) -> list[FileRecord]:
    return [one for queue in queues if queue.files for one in queue.files.unfinished(end_slot)]


def _columns(pairs: list[tuple[float, float]]) -> Array:
    return frozen(np.fromiter(chain.from_iterable(pairs), float).reshape(-1, 2)).T
