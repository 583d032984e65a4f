"""Kalman tracking of one user's channels from block to block, with the correlation learnt."""

from collections.abc import Hashable

import numpy as np

from rissim.model.arrays import Array

_KEPT = 0.95  # the forgetting factor, a sounding, of the correlation
_MOST_CORRELATION = 0.998


class Ageing:
    """The correlation over one block, from soundings of the same thing at different times."""

    def __init__(self) -> None:
        self._sums, self.correlation = np.zeros(4), 0.0

    def learn(self, old: Array, new: Array, noise: Array, blocks: int) -> None:
        """Both are (J, M), over their prior deviations. `noise`, (J,), is likewise."""
        weights, antennas = (1 + noise) ** -2, new.shape[1]
        product = weights @ (old.conj() * new).real.sum(axis=1)
        square = weights @ ((abs(old) ** 2 + abs(new) ** 2).sum(axis=1) / 2 - antennas * noise)
        count = antennas * weights.sum()
        self._sums = _KEPT * self._sums + (product, square, count, count * blocks)
        product, square, count, lags = self._sums.tolist()
        if count >= 4 and square > 0:
            found = min(max(product / square, 0.0), 1.0)
            sure = max(found - (1 - found**2 + 1 / count) / count**0.5, 0.0)
            self.correlation = min(sure ** (count / lags), _MOST_CORRELATION)


class Track:
    """The scatter of J channels of M antennas, as a first-order autoregression of variance 1."""

    def __init__(self, ageing: Ageing) -> None:
        self._ageing, self.block = ageing, 0
        self.key: Hashable = None  # what was sounded

    def predicted(self, key: Hashable, block: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The (J, M) estimate and its (J,) variance; the prior's if something else was sounded."""
        if key != self.key:
            return np.zeros(shape, complex), np.ones(shape[0])
        kept = self._ageing.correlation ** (block - self.block)
        return kept * self._estimate, 1 - kept**2 * (1 - self._variance)

    def correct(
        self, key: Hashable, block: int, prior: tuple[Array, Array], measured: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Update the `prior` with what was `measured`, (J, M), whose `noise` is (J,)."""
        if key == self.key and block > self.block:
            mean_noise = (noise + self._noise) / 2
            self._ageing.learn(self._measured, measured, mean_noise, block - self.block)
        estimate, variance = prior
        gain = variance / (variance + noise)
        self._estimate: Array = estimate + gain[:, None] * (measured - estimate)
        self._variance: Array = gain * noise
        self._measured: Array = measured
        self._noise: Array = noise
        self.key, self.block = key, block
        return self._estimate, self._variance


class UserTracks:
    def __init__(self) -> None:
        self.ageing = Ageing()
        self.groups, self.effective = Track(self.ageing), Track(self.ageing)
