"""How an element of a surface fades together with its neighbours."""

from functools import lru_cache

import numpy as np

from rissim.channel.antennas import square_grid
from rissim.model.arrays import Array, frozen


@lru_cache(maxsize=8)
def correlation_root(size: int, spacing_wavelengths: float) -> Array:
    """The root of sinc(2 d / wavelength), for elements d apart (Bjornson and Sanguinetti)."""
    row, column = square_grid(size)
    apart = spacing_wavelengths * np.hypot(row - row[:, None], column - column[:, None])
    values, vectors = np.linalg.eigh(np.sinc(2 * apart))
    return frozen((vectors * np.sqrt(values.clip(0))) @ vectors.T)


def correlate(scatter: Array, sizes: Array, spacing_wavelengths: float) -> Array:
    """From (Q, n) independent coefficients to ones that are correlated within each surface."""
    parts = np.split(np.ascontiguousarray(scatter).view(float), sizes.cumsum())[:-1]
    mixed = [correlation_root(len(part), spacing_wavelengths) @ part for part in parts]
    return np.vstack(mixed).view(complex) if mixed else scatter
