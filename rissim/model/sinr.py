"""Downlink SINR from a channel and a precoder. It knows nothing of rates, surfaces or watts."""

import numpy as np

from rissim.model.arrays import Array


def signal_and_interference(channel: Array, beams: Array) -> tuple[Array, Array]:
    """(..., K) each: the power a user receives from its own beam, and from all the others."""
    received = abs(channel @ beams) ** 2
    own = np.einsum("...kk->...k", received)  # a view
    signal = own.copy()
    own[:] = 0  # subtracting instead would lose digits at high SINR
    return signal, received.sum(axis=-1)


def sinr(channel: Array, beams: Array, noise_w: float | Array) -> Array:
    """(..., K), for a (..., K, M) channel and (..., M, K) beams."""
    signal, interference = signal_and_interference(channel, beams)
    return signal / (interference + noise_w)
