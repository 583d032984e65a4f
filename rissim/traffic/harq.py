"""Link adaptation and hybrid ARQ (HARQ): one transport block per user and slot. docs/links.md."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.link_tables import McsTable, usable_mcs
from rissim.model.streams import stream
from rissim.model.units import from_db
from rissim.model.user import User
from rissim.scenario.link_keys import Link
from rissim.scenario.sections import Traffic
from rissim.traffic.queues import Attempts, Batch, Delivery, Queue, Queues

_BACKOFF_RANGE_DB = -20.0, 40.0  # of the outer-loop link adaptation (OLLA)
_WINDUP_MARGIN = (
    2.0  # at this factor from an MCS's threshold, the result says nothing about the back-off
)
_FORGET_S = 0.2  # a user who is not served for longer has its back-off lowered, to be tried again


class Transmission(NamedTuple):
    """What the cell radiated in a slot."""

    expected_sinr: Array  # (K,), by the station's CSI; 0 with no beam
    sinr: Array  # (K,)
    symbols: Array  # (K,), before the link's overhead
    knows_sinr: Array  # (K,): the CSI is perfect, and no other cell interferes
    time_share: Array  # (K,), which `symbols` already counts


class Adaptation:
    """The link adaptation that all users share. A level indexes the usable MCSs, lowest first."""

    def __init__(self, table: McsTable, link: Link, slot_s: float) -> None:
        self.table = table
        self.link = link
        self.gap = from_db(link.gap_db)
        self.mcs, least_sinr = usable_mcs(table, link.target_bler)
        self.least_sinr: list[float] = least_sinr.tolist()
        self.bits = [table.spectral_efficiency[mcs] * (1 - link.overhead) for mcs in self.mcs]
        self.feedback_slots = link.feedback_slots(slot_s)
        self.forget_slots = _FORGET_S / slot_s
        self.down_db = link.olla_step_db * link.target_bler / (1 - link.target_bler)


@dataclass(eq=False)
class _Block:
    batches: list[Batch]
    level: int
    symbols: float
    time_share: float
    backoff_step_db: tuple[float, float]  # if its first attempt succeeds, and if it fails
    combined_sinr: float = 0.0
    attempts: int = 0
    ready_slot: int = 0  # when the feedback on the last attempt reaches the station


class _Sent(NamedTuple):
    new_bits: float = 0.0  # drawn from a full buffer
    capacity_bits: float = 0.0
    bits: float = 0.0
    delay_s: float = 0.0
    dropped_bits: float = 0.0
    mcs: int = -1
    attempt: int = 0
    failed: bool = False


_NOTHING_SENT = _Sent()


class HarqQueue(Queue):
    """`backlog_bits` have never been sent. Failed blocks are held until they pass or expire.

    In RLC's acknowledged mode, a block that HARQ gives up goes back into the backlog.
    """

    def __init__(
        self, traffic: Traffic, slot_s: float, seed: int, user: User, rules: Adaptation
    ) -> None:
        super().__init__(traffic, slot_s, stream(seed, "traffic", user.key))
        self._rules = rules
        self._errors = stream(seed, "block errors", user.key)
        self._is_full = not traffic.has_queues
        self._failed: list[_Block] = []  # oldest first
        self._feedback: list[tuple[int, float]] = []  # when each step of the back-off is due
        self._slot = 0
        self._unserved_slots = 0  # consecutive slots in which it had bits and was not served
        self._least_backoff_db = 0.0
        self.backoff_db = 0.0

    def fill(self, slot: int, extra_bits: float) -> tuple[float, float]:
        self._slot = slot
        while self._feedback and self._feedback[0][0] <= slot:
            moved_db = self.backoff_db + self._feedback.pop(0)[1]
            self.backoff_db = min(max(moved_db, self._least_backoff_db), _BACKOFF_RANGE_DB[1])
        if self._failed and self._rules.link.rlc == "am":
            self._queue_again()
        if self._is_full:
            return 0.0, 0.0
        expired = self._expire(slot) if self._failed else 0.0
        offered, dropped = super().fill(slot, extra_bits)
        return offered, dropped + expired

    def batches(self) -> Iterable[Batch]:
        again = [one for block in self._ready() for one in block.batches]
        return [*again, *self._batches] if again else self._batches

    def oldest_age_s(self, slot: int) -> float:
        oldest = None if self._is_full else next(iter(self.batches()), None)
        return (slot - oldest[0]) * self._slot_s if oldest else 0.0

    def sendable_bits(self) -> float:
        if self._is_full:
            return np.inf
        return self.backlog_bits + sum(_size(block) for block in self._ready())

    def transmit(
        self, assumed_sinr: float, sinr: float, symbols: float, knows_sinr: bool, time_share: float
    ) -> _Sent | None:
        """Send one block, if any, retransmissions first. `assumed_sinr` includes the back-off."""
        rules = self._rules
        slot = self._slot
        ready = self._ready()
        has_bits = ready or self._is_full or self.backlog_bits
        if not (has_bits and assumed_sinr and symbols):
            self._unserved_slots = self._unserved_slots + 1 if has_bits else 0
            if self._unserved_slots > rules.forget_slots and self.backoff_db > 0:
                self.backoff_db = max(self.backoff_db - rules.down_db, 0.0)
            return None
        # An MCS above a known SINR can only fail.
        self._least_backoff_db = 0.0 if knows_sinr else _BACKOFF_RANGE_DB[0]
        held_bits = self.backlog_bits
        block = ready[0] if ready else self._new_block(assumed_sinr, symbols, time_share)
        self._unserved_slots = 0
        block.attempts += 1
        # Chase combining: the SINRs of a block's attempts add up.
        # A larger time share repeats the block.
        repeats = time_share / block.time_share
        block.combined_sinr += sinr / rules.gap * min(symbols / block.symbols, repeats)
        mcs = rules.mcs[block.level]
        block.ready_slot = slot + 1 + rules.feedback_slots
        failed = self._errors.random() < rules.table.bler(mcs, block.combined_sinr)
        if not ready:
            self._feedback.append((block.ready_slot, block.backoff_step_db[failed]))
            self._failed.append(block)
        bits = _size(block)
        is_lost = failed and block.attempts >= rules.link.harq_attempts and rules.link.rlc == "um"
        if is_lost or not failed:
            self._failed.remove(block)
        self.in_flight_bits = sum(map(_size, self._failed))
        new_bits = 0.0
        if self._is_full and not ready:
            new_bits = max(bits - (held_bits - self.backlog_bits), 0.0)
        if failed:
            dropped_bits = self._dropped(slot + 1, block.batches) if is_lost else 0.0
            return _Sent(
                new_bits, dropped_bits=dropped_bits, mcs=mcs, attempt=block.attempts, failed=True
            )
        capacity_bits = max(rules.bits[block.level] * block.symbols, bits)
        delay_s = self._delivered(slot, block.batches)[1]
        return _Sent(new_bits, capacity_bits, bits, delay_s, 0.0, mcs, block.attempts)

    def _new_block(self, assumed_sinr: float, symbols: float, time_share: float) -> _Block:
        """The highest MCS that the SINR allows, or a lower one that empties the queue."""
        rules = self._rules
        sinr = assumed_sinr / self._rules.gap
        level = max(bisect_right(rules.least_sinr, sinr) - 1, 0)
        if self._is_full:
            batches = self._dequeue(rules.bits[level] * symbols)  # what RLC has queued again
            room_bits = rules.bits[level] * symbols - sum(bits for _, bits in batches)
            batches += [[self._slot, room_bits]] * (room_bits > 0)
        else:
            level = min(level, bisect_left(rules.bits, self.backlog_bits / symbols * (1 - 1e-13)))
            batches = self._dequeue(rules.bits[level] * symbols)
        # Anti-windup: beyond either end of the table, the back-off changes no choice.
        is_far_above = self.backoff_db <= 0 and sinr > _WINDUP_MARGIN * rules.least_sinr[level]
        is_far_below = self.backoff_db >= 0 and _WINDUP_MARGIN * sinr < rules.least_sinr[0]
        success_step_db = 0.0 if is_far_above else -rules.down_db
        failure_step_db = 0.0 if is_far_below else rules.link.olla_step_db
        return _Block(batches, level, symbols, time_share, (success_step_db, failure_step_db))

    def _queue_again(self) -> None:
        """Once the feedback on a block's last attempt has come, its bits wait as if never sent."""
        for block in self._ready():
            if block.attempts >= self._rules.link.harq_attempts:
                self._failed.remove(block)
                self.backlog_bits += _size(block)
                merged = sorted([*block.batches, *self._batches], key=itemgetter(0))
                self._batches = deque(merged)
        self.in_flight_bits = sum(map(_size, self._failed))

    def _ready(self) -> list[_Block]:
        if not self._failed:
            return []
        return [block for block in self._failed if block.ready_slot <= self._slot]

    def _expire(self, slot: int) -> float:
        expired = 0.0
        for block in self._failed:
            while block.batches and slot - block.batches[0][0] >= self._deadline_slots:
                expired += self._dropped(slot, [block.batches.pop(0)])
        self._failed = [block for block in self._failed if block.batches]
        self.in_flight_bits = sum(map(_size, self._failed))
        return expired


