"""Kalman tracking of one user's channels from block to block, with the correlation learnt."""

from collections.abc import Hashable

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.estimation import Groups

_KEPT = 0.95  # the forgetting factor, a sounding, of the correlation
_MOST_CORRELATION = 0.998


class Ageing:
    """The correlation over one block, from soundings of the same thing at different times."""

    def __init__(self) -> None:
        self._sums = np.zeros(4)
        self.correlation = 0.0

    def learn(self, old: Array, new: Array, noise: Array, blocks: int) -> None:
        """Both are (J, M), over their prior deviations. `noise`, (J,), is likewise."""
        weights = (1 + noise) ** -2
        antennas = new.shape[1]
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
        self._ageing = ageing
        self.block = 0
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
        self.key = key
        self.block = block
        return self._estimate, self._variance


class UserTracks:
    def __init__(self) -> None:
        self.ageing = Ageing()
        self.groups = Track(self.ageing)
        self.effective = Track(self.ageing)


class Beamspace:
    """Antenna coordinates in which the groups' scatter is uncorrelated.

    What a surface in line of sight scatters arrives from one direction. A Householder reflection
    makes that the first coordinate. `variances` is (1 + J, K, M), or (1 + J, K, 1) if all agree.
    """

    def __init__(self, statistics: Problem, groups: Groups, rows: Array, variances: Array) -> None:
        self.variances = variances[..., None]
        self._normals = None
        antennas = statistics.antenna_count
        quality = statistics.quality
        if quality is None or antennas == 1 or not statistics.bs_ris.any():
            return
        ways = statistics.bs_ris[groups.elements[groups.sizes.cumsum() - 1]]
        powers = (abs(ways) ** 2).sum(axis=1)
        normals = ways.copy()
        normals[:, 0] += np.sqrt(powers) * np.exp(1j * np.angle(ways[:, 0]))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-150
        self._normals = np.vstack([np.zeros(antennas), normals])[:, None]
        steered = np.zeros_like(variances)
        steered[1:] = (groups.sizes * powers)[:, None] * quality.user_error_gains[rows].T[
            1 + groups.surfaces
        ]
        self.variances = (
            (variances - steered / antennas).clip(0)[..., None].repeat(antennas, axis=2)
        )
        self.variances[..., 0] += steered

    def turned(self, channels: Array) -> Array:
        """(1 + J, K, M), into these coordinates or back."""
        if self._normals is None:
            return channels
        along = (channels * self._normals.conj()).sum(axis=2, keepdims=True)
        return channels - 2 * along * self._normals
