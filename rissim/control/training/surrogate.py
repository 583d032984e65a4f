"""A made-up draw of the channels, from their statistics, for choosing users and surfaces."""

from dataclasses import replace

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array, frozen


class Surrogate:
    """Its direct links have their mean power exactly, so that no choice follows a made-up fade."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._pool = np.zeros(0, complex)

    def draw(self, statistics: Problem, kept: Array) -> Problem:
        """`kept`, (K,), scales the power of the scatter that each user has from the surfaces."""
        quality = statistics.quality
        elements = statistics.elements
        assert quality is not None
        variances = quality.user_error_gains
        direct = self._normals(statistics.direct)
        direct = direct / np.sqrt((abs(direct) ** 2).mean(axis=1, keepdims=True))
        first = np.sqrt(quality.bs_ris_error_gains).repeat(elements)[:, None]
        second = np.sqrt(variances[:, 1:] * kept[:, None]).repeat(elements, axis=1)
        return replace(
            statistics,
            direct=frozen(statistics.direct + np.sqrt(variances[:, :1]) * direct),
            bs_ris=frozen(statistics.bs_ris + first * self._normals(statistics.bs_ris)),
            ris_user=frozen(statistics.ris_user + second * self._normals(statistics.ris_user)),
        )

    def _normals(self, like: Array) -> Array:
        """A random stretch of a pool: as good as a fresh draw here, and far quicker."""
        if len(self._pool) < 4 * like.size + 4096:
            self._pool = self._rng.standard_normal(16 * like.size + 16384).view(complex) / 2**0.5
        start = self._rng.integers(len(self._pool) - like.size)
        return self._pool[start : start + like.size].reshape(like.shape)
