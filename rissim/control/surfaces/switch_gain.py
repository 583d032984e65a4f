"""Running estimates of what each move away from the present surfaces would gain."""

import numpy as np

from rissim.control.moving_average import MovingAverage
from rissim.model.arrays import Array
from rissim.solvers.joint import Move

_PRIOR_SAMPLES = 3  # each move starts as if it had gained nothing this many times
_WORST, _BEST = -0.3, 2.0  # one slot's gain counts for no more than this


class SwitchGainEstimator:
    """Gains are shares of the slot's energy efficiency, in (L + 1, L + 1) arrays by move."""

    def __init__(self, time_constant_s: float) -> None:
        self._guesses = MovingAverage(time_constant_s / 8)
        self._gains, self._squares = (MovingAverage(time_constant_s) for _ in range(2))
        self._good_since_s: dict[Move, float] = {}

    def promising(self, guesses: Array, count: int, now_s: float) -> list[Move]:
        """The moves to measure. They are ranked by earlier slots, so that samples are unbiased."""
        possible = np.isfinite(guesses)
        ranks = self._guesses.mean if np.any(self._guesses.weight) else guesses
        self._guesses.add(now_s, guesses.clip(_WORST, _BEST))
        ranks = np.where(possible, ranks + self._mean(self._gains), -np.inf)
        return best_moves(ranks, count)

    def record(self, move: Move, gain: float, now_s: float) -> tuple[float, float]:
        """The mean gain less its standard error, and for how long that has been positive."""
        gain = min(max(gain, _WORST), _BEST)
        sample = np.zeros(self._guesses.total.shape)
        sample[move] = 1
        self._gains.add(now_s, gain * sample, sample)
        self._squares.add(now_s, gain**2 * sample, sample)
        mean = self._mean(self._gains)[move]
        count = self._gains.weight[move] + _PRIOR_SAMPLES
        bound = mean - (max(self._mean(self._squares)[move] - mean**2, 0.0) / count) ** 0.5
        if bound <= 0:
            self._good_since_s.pop(move, None)
            return bound, 0.0
        return bound, now_s - self._good_since_s.setdefault(move, now_s)

    @staticmethod
    def _mean(average: MovingAverage) -> Array:
        return average.total / (average.weight + _PRIOR_SAMPLES)


def best_moves(gains: Array, count: int) -> list[Move]:
    """Minus infinity marks a move that does not apply."""
    best = np.argsort(-gains, axis=None, kind="stable")[:count].tolist()
    return [Move(*divmod(at, len(gains))) for at in best if gains.flat[at] > -np.inf]
