"""The exponentially weighted average that every policy uses."""

import math
from typing import Any

# How far the policies look back, and ahead. An assumption: it spans tens of fades and of bursts,
# but a walker's mean gains hardly change in it.
MEMORY_S = 1.0


class MovingAverage:
    """sum(weight x value) / sum(weight), where both sums decay as exp(-t / `time_constant_s`).

    Values and weights may be arrays.
    """

    def __init__(self, time_constant_s: float) -> None:
        self._time_constant_s = time_constant_s
        self._time_s = -math.inf
        self.total: Any = 0.0
        self.weight: Any = 0.0

    def add(self, time_s: float, amount: Any, weight: Any = 1.0) -> None:
        """Add a sample. `amount` is weight x value: for a mean in bit/J, it is the bits."""
        decay = math.exp(min(self._time_s - time_s, 0.0) / self._time_constant_s)
        self.total = decay * self.total + amount
        self.weight = decay * self.weight + weight
        self._time_s = time_s

    @property
    def mean(self) -> Any:
        """0 before anything is added."""
        return self.total / (self.weight + 1e-300)
