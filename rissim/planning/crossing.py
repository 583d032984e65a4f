"""Where a noisy gain changes sign, from a table of `value`, `gain`, `low` and `high`.

Its rows rise in `value`. `low` and `high` bound the gain, and a NaN gain counts as a loss.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

WIDE_RANGE = 30  # a range whose ends differ by this factor is searched in ratios
_CLOSE_ENOUGH = 0.2  # of the gain's own half-interval


class Axis(NamedTuple):
    """The values that a key may take."""

    is_whole: bool
    is_logarithmic: bool

    def between(self, low: float, high: float, shares: Any) -> list[float]:
        values = (
            low * (high / low) ** shares if self.is_logarithmic else low + (high - low) * shares
        )
        values = np.where(shares == 1, high, values)
        return list(dict.fromkeys((values.round() if self.is_whole else values).tolist()))


def next_value(table: pd.DataFrame, axis: Axis, step: int) -> float | None:
    """False position, with bisection in turn, as a controller may just stop using the surfaces."""
    if (ends := _bracket(table)).empty:
        return None
    (low, high) = ends.value
    (first, second) = ends.gain
    is_close = abs(ends.gain) < _CLOSE_ENOUGH * (ends.high - ends.gain)
    if is_close.any() and step:
        return None
    share = first / (first - second) if first and second and step % 2 == 0 else 0.5
    if axis.is_whole or math.isnan(share):
        share = 0.5
    (value,) = axis.between(low, high, np.clip([share], 0.05, 0.95))
    return value if low < value < high else None


def crossing(table: pd.DataFrame) -> tuple[float | None, tuple[float, float] | None]:
    """The first value at which the sign changes, and those around it where 0 is within bounds."""
    if (ends := _bracket(table)).empty:
        return None, None
    nearest = abs(ends.gain).idxmin()
    below = ends.index[0]
    # Outward from the crossing, each side's bound on the gain is followed until it clears zero.
    sign = 1 if ends.gain.iloc[0] > 0 else -1
    bounds = table.low, -table.high
    low = _cleared(table.value[below + 1 :: -1], bounds[sign < 0][below + 1 :: -1])
    high = _cleared(table.value[below:], bounds[sign > 0][below:])
    value = float(table.value[nearest])
    return value, (min(low, value), max(high, value))


def _bracket(table: pd.DataFrame) -> pd.DataFrame:
    """The first two neighbouring rows of which just one gains; or no row."""
    (changes,) = np.nonzero(np.diff((table.gain > 0).to_numpy()))
    return table.iloc[changes[0] : changes[0] + 2] if len(changes) else table.iloc[:0]


def _cleared(values: pd.Series, margins: pd.Series) -> float:
    """Where the margins first rise above 0, by interpolation; the last value if they never do."""
    at = values.to_numpy()
    margin = margins.fillna(0).to_numpy()
    for step in np.flatnonzero(margin[1:] > 0)[:1]:
        return float(np.interp(0, margin[step : step + 2], at[step : step + 2]))
    return float(at[-1])
