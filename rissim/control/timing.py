"""The few numbers of a scenario that the policies plan with."""

import math
from typing import NamedTuple, Self

from rissim.scenario import Scenario
from rissim.scenario.schema import MOST_WINDOW_SLOTS


class Timing(NamedTuple):
    """The defaults describe a single slot with no past, as in `solve`."""

    slot_s: float = 1.0
    window: int = 1  # the slots over which the minimum rate is averaged
    deadline: float = math.inf  # the slots in which a packet must be sent
    has_min_rate: bool = True
    buffer_bits: float = math.inf
    demand_bps: float = 0.0  # what a user is expected to ask for
    toggle_j: float = 0.0
    ris_wake_s: float = 0.0
    stay_s: float = 1.0  # how long the present users are expected to be served
    is_fed: bool = False  # an outside program offers the traffic, and may hold more back

    @classmethod
    def of(cls, scenario: Scenario | None) -> Self:
        if scenario is None:
            return cls()
        slot_s = scenario.time.slot_s
        users = scenario.users
        traffic = scenario.traffic
        return cls(
            slot_s,
            users.window_slots(slot_s),
            traffic.deadline_slots(slot_s),
            users.min_rate_bps > 0,
            traffic.buffer_bits,
            (traffic.model == "packets" and traffic.rate_bps) or users.min_rate_bps,
            scenario.ris.switch_energy_j,
            # Only a surface that was on in the slot before can be sounded.
            max(scenario.ris.wake_delay_s, slot_s * (scenario.csi.model == "pilots")),
            min(users.mean_stay_s, scenario.time.duration_s),
            traffic.model == "packets" and not traffic.rate_bps,
        )

    @property
    def is_per_slot(self) -> bool:
        """Whether every user is owed its minimum rate in every slot, which is the paper's rule."""
        return self.has_min_rate and self.window == 1

    @property
    def switches_freely(self) -> bool:
        return not (self.toggle_j or self.ris_wake_s)

    @property
    def patience(self) -> int:
        """In how many slots a new bit may be sent, that of its arrival included."""
        if not self.has_min_rate and self.deadline < math.inf:
            return int(max(min(self.deadline, MOST_WINDOW_SLOTS), 1))
        return int(max(min(self.window, self.deadline), 1))
