"""The link model: from SINR to rate, and back. The only Shannon formula outside the kernels."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from rissim.model.arrays import Array
from rissim.model.records import with_fields

MOST_NATS = 200.0  # so that an impossible demand still needs a finite SINR


def shannon_nats(sinr: Any) -> Any:
    """Capacity in nats per symbol."""
    return np.log1p(sinr)


def shannon_sinr(nats: Any) -> Any:
    """The inverse of `shannon_nats`."""
    return np.expm1(np.minimum(nats, MOST_NATS))


@dataclass(frozen=True, eq=False)
class Link:
    """A non-decreasing map from SINR to rate. `bandwidth_hz` is scaled by the airtime for data."""

    gap: Any = 1.0  # divides the SINR first; one number, or (K,)
    has_block_errors: ClassVar[bool] = False

    def rate_bps(self, sinr: Any, bandwidth_hz: Any) -> Any:
        raise NotImplementedError

    def required_sinr(self, rate_bps: Any, bandwidth_hz: Any) -> Any:
        """The SINR that `rate_bps` needs. A rate above the maximum counts as the maximum."""
        raise NotImplementedError

    def envelope(self) -> "Shannon":
        """The smooth approximation that solvers optimise in place of this curve."""
        raise NotImplementedError

    def only_users(self, users: Array) -> Self:
        return with_fields(self, gap=self.gap[users]) if isinstance(self.gap, np.ndarray) else self


@dataclass(frozen=True, eq=False)
class Shannon(Link):
    """rate = B min(scale x log2(1 + SINR / gap), max_bits_per_symbol)."""

    max_bits_per_symbol: float = math.inf
    scale: float = 1.0

    def rate_bps(self, sinr: Any, bandwidth_hz: Any) -> Any:
        rate_bps = shannon_nats(sinr / self.gap) * (self.scale * bandwidth_hz / math.log(2))
        return self._capped(rate_bps, bandwidth_hz)

    def required_sinr(self, rate_bps: Any, bandwidth_hz: Any) -> Any:
        nats = self._capped(rate_bps, bandwidth_hz) / (self.scale * bandwidth_hz / math.log(2))
        return self.gap * shannon_sinr(nats)

    def envelope(self) -> "Shannon":
        return self

    def _capped(self, rate_bps: Any, bandwidth_hz: Any) -> Any:
        if math.isinf(self.max_bits_per_symbol):
            return rate_bps
        return np.minimum(rate_bps, self.max_bits_per_symbol * bandwidth_hz)
