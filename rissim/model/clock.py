"""Simulation time, in whole nanoseconds. Floats would drift, and could reorder equal times."""

import math

TICKS_PER_S = 10**9


def ticks(seconds: float) -> int:
    return round(min(seconds, 1e18) * TICKS_PER_S)


def slots_spanning(seconds: float, slot_s: float) -> int:
    """The fewest whole slots that last at least `seconds`."""
    return math.ceil(seconds / slot_s - 1e-9)


def block_of(slot: int, slot_s: float, block_s: float) -> int:
    return math.floor(slot * slot_s / block_s * (1 + 1e-14))
