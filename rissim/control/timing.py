"""The few numbers of a scenario that the policies plan with."""

import math
from typing import NamedTuple, Self

from rissim.scenario import Scenario
from rissim.scenario.schema import MOST_WINDOW_SLOTS


class Timing(NamedTuple):
    """The defaults describe a single, isolated slot, as in `solve`."""

    slot_s: float = 1.0
    window: int = 1  # the slots over which the minimum rate is averaged
    deadline: float = math.inf  # the slots in which a packet must be sent
    has_min_rate: bool = True
    buffer_bits: float = math.inf
    demand_bps: float = 0.0  # what a user is expected to ask for
    toggle_j: float = 0.0
    ris_wake_s: float = 0.0
    stay_s: float = 1.0  # how long the present users are expected to be served
    has_external_traffic: bool = False  # an outside program offers traffic, and may hold some back
    leaving_hz: float = 0.0  # the rate at which a user leaves, and loses what is queued
    has_files: bool = False  # so service is throughput, and every queued bit is wanted now
    harq_slots: int = 0  # from a block's first attempt to its last

    @classmethod
    def of(cls, scenario: Scenario | None) -> Self:
        if scenario is None:
            return cls()
        slot_s = scenario.time.slot_s
        users = scenario.users
        traffic = scenario.traffic
        link = scenario.link
        has_packets = traffic.has_queues
        is_own_crowd = scenario.mobility.model != "trace" and traffic.rate_bps > 0
        ris_wake_s = scenario.ris.wake_delay_s
        if scenario.csi.model == "pilots":
            # A surface can be sounded only if it was on in the slot before.
            ris_wake_s = max(ris_wake_s, slot_s)
        return cls(
            slot_s=slot_s,
            window=users.window_slots(slot_s),
            deadline=traffic.deadline_slots(slot_s),
            has_min_rate=users.min_rate_bps > 0,
            buffer_bits=traffic.buffer_bits,
            demand_bps=traffic.rate_bps if has_packets and traffic.rate_bps else users.min_rate_bps,
            toggle_j=scenario.ris.switch_energy_j,
            ris_wake_s=ris_wake_s,
            stay_s=min(users.mean_stay_s, scenario.time.duration_s),
            has_external_traffic=has_packets and not traffic.rate_bps,
            leaving_hz=(has_packets and is_own_crowd) / users.mean_stay_s,
            has_files=traffic.model == "ftp",
            harq_slots=(link.harq_attempts - 1) * (1 + link.feedback_slots(slot_s)),
        )

    @property
    def is_per_slot(self) -> bool:
        """Whether every user is owed its minimum rate in every slot, which is the paper's rule."""
        return self.has_min_rate and self.window == 1

    @property
    def switches_freely(self) -> bool:
        return not (self.toggle_j or self.ris_wake_s)

    @property
    def delay_budget(self) -> int:
        """The slots within which a new bit must be sent, including the slot of its arrival."""
        if not self.has_min_rate and self.deadline < math.inf:
            return int(max(min(self.deadline, MOST_WINDOW_SLOTS), 1))
        return int(max(min(self.window, self.deadline), 1))
