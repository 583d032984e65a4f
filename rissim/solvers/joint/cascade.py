"""The cascaded channel and its gradient: two K x Q x M products, where most time goes.

Inner loops run over elements, so that they vectorise. With sub-bands, a user's row meets only
the antennas' rows of its own sub-band.
"""

import math

import numpy as np

from rissim.compiler import inner_kernel, vector_kernel
from rissim.model.arrays import Array


@vector_kernel
def add_reflected(
    bs_ris: Array, ris_user: Array, reflection: Array, start: int, stop: int, out: Array, row: Array
) -> None:
    """out[k, m] += sum_q ris_user[k, q] reflection[q] bs_ris[q, m]. `row` is (2, Q) scratch."""
    # Unsigned indices spare the loops a test for negative ones.
    first = np.uint64(start)
    last = np.uint64(stop)
    rows, antennas = out.shape
    users = rows * antennas // bs_ris.shape[1]
    for k in range(rows):
        base = k // users * antennas
        for q in range(first, last):
            re = ris_user[0, k, q]
            im = ris_user[1, k, q]
            row[0, q] = re * reflection[0, q] - im * reflection[1, q]
            row[1, q] = re * reflection[1, q] + im * reflection[0, q]
        for m in range(base, base + antennas, 2):  # two antennas share each load of the row
            n = min(m + 1, base + antennas - 1)
            m_re = 0.0
            m_im = 0.0
            n_re = 0.0
            n_im = 0.0
            for q in range(first, last):
                re = row[0, q]
                im = row[1, q]
                m_re += re * bs_ris[0, m, q] - im * bs_ris[1, m, q]
                m_im += re * bs_ris[1, m, q] + im * bs_ris[0, m, q]
                n_re += re * bs_ris[0, n, q] - im * bs_ris[1, n, q]
                n_im += re * bs_ris[1, n, q] + im * bs_ris[0, n, q]
            out[k, m - base] += complex(m_re, m_im)
            if n != m:
                out[k, n - base] += complex(n_re, n_im)


@vector_kernel
def reflection_gradient(
    bs_ris: Array, ris_user: Array, slope: Array, start: int, stop: int, out: Array, row: Array
) -> None:
    """out[q] = sum_km ris_user[k, q] slope[k, m] bs_ris[q, m]: d value = 2 Re(out d reflection)."""
    first = np.uint64(start)
    last = np.uint64(stop)
    rows, antennas = slope.shape
    users = rows * antennas // bs_ris.shape[1]
    for q in range(first, last):
        out[0, q] = 0.0
        out[1, q] = 0.0
    for k in range(rows):
        base = k // users * antennas
        for q in range(first, last):
            row[0, q] = 0.0
            row[1, q] = 0.0
        for m in range(base, base + antennas, 2):
            n = min(m + 1, base + antennas - 1)
            a = slope[k, m - base]
            b = slope[k, n - base] * (n - m)  # 0 if an odd last antenna has no partner
            for q in range(first, last):
                m_re = bs_ris[0, m, q]
                m_im = bs_ris[1, m, q]
                n_re = bs_ris[0, n, q]
                n_im = bs_ris[1, n, q]
                row[0, q] += a.real * m_re - a.imag * m_im + b.real * n_re - b.imag * n_im
                row[1, q] += a.real * m_im + a.imag * m_re + b.real * n_im + b.imag * n_re
        for q in range(first, last):
            re = ris_user[0, k, q]
            im = ris_user[1, k, q]
            out[0, q] += re * row[0, q] - im * row[1, q]
            out[1, q] += re * row[1, q] + im * row[0, q]


@inner_kernel
def align(gradient: Array, start: int, stop: int, reflection: Array) -> None:
    """Set each element to the phase that is best to first order, for this `gradient`."""
    for q in range(np.uint64(start), np.uint64(stop)):
        size = math.sqrt(gradient[0, q] ** 2 + gradient[1, q] ** 2)
        usable = size > 1e-140
        reflection[0, q] = gradient[0, q] / size if usable else reflection[0, q]
        reflection[1, q] = -gradient[1, q] / size if usable else reflection[1, q]


@inner_kernel
def rotate(reflection: Array, direction: Array, length: float, out: Array) -> None:
    """Rotate by about length * direction radians. The Cayley transform needs no sine or cosine."""
    for q in range(len(direction)):
        half = 0.5 * length * direction[q]
        scale = 1 / (1 + half * half)
        cos = (1 - half * half) * scale
        sin = 2 * half * scale
        re = reflection[0, q]
        im = reflection[1, q]
        out[0, q] = re * cos - im * sin
        out[1, q] = re * sin + im * cos
