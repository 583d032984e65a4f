"""What `adaptive` has learnt, over recent slots, of the moves away from its present surfaces."""

import numpy as np

from rissim.model.arrays import Array
from rissim.solvers.joint import Move

_TRUST = 0.2  # the weight of one block's measurement in a move's running gain
_CROWD_TRUST = 0.05
_DOUBT = 1.0  # standard errors by which a crowd's gain is marked down
_WORST, _BEST = -0.2, 1.0


class SwitchGainEstimator:
    """Running gains, as shares of what is at stake in a slot.

    In a crowd each slot serves other users, so it is one noisy sample of what the crowd would gain.
    """

    def __init__(self, surfaces: int) -> None:
        self._guesses: Array | None = None
        self._gains, self._squares = np.zeros((2, surfaces + 1, surfaces + 1))
        self._good_since_s: dict[Move, float] = {}
        self._slots = 0

    def promising(self, guesses: Array, count: int, crowd: bool) -> list[Move]:
        """The moves to measure now, from this slot's cheap guesses and all that went before."""
        self._slots += 1
        trust = _CROWD_TRUST if crowd else _TRUST
        possible, guesses = np.isfinite(guesses), np.clip(guesses, _WORST, _BEST)
        if self._guesses is not None:
            pace = max(2 * trust, 1 / self._slots if crowd else 0)
            guesses = self._guesses + pace * (guesses - self._guesses)
        self._guesses = guesses
        self._gains *= 1 - trust / 4  # evidence that is not renewed fades
        self._squares *= 1 - trust / 4
        ranks = np.where(possible, guesses + self._gains, -np.inf).ravel()
        best = np.argsort(-ranks, kind="stable")[:count].tolist()
        return [Move(*divmod(index, len(guesses))) for index in best if ranks[index] > -np.inf]

    def record(self, move: Move, gain: float, now_s: float, crowd: bool) -> tuple[float, float]:
        """The gain to expect of the move, and for how long that has been positive."""
        trust, gain = _CROWD_TRUST if crowd else _TRUST, min(max(gain, _WORST), _BEST)
        self._gains[move] += trust * (gain - self._gains[move])
        self._squares[move] += trust * (gain**2 - self._squares[move])
        expected = self._gains[move]
        if crowd:
            variance = max(self._squares[move] - expected**2, 0.0)
            expected -= _DOUBT * (variance * trust / 2) ** 0.5
        if expected <= 0:
            self._good_since_s.pop(move, None)
            return expected, 0.0
        return expected, now_s - self._good_since_s.setdefault(move, now_s)
