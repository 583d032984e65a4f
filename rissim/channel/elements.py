"""One element of a surface: its pattern, and how it fades together with its neighbours."""

import math
from functools import lru_cache

import numpy as np

from rissim.model.arrays import Array, frozen


def cosine_gain(ways: Array, facing_deg: Array | float, spacing_wavelengths: float) -> Array:
    """The power gain along unit vectors `ways`: the cell's aperture as seen from there."""
    facing = np.radians(facing_deg)
    cosines = ways[..., 0] * np.cos(facing) + ways[..., 1] * np.sin(facing)
    return 4 * np.pi * spacing_wavelengths**2 * np.where(cosines > 1e-12, cosines, 0.0)


def grid(size: int) -> tuple[Array, Array]:
    """Each element's row and column in the statistical models, filled row by row."""
    return np.divmod(np.arange(size), math.ceil(math.sqrt(size)))


@lru_cache(maxsize=8)
def correlation_root(size: int, spacing_wavelengths: float) -> Array:
    """The root of sinc(2 d / wavelength), for elements d apart (Bjornson and Sanguinetti)."""
    row, column = grid(size)
    apart = spacing_wavelengths * np.hypot(row - row[:, None], column - column[:, None])
    values, vectors = np.linalg.eigh(np.sinc(2 * apart))
    return frozen((vectors * np.sqrt(values.clip(0))) @ vectors.T)


def correlate(scatter: Array, sizes: Array, spacing_wavelengths: float) -> Array:
    """From (Q, n) independent coefficients to ones that are correlated within each surface."""
    parts = np.split(np.ascontiguousarray(scatter).view(float), sizes.cumsum())[:-1]
    mixed = [correlation_root(len(part), spacing_wavelengths) @ part for part in parts]
    return np.vstack(mixed).view(complex) if mixed else scatter
