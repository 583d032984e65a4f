"""Kalman tracking of one user's channels from block to block, with a learnt correlation."""

from collections.abc import Hashable

import numpy as np

from rissim.compiler import kernel
from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.estimation import Groups

# Of the correlation estimate, per sounding. From 0.8 to 0.99, efficiency moved by under 0.1%.
_FORGETTING_FACTOR = 0.95


class Ageing:
    """Estimates the correlation between consecutive blocks, from repeated soundings."""

    def __init__(self) -> None:
        self._sums = [0.0] * 4
        self.correlation = 0.0

    def learn(self, old: Array, new: Array, noise: Array, blocks: int) -> None:
        """Add two measurements of the same channels, taken `blocks` apart.

        `old` and `new`, (J, M), are divided by their prior standard deviations. The noise variance
        `noise`, (J,), is divided by the prior variance.
        """
        product, square, count = _correlation_sums(old, new, noise)
        added = product, square, count, count * blocks
        self._sums = [_FORGETTING_FACTOR * a + b for a, b in zip(self._sums, added, strict=True)]
        product, square, count, lags = self._sums
        if count >= 4 and square > 0:
            estimate = min(max(product / square, 0.0), 1.0)
            # Subtract about one standard error, as too high a correlation trusts old estimates.
            lower_bound = max(estimate - (1 - estimate**2 + 1 / count) / count**0.5, 0.0)
            self.correlation = lower_bound ** (count / lags)


@kernel
def _correlation_sums(old: Array, new: Array, noise: Array) -> tuple[float, float, float]:
    """Of the products, the squares less the noise, and 1. Noisy channels count for less."""
    product = square = count = 0.0
    for j in range(len(new)):
        weight = 1 / (1 + noise[j]) ** 2
        for m in range(new.shape[1]):
            one = old[j, m]
            other = new[j, m]
            mean_square = (one.real**2 + one.imag**2 + other.real**2 + other.imag**2) / 2
            product += weight * (one.conjugate() * other).real
            square += weight * (mean_square - noise[j])
            count += weight
    return product, square, count


@kernel
def _kalman_update(
    estimate: Array, variance: Array, measured: Array, noise: Array
) -> tuple[Array, Array]:
    """The new (J, M) estimate, and its (J,) error variance."""
    updated = np.empty(estimate.shape, np.complex128)
    remaining = np.empty(len(variance))
    for j in range(len(variance)):
        gain = variance[j] / (variance[j] + noise[j])
        remaining[j] = gain * noise[j]
        for m in range(estimate.shape[1]):
            updated[j, m] = estimate[j, m] + gain * (measured[j, m] - estimate[j, m])
    return updated, remaining


class Track:
    """The scatter of J channels of M antennas, as an AR(1) process of unit variance."""

    def __init__(self, ageing: Ageing) -> None:
        self._ageing = ageing
        self.block = 0
        self.key: Hashable = None  # identifies what was last sounded
        self._estimate: Array
        self._variance: Array

    def predicted(self, key: Hashable, block: int, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The (J, M) prediction and its (J,) error variance. For a new `key`, the prior's."""
        if key != self.key:
            return np.zeros(shape, complex), np.ones(shape[0])
        kept = self._ageing.correlation ** (block - self.block)
        return kept * self._estimate, 1 - kept**2 * (1 - self._variance)

    def correct(
        self, key: Hashable, block: int, prior: tuple[Array, Array], measured: Array, noise: Array
    ) -> tuple[Array, Array]:
        """Update the `prior` with what was `measured`, (J, M), whose `noise` is (J,)."""
        measured = np.ascontiguousarray(measured)
        if key == self.key and block > self.block:
            mean_noise = (noise + self._noise) / 2
            self._ageing.learn(self._measured, measured, mean_noise, block - self.block)
        self._estimate, self._variance = _kalman_update(*prior, measured, noise)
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

    If a surface has a line of sight to the base station, its scatter arrives from one direction.
    A Householder reflection makes that direction the first coordinate. `variances` is
    (1 + J, K, F M), or (1 + J, K, 1) if all coordinates have the same variance.
    """

    def __init__(self, statistics: Problem, groups: Groups, rows: Array, variances: Array) -> None:
        self.variances = variances[..., None]
        self._normals = None
        antennas = statistics.antenna_count
        quality = statistics.quality
        if quality is None or antennas == 1 or not statistics.bs_ris.any():
            return
        directions = statistics.bs_ris[groups.elements[groups.sizes.cumsum() - 1]]
        powers = (abs(directions) ** 2).sum(axis=1)
        normals = directions.copy()
        normals[:, 0] += np.sqrt(powers) * np.exp(1j * np.angle(directions[:, 0]))
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-150
        self._normals = np.vstack([np.zeros(antennas), normals])[:, None, None]
        directional = np.zeros_like(variances)
        second_hops = quality.user_error_gains[rows].T[1 + groups.surfaces]
        directional[1:] = (groups.sizes * powers)[:, None] * second_hops
        isotropic = (variances - directional / antennas).clip(0)
        self.variances = isotropic[..., None].repeat(antennas, axis=2)
        self.variances[..., 0] += directional
        self.variances = np.tile(self.variances, statistics.subband_count)

    def transform(self, channels: Array) -> Array:
        """Map (1 + J, K, F M) `channels` into these coordinates. It is its own inverse."""
        if self._normals is None:
            return channels
        split = channels.reshape(*channels.shape[:2], -1, self._normals.shape[-1])
        along = (split * self._normals.conj()).sum(axis=-1, keepdims=True)
        return (split - 2 * along * self._normals).reshape(channels.shape)
