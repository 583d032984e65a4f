"""Links whose rate rises in steps: an MCS table, or a user's own curve, sampled."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.link import Link, Shannon
from rissim.model.units import from_db

SINR_RANGE_DB = -40.0, 80.0
_RARE_BLER = 1e-4  # the target if the SINR is known; BLER falls steeply, so it costs little SINR


class McsTable(Protocol):
    spectral_efficiency: list[float]  # by MCS index, in bits a symbol

    def bler(self, mcs: int, sinr: float) -> float: ...


class Steps(NamedTuple):
    """Step 0 carries nothing. The arrays rise from there."""

    bits_per_symbol: Array
    least_sinr: Array  # the threshold from which a step is used
    aimed_sinr: Array  # the SINR that a controller should aim for, to use that step
    fit: Shannon  # a least-squares fit through `aimed_sinr`, capped at the top step

    @classmethod
    def of(cls, bits_per_symbol: Array, least_sinr: Array, aimed_sinr: Array) -> Self:
        gaps = from_db(np.arange(-20, 30, 0.05))
        sample = slice(None, None, len(aimed_sinr) // 200 + 1)
        curves = np.log2(1 + aimed_sinr[sample] / gaps[:, None])
        bits = bits_per_symbol[sample]
        scales = curves @ bits / (curves**2).sum(axis=1)
        errors = ((scales[:, None] * curves - bits) ** 2).sum(axis=1)
        best = errors.argmin() if len(bits) > 1 else abs(gaps - 1).argmin()
        fit = Shannon(float(gaps[best]), float(bits_per_symbol[-1]), float(scales[best]))
        return cls(
            bits_per_symbol=frozen(np.r_[0.0, bits_per_symbol]),
            least_sinr=frozen(np.r_[0.0, least_sinr]),
            aimed_sinr=frozen(np.r_[0.0, aimed_sinr]),
            fit=fit,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Stepped(Link):
    _steps: Steps

    def rate_bps(self, sinr: Any, bandwidth_hz: Any) -> Any:
        step = self._steps.least_sinr.searchsorted(sinr / self.gap, "right") - 1
        return self._steps.bits_per_symbol[step] * bandwidth_hz

    def required_sinr(self, rate_bps: Any, bandwidth_hz: Any) -> Any:
        step = self._steps.bits_per_symbol[:-1].searchsorted(rate_bps / bandwidth_hz * (1 - 1e-9))
        return self._steps.aimed_sinr[step] * self.gap

    def envelope(self) -> Shannon:
        fit = self._steps.fit
        return Shannon(fit.gap * self.gap, fit.max_bits_per_symbol, fit.scale)

    def neighbours(self, sinr: Array) -> tuple[Array, Array]:
        """The `aimed_sinr` just below and just above each SINR; both are capped at the last."""
        aims = self._steps.aimed_sinr
        step = aims.searchsorted(sinr / self.gap * (1 + 1e-3), "right") - 1
        return aims[step] * self.gap, aims.take(step + 1, mode="clip") * self.gap


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampled(Stepped):
    """Any curve of bits a symbol against SINR. Rates are exact, and planning uses samples."""

    _curve: Callable[[Array], Array]

    @classmethod
    def of(cls, curve: Callable[[Array], Array], gap: float) -> Self:
        sinr = sinr_grid()
        bits = curve(sinr)
        rises = np.diff(bits, prepend=0.0) > 1e-9
        steps = Steps.of(bits[rises], sinr[rises], sinr[rises] * (1 + 1e-4))
        return cls(gap, _steps=steps, _curve=curve)

    def rate_bps(self, sinr: Any, bandwidth_hz: Any) -> Any:
        sinr = np.asarray(sinr / self.gap, float)
        bits = np.zeros(sinr.shape)
        has_signal = sinr > 0
        bits[has_signal] = self._curve(sinr[has_signal])
        return bits * bandwidth_hz


@dataclass(frozen=True, eq=False, kw_only=True)
class McsLink(Stepped):
    """The expected goodput of an MCS table. `gap` includes each user's outer-loop back-off."""

    has_block_errors: ClassVar[bool] = True

    @classmethod
    def of(
        cls, table: McsTable, gap: float, target_bler: float, overhead: float, knows_sinr: bool
    ) -> Self:
        """If the SINR is only estimated, the outer loop holds the errors at `target_bler`."""
        indices, least = usable_mcs(table, target_bler)
        bits = np.array(table.spectral_efficiency, float)[indices] * (1 - overhead)
        aims = least * (1 + 1e-3)
        if knows_sinr:
            rare = np.array([threshold(table, mcs, _RARE_BLER) for mcs in indices])
            aims = np.maximum(aims, np.minimum(rare, np.r_[least[1:], 2 * least[-1]]))
        else:
            bits *= 1 - target_bler
        return cls(gap, _steps=Steps.of(bits, least, aims))


def sinr_grid() -> Array:
    return from_db(np.arange(*SINR_RANGE_DB, 0.01))


def threshold(table: McsTable, mcs: int, bler: float) -> float:
    """The least SINR at which errors are no more frequent than `bler`, by bisection; or inf."""
    low_db, high_db = SINR_RANGE_DB
    if table.bler(mcs, from_db(high_db)) > bler:
        return np.inf
    for _ in range(36):
        middle_db = (low_db + high_db) / 2
        is_low = table.bler(mcs, from_db(middle_db)) > bler
        if is_low:
            low_db = middle_db
        else:
            high_db = middle_db
    return float(from_db(high_db))


def usable_mcs(table: McsTable, target_bler: float) -> tuple[list[int], Array]:
    """The MCS indices that no other beats in both rate and threshold, and their thresholds.

    Both are in rising order.
    """
    rates = table.spectral_efficiency
    least = [threshold(table, mcs, target_bler) for mcs in range(len(rates))]
    kept: list[int] = []
    for mcs in sorted(range(len(rates)), key=lambda mcs: (least[mcs], -rates[mcs])):
        if least[mcs] < np.inf and (not kept or rates[mcs] > rates[kept[-1]]):
            kept.append(mcs)
    return kept, np.array([least[mcs] for mcs in kept])
