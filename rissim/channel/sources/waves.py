"""Many paths summed at many elements, which is most of the time that a traced channel takes."""

import numpy as np

from rissim.compiler import inner_kernel, kernel
from rissim.model.arrays import Array

_F = np.float32  # good to -100 dB here, and twice as many fit a vector instruction


@kernel
def sum_waves(gain: Array, directions: Array, lengths: Array, offsets: Array, near: bool) -> Array:
    """(N,): the sum of W paths with `directions`, (W, 3), at elements at `offsets`, (3, N).

    Lengths and offsets are in wavelengths. A plane wave leads by u.p at offset p, and a spherical
    one by r - |r u - p|, which is written so that it does not cancel.
    """
    real, imaginary = np.zeros(offsets.shape[1], _F), np.zeros(offsets.shape[1], _F)
    xs, ys, zs = offsets[0], offsets[1], offsets[2]
    for path in range(len(gain)):
        u = _F(directions[path, 0])
        v = _F(directions[path, 1])
        w = _F(directions[path, 2])
        r = _F(lengths[path])
        a = _F(gain[path].real)
        b = _F(gain[path].imag)
        for n in range(len(real)):
            lead = u * xs[n] + v * ys[n] + w * zs[n]
            if near:
                saved = _F(2) * r * lead - (xs[n] * xs[n] + ys[n] * ys[n] + zs[n] * zs[n])
                lead = saved / (r + np.sqrt(abs(r * r - saved)))
            cos, sin = _turned(lead)
            real[n] += a * cos - b * sin
            imaginary[n] += a * sin + b * cos
    summed = np.empty(len(real), np.complex128)
    for n in range(len(real)):
        summed[n] = complex(real[n], imaginary[n])
    return summed


@inner_kernel
def _turned(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Cosine and sine, by Taylor's series of the half angle: the library's do not vectorise."""
    x = _F(np.pi) * (turns - np.rint(turns))
    s = x * x
    cos = _F(1)
    sin = _F(1)
    for order in range(10, 0, -2):
        cos = _F(1) - s * cos * _F(1 / (order * (order - 1)))
        sin = _F(1) - s * sin * _F(1 / (order * (order + 1)))
    return cos * cos - s * sin * sin, _F(2) * x * sin * cos
