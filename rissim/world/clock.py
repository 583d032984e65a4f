"""SimPy time is whole nanoseconds: floats drift, and order ties differently from run to run."""

TICKS_PER_S = 10**9


def ticks(seconds: float) -> int:
    return round(min(seconds, 1e18) * TICKS_PER_S)
