"""Surrogate channels, drawn from the statistics, on which users and surfaces are chosen."""

from functools import lru_cache

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array, frozen
from rissim.model.problem import with_channels
from rissim.model.streams import stream

_SLICES = 2**16  # the least number of different ones that a pool holds


class Surrogate:
    """A direct link's scatter has exactly its mean power, so that no choice follows a fade.

    The scatter is independent from one sub-band to the next.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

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
        pool = _pool(2 ** like.size.bit_length() + _SLICES)
        start = self._rng.integers(len(pool) - like.size)
        return pool[start : start + like.size].reshape(like.shape)


@lru_cache(maxsize=32)
def _pool(size: int) -> Array:
    """All cells and runs share it, as it takes longer to draw than a short run takes to use."""
    return frozen(stream(0, "surrogates").standard_normal(2 * size).view(complex) / 2**0.5)
