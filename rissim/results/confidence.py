"""Student-t confidence intervals.

A ratio of sums R = sum(a) / sum(b) is linearised (the delta method): it varies as the mean of
(a - R b) / mean(b) does. Paired differences are taken between those residuals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from rissim.errors import InputError
from rissim.model.arrays import Array

Sums = tuple[ArrayLike, ArrayLike]  # the numerators and denominators of a ratio


class Interval(NamedTuple):
    """A confidence interval: `estimate`, `low` and `high`. Too few samples give NaN bounds."""

    estimate: float
    low: float
    high: float


class Estimate(NamedTuple):
    """A value whose error is the mean of its independent `residuals`, (n,), one for each seed."""

    value: float
    residuals: Array

    def interval(self, confidence: float = 0.95) -> Interval:
        if not 0 < confidence < 1:
            raise InputError(f"confidence must be between 0 and 1, not {confidence}")
        if (count := len(self.residuals)) < 2:
            return Interval(self.value, math.nan, math.nan)
        spread = stdtrit(count - 1, (1 + confidence) / 2) * self.residuals.std(ddof=1)
        half = float(spread) / count**0.5
        return Interval(self.value, self.value - half, self.value + half)


def weighted_sum(weights: Sequence[float], estimates: Sequence[Estimate]) -> Estimate:
    """Of estimates from the same seeds, in the same order."""
    pairs = list(zip(weights, estimates, strict=True))
    value = sum(weight * one.value for weight, one in pairs)
    return Estimate(value, np.sum([weight * one.residuals for weight, one in pairs], axis=0))


def mean_interval(samples: ArrayLike, confidence: float = 0.95) -> Interval:
    """Student-t confidence interval for a mean.

    Args:
        samples: (n,), independent of each other.
        confidence: The confidence level.
    """
    return ratio_interval(samples, np.ones(np.shape(samples)), confidence)


def ratio_interval(tops: ArrayLike, bottoms: ArrayLike, confidence: float = 0.95) -> Interval:
    """Confidence interval for sum(tops) / sum(bottoms), by the delta method.

    The pairs must be independent. The result is NaN if every bottom is 0.

    Args:
        tops: (n,), such as each run's bits.
        bottoms: (n,), such as each run's joules.
        confidence: The chance that the interval covers the truth.
    """
    return ratio_estimate(tops, bottoms).interval(confidence)


def difference_interval(ours: Sums, theirs: Sums, confidence: float) -> Interval:
    """Confidence interval for the difference of two ratios, paired by seed or batch."""
    ratios = ratio_estimate(*ours), ratio_estimate(*theirs)
    return weighted_sum((1, -1), ratios).interval(confidence)


def clipped(interval: Interval, least: float, most: float = math.inf) -> Interval:
    """Clip an interval to the feasible range, which does not change its coverage."""
    estimate, low, high = interval
    low, high = np.clip([low, high], min(least, estimate), max(most, estimate)).tolist()
    return Interval(estimate, low, high)


def ratio_estimate(tops: ArrayLike, bottoms: ArrayLike) -> Estimate:
    tops = np.asarray(tops, float)
    bottoms = np.asarray(bottoms, float)
    if tops.ndim != 1 or tops.shape != bottoms.shape:
        raise InputError(f"expected two lists of one length, not {tops.shape} and {bottoms.shape}")
    if not bottoms.any():
        return Estimate(math.nan, np.full(len(tops), math.nan))
    ratio = float(tops.sum() / bottoms.sum())
    if np.count_nonzero((tops != 0) | (bottoms != 0)) < 2:  # too few samples for a variance
        return Estimate(ratio, np.full(len(tops), math.nan))
    return Estimate(ratio, (tops - ratio * bottoms) / bottoms.mean())
