"""SimPy time is whole nanoseconds: floats drift, and order ties differently from run to run."""

import math

TICKS_PER_S = 10**9


def ticks(seconds: float) -> int:
    return round(min(seconds, 1e18) * TICKS_PER_S)


def slots_spanning(seconds: float, slot_s: float) -> int:
    """How many slots on, the first one starts that is `seconds` or more later."""
    return math.ceil(seconds / slot_s - 1e-9)


def block_of(slot: int, slot_s: float, block_s: float) -> int:
    return math.floor(slot * slot_s / block_s * (1 + 1e-14))
