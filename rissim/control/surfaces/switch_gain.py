"""Running estimates of what each move away from the present surfaces would gain."""

import numpy as np

from rissim.control.moving_average import MovingAverage
from rissim.model.arrays import Array
from rissim.solvers.joint import Move

# Each move starts as if it had gained nothing this many times. From 1 to 9, the mean efficiency
# with costly toggles moved by under 2%.
_PRIOR_SAMPLES = 3


class SwitchGainEstimator:
    """Gains are shares of the slot's energy efficiency, in (L + 1, L + 1) arrays by move."""

    def __init__(self, time_constant_s: float) -> None:
        self._estimates = MovingAverage(time_constant_s / 8)
        self._gains = MovingAverage(time_constant_s)
        self._squares = MovingAverage(time_constant_s)

    def promising(self, estimates: Array, count: int, now_s: float) -> list[Move]:
        """The moves to measure. They are ranked by earlier slots, so that samples are unbiased."""
        possible = np.isfinite(estimates)
        ranks = self._estimates.mean if self._estimates.weight else estimates
        self._estimates.add(now_s, estimates.clip(-1, 1))
        ranks = np.where(possible, ranks + self._mean(self._gains), -np.inf)
        return best_moves(ranks, count)

    def record(self, move: Move, gain: float, now_s: float) -> float:
        """Add a measured gain, and give the mean gain minus its standard error."""
        gain = min(max(gain, -1.0), 1.0)  # so that one slot in a deep fade does not set the mean
        sample = np.zeros(self._estimates.total.shape)
        sample[move] = 1
        self._gains.add(now_s, gain * sample, sample)
        self._squares.add(now_s, gain**2 * sample, sample)
        mean = self._mean(self._gains)[move]
        count = self._gains.weight[move] + _PRIOR_SAMPLES
        return mean - (max(self._mean(self._squares)[move] - mean**2, 0.0) / count) ** 0.5

    @staticmethod
    def _mean(average: MovingAverage) -> Array:
        return average.total / (average.weight + _PRIOR_SAMPLES)


def best_moves(gains: Array, count: int) -> list[Move]:
    """Up to `count` moves, highest gain first. A gain of minus infinity excludes a move."""
    best = np.argsort(-gains, axis=None, kind="stable")[:count].tolist()
    return [Move(*divmod(at, len(gains))) for at in best if gains.flat[at] > -np.inf]
