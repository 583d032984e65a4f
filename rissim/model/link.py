"""The link model: from SINR to rate, and back. The only Shannon formula outside the kernels."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_MOST_NATS = 200.0  # so that an impossible demand still needs a finite SINR


def shannon_nats(sinr: Any) -> Any:
    """Capacity in nats per symbol."""
    return np.log1p(sinr)


def shannon_sinr(nats: Any) -> Any:
    """The inverse of `shannon_nats`."""
    return np.expm1(np.minimum(nats, _MOST_NATS))


@dataclass(frozen=True)
class Shannon:
    """rate = B log2(1 + SINR), where B counts only the airtime that carries data."""

    def rate_bps(self, sinr: Any, bandwidth_hz: float) -> Any:
        return shannon_nats(sinr) * (bandwidth_hz / math.log(2))

    def required_sinr(self, rate_bps: Any, bandwidth_hz: float) -> Any:
        return shannon_sinr(rate_bps / (bandwidth_hz / math.log(2)))
