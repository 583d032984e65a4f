"""Surrogate channels, drawn from the statistics, on which users and surfaces are chosen."""

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.problem import with_channels


class Surrogate:
    """A direct link's scatter has exactly its mean power, so that no choice follows a fade.

    The scatter is independent from one sub-band to the next.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._pool = np.zeros(0, complex)

    def draw(self, statistics: Problem, kept: Array) -> Problem:
        """`kept`, (K,), scales the power of the scatter that each user has from the surfaces."""
        quality = statistics.quality
        elements = statistics.elements
        assert quality is not None
        variances = quality.user_error_gains
        means = statistics._band
        direct = self._normals(means.direct)
        direct = direct / np.sqrt((abs(direct) ** 2).mean(axis=-1, keepdims=True))
        first_hop_std = np.sqrt(quality.bs_ris_error_gains).repeat(elements)[:, None]
        second_hop_std = np.sqrt(variances[:, 1:] * kept[:, None]).repeat(elements, axis=1)
        return with_channels(
            statistics,
            direct=means.direct + np.sqrt(variances[:, :1]) * direct,
            bs_ris=means.bs_ris + first_hop_std * self._normals(means.bs_ris),
            ris_user=means.ris_user + second_hop_std * self._normals(means.ris_user),
        )

    def _normals(self, like: Array) -> Array:
        """CN(0, 1) samples, as a random slice of a pool. That is far faster than a fresh draw."""
        spare = min(like.size, 8192)  # the pool has room for many slices, yet stays small
        if len(self._pool) < like.size + 3 * spare + 4096:
            size = like.size + 7 * spare + 8192
            self._pool = self._rng.standard_normal(2 * size).view(complex) / 2**0.5
        start = self._rng.integers(len(self._pool) - like.size)
        return self._pool[start : start + like.size].reshape(like.shape)
