"""SimPy time is whole nanoseconds: floats drift, and order ties differently from run to run."""

import math

from rissim.scenario import Scenario

TICKS_PER_S = 10**9


def ticks(seconds: float) -> int:
    return round(min(seconds, 1e18) * TICKS_PER_S)


def slots_spanning(seconds: float, scenario: Scenario) -> int:
    """How many slots on, the first one starts that is `seconds` or more later."""
    return math.ceil(seconds / scenario.time.slot_s - 1e-9)


def window_slots(scenario: Scenario) -> int:
    """How many slots the minimum rate is averaged over."""
    return max(round(scenario.users.rate_window_s / scenario.time.slot_s), 1)


def deadline_slots(scenario: Scenario) -> float:
    """In how many slots a queued bit can be sent, that of its arrival included.

    A bit is delivered when its slot ends, so a part of a slot does not count.
    """
    delay_s = scenario.traffic.max_delay_s
    if scenario.traffic.model != "packets" or math.isinf(delay_s):
        return math.inf
    return math.floor(min(delay_s / scenario.time.slot_s * (1 + 1e-12), 1e18))
