"""The mean gains of a slot's links by way of its surfaces, and the variances of their scatter."""

from functools import lru_cache

import numpy as np

from rissim.compiler import kernel, vector_kernel
from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.solvers.kernel_tools import as_input


@lru_cache(maxsize=2)
def hop_gains(problem: Problem) -> tuple[Array, Array]:
    """The mean squares of each surface's first hop, (L,), and of its second, (K, L)."""
    band = problem._band
    bs_ris = band.bs_ris
    if bs_ris.ndim == 3 and not bs_ris.strides[0]:  # one channel, repeated in each sub-band
        bs_ris = bs_ris[0]
    first = _as_reals(bs_ris, 1)
    second = _as_reals(band.ris_user, problem.user_count)
    return _hop_gains(first, second, as_input(problem.elements))


def _as_reals(link: Array, rows: int) -> Array:
    """(F, rows, the rest), with each coefficient as two reals."""
    subbands = len(link) if link.ndim == 3 else 1
    columns = link.size // max(subbands * rows, 1)
    reals = as_input(link.astype(complex, copy=False)).view(float)
    return reals.reshape(subbands, rows, 2 * columns)


@kernel
def _hop_gains(bs_ris: Array, ris_user: Array, elements: Array) -> tuple[Array, Array]:
    users = ris_user.shape[1]
    antennas = bs_ris.shape[2] // max(2 * elements.sum(), 1)
    first = np.empty(len(elements))
    second = np.empty((users, len(elements)))
    start = 0
    for ris in range(len(elements)):
        stop = start + 2 * elements[ris]
        first[ris] = _mean_gain(bs_ris, 0, antennas * start, antennas * stop)
        for k in range(users):
            second[k, ris] = _mean_gain(ris_user, k, start, stop)
        start = stop
    return first, second


@vector_kernel
def _mean_gain(reals: Array, row: int, start: int, stop: int) -> float:
    total = 0.0
    for f in range(len(reals)):
        for column in range(np.uint64(start), np.uint64(stop)):
            total += reals[f, row, column] ** 2
    return 2 * total / (len(reals) * (stop - start))


def scatter_variances(statistics: Problem) -> Array:
    """(K, 1 + L): the variance of one coefficient, on the direct link and through one element."""
    quality = statistics.quality
    assert quality is not None
    errors = as_input(quality.user_error_gains), as_input(quality.bs_ris_error_gains)
    return _cascaded_variances(*hop_gains(statistics), *errors)


@kernel
def _cascaded_variances(first: Array, second: Array, errors: Array, hop_errors: Array) -> Array:
    variances = np.empty(errors.shape)
    for k in range(len(errors)):
        variances[k, 0] = errors[k, 0]
        for ris in range(len(first)):
            variances[k, 1 + ris] = errors[k, 1 + ris] * (first[ris] + hop_errors[ris])
            variances[k, 1 + ris] += second[k, ris] * hop_errors[ris]
    return variances
