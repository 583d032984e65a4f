"""Quality of service (QoS): the minimum rate, over a trailing window, that outage is judged by."""

import math
from typing import NamedTuple

import numpy as np

from rissim.model.arrays import Array, constant, frozen
from rissim.model.evaluator import RATE_TOLERANCE
from rissim.model.user import Regrouping
from rissim.scenario import Scenario
from rissim.scenario.schema import MOST_WINDOW_SLOTS
from rissim.scenario.sections import Users
from rissim.traffic.queues import Delivery


class Verdict(NamedTuple):
    """Each array is (K,)."""

    outage: Array
    judged: Array  # the others are neither served nor in outage


class QosWindow:
    """It has a row for each user. Call `regroup` when they change, and `judge` in each slot."""

    def __init__(self, users: Users, slot_s: float) -> None:
        self._slots = users.window_slots(slot_s)
        self._owed_bits = users.min_rate_bps * self._slots * slot_s
        # Column j holds the bits of the last j slots; the window is those and the coming one.
        self._recent_bits: Array = np.zeros((0, self._slots))
        self._wanting_slots = np.zeros(0, int)  # in a row, with bits left to receive
        self._present_slots = np.zeros(0, int)
        self._last_need_met = np.zeros(0, bool)  # it got bits when it last had any to get
        self.received_bits = np.zeros(0)

    @property
    def window_bits(self) -> Array:
        """(K,): what the window that ends with the coming slot holds so far."""
        return frozen(self._recent_bits[:, -1])

    def regroup(self, rows: Regrouping) -> None:
        self._recent_bits = rows.carried(self._recent_bits)
        self._wanting_slots = rows.carried(self._wanting_slots)
        self._present_slots = rows.carried(self._present_slots)
        self._last_need_met = rows.carried(self._last_need_met)
        self.received_bits = frozen(rows.carried(self.received_bits))

    def due_bits(self, backlog_bits: Array) -> Array:
        """(K, W): what each user must get in the next 1, 2, ... slots to stay out of outage."""
        if self._slots == 1:
            return np.minimum(self._owed_bits, backlog_bits)[:, None]
        short_bits = np.minimum(
            np.maximum(self._owed_bits - self._recent_bits, 0.0), backlog_bits[:, None]
        )
        judged = self._wanting_slots[:, None] >= np.arange(self._slots)
        return (short_bits * judged)[:, ::-1]

    def judge(self, delivery: Delivery, left_wanting: Array, below_rate: Array) -> Verdict:
        """Close the slot, and say who is in outage. `below_rate` is that of this slot alone."""
        self.received_bits = frozen(self.received_bits + delivery.sent_bits)
        if self._slots == 1:
            return Verdict(below_rate, constant(True, len(below_rate)))
        totals = self._recent_bits + delivery.sent_bits[:, None]
        self._recent_bits = np.zeros(totals.shape)
        self._recent_bits[:, 1:] = totals[:, :-1]
        self._wanting_slots = (self._wanting_slots + 1) * left_wanting
        short = totals[:, -1] < self._owed_bits * (1 - RATE_TOLERANCE)
        outage = short & (self._wanting_slots >= self._slots)
        self._present_slots += 1
        went_without = left_wanting | (delivery.dropped_bits > 0)
        self._last_need_met = (delivery.sent_bits > 0) | (self._last_need_met & ~went_without)
        # A window with no bits shows service only if the user has needed none since its last ones.
        has_evidence = outage | (totals[:, -1] > 0) | self._last_need_met
        judged = has_evidence & (self._present_slots >= self._slots)
        return Verdict(outage, judged | (self._owed_bits == 0))


def per_slot_rate_warning(scenario: Scenario, users: int) -> str:
    """Why a minimum rate in every slot is probably not what is meant, with these users; or ""."""
    if scenario.users.window_slots(scenario.time.slot_s) > 1 or not scenario.users.min_rate_bps:
        return ""
    antennas = max(bs._chain_count for bs in scenario._hardware)
    if 1 < scenario.traffic.deadline_slots(scenario.time.slot_s) < math.inf:
        window_s = min(scenario.traffic.max_delay_s, MOST_WINDOW_SLOTS * scenario.time.slot_s)
        cause = f"packets may wait {scenario.traffic.max_delay_s:g} s"
    elif users > antennas:
        window_s = 10 * scenario.time.slot_s
        cause = f"{users} users share {antennas} RF chain{'s' * (antennas > 1)}"
    else:
        return ""
    return (
        f"every user must get users.min_rate_bps in every slot, though {cause}. To let them share "
        f"the time, set users.rate_window_s = {window_s:g} or so."
    )