class HarqQueues(Queues):
    """In each slot, call `fill` and then `transmit`. A full buffer offers bits block by block."""

    _queues: dict[User, HarqQueue]  # type: ignore[assignment]

    def __init__(self, traffic: Traffic, slot_s: float, seed: int, rules: Adaptation) -> None:
        super().__init__(traffic, slot_s, seed)
        self._rules = rules

    def backoff_db(self) -> Array:
        return np.array([queue.backoff_db for queue in self._queues.values()], float)

    def transmit(self, radiated: Transmission) -> tuple[Delivery, Array]:
        """Also gives the (K,) rates of the blocks that were decoded, padding included."""
        queues: Sequence[HarqQueue] = list(self._queues.values())
        links = zip(*(one.tolist() for one in radiated), strict=True)
        rows = np.full((len(queues), len(_Sent._fields)), _NOTHING_SENT, float)
        for row, (queue, link) in enumerate(zip(queues, links, strict=True)):
            if sent := queue.transmit(*link):
                rows[row] = sent
        columns = frozen(rows).T
        new_bits, capacity_bits, bits, delays_s, dropped_bits, mcs, attempt, failed = columns
        delivery = Delivery(
            frozen(bits / self._slot_s),
            bits,
            frozen(self._offered_bits + new_bits),
            frozen(self._dropped_bits + dropped_bits),
            frozen(np.array([one.backlog_bits + one.in_flight_bits for one in queues], float)),
            delays_s,
            frozen(np.array([queue.refused_bits for queue in queues], float)),
            self._unheard_bits,
            self._lost_bits,
            Attempts(frozen(mcs.astype(int)), frozen(attempt.astype(int)), frozen(failed > 0)),
            files=self._take_closed_files(),
        )
        return delivery, capacity_bits / self._slot_s

    def _new(self, user: User) -> HarqQueue:
        return HarqQueue(self._traffic, self._slot_s, self._seed, user, self._rules)

    def _backlog_bits(self) -> Array:
        return frozen(np.array([queue.sendable_bits() for queue in self._queues.values()], float))


def _size(block: _Block) -> float:
    return sum(bits for _, bits in block.batches)
