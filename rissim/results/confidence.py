"""Student-t confidence intervals.

A ratio of sums R = sum(a) / sum(b) is linearised (the delta method): it varies as the mean of
(a - R b) / mean(b) does. Paired differences are taken between those residuals.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from rissim.errors import InputError
from rissim.model.arrays import Array

Sums = tuple[ArrayLike, ArrayLike]  # the tops and bottoms of a ratio


class Interval(NamedTuple):
    """An `estimate`, between `low` and `high`. Those are NaN if the samples cannot support them."""

    estimate: float
    low: float
    high: float


def mean_interval(samples: ArrayLike, confidence: float = 0.95) -> Interval:
    """Student's interval for a mean.

    Args:
        samples: (n,), independent of each other.
        confidence: The chance that the interval covers the truth.
    """
    return ratio_interval(samples, np.ones(np.shape(samples)), confidence)


def ratio_interval(tops: ArrayLike, bottoms: ArrayLike, confidence: float = 0.95) -> Interval:
    """For sum(tops) / sum(bottoms), from independent pairs; NaN if every bottom is 0.

    Args:
        tops: (n,), such as each run's bits.
        bottoms: (n,), such as each run's joules.
        confidence: The chance that the interval covers the truth.
    """
    return _around(*_linearised(tops, bottoms), confidence)


def difference_interval(ours: Sums, theirs: Sums, confidence: float) -> Interval:
    """For one ratio less another, where sample i of both comes from the same world."""
    (first, first_residuals), (second, second_residuals) = _linearised(*ours), _linearised(*theirs)
    return _around(first - second, first_residuals - second_residuals, confidence)


def clipped(interval: Interval, least: float, most: float = math.inf) -> Interval:
    """Without the values that cannot be. The truth is none of them, so the coverage stays."""
    estimate, low, high = interval
    low, high = np.clip([low, high], min(least, estimate), max(most, estimate)).tolist()
    return Interval(estimate, low, high)


def _linearised(tops: ArrayLike, bottoms: ArrayLike) -> tuple[float, Array]:
    tops, bottoms = np.asarray(tops, float), np.asarray(bottoms, float)
    if tops.ndim != 1 or tops.shape != bottoms.shape:
        raise InputError(f"expected two lists of one length, not {tops.shape} and {bottoms.shape}")
    if not bottoms.any():
        return math.nan, np.full(len(tops), math.nan)
    ratio = float(tops.sum() / bottoms.sum())
    if np.count_nonzero((tops != 0) | (bottoms != 0)) < 2:  # empty samples show no spread
        return ratio, np.full(len(tops), math.nan)
    return ratio, (tops - ratio * bottoms) / bottoms.mean()


def _around(estimate: float, residuals: Array, confidence: float) -> Interval:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be between 0 and 1, not {confidence}")
    if (count := len(residuals)) < 2:
        return Interval(estimate, math.nan, math.nan)
    half = float(stdtrit(count - 1, (1 + confidence) / 2) * residuals.std(ddof=1)) / count**0.5
    return Interval(estimate, estimate - half, estimate + half)
