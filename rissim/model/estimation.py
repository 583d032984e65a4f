"""Channel estimation from pilots: LMMSE, and the priors that a problem's statistics give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model.arrays import Array, finite, numbers
from rissim.model.problem import Problem
from rissim.model.subbands import by_subband, side_by_side


def lmmse(
    patterns: ArrayLike,
    measured: ArrayLike,
    noise_variance: float,
    prior_variance: ArrayLike,
    prior_mean: ArrayLike = 0.0,
) -> tuple[Array, Array]:
    """The linear minimum mean square error estimate of J channels from T sums of them.

    The model is measured[t] = sum_j patterns[t, j] x[j] + noise, for independent coefficients.
    Give the direct link a column of ones. T may be less than J.

    Args:
        patterns: (T, J) complex: what each channel was multiplied by.
        measured: (T, K, M), as `sound` returns it.
        noise_variance: Of one measured coefficient: `sound.noise_variance(K)`.
        prior_variance: (J, K), or what broadcasts to it: of one coefficient of each channel.
        prior_mean: (J, K, M), or what broadcasts to it.

    Returns:
        The (J, K, M) estimate, and the (J, K) variance of each coefficient's error.
    """
    mixing = numbers("patterns", patterns, complex)
    samples = numbers("measured", measured, complex)
    if mixing.ndim != 2 or samples.ndim != 3 or len(mixing) != len(samples):
        raise InputError(
            "patterns must be (T, J) and measured (T, K, M), "
            f"not {mixing.shape} and {samples.shape}"
        )
    shape = (mixing.shape[1], *samples.shape[1:])
    variance = _broadcast("prior_variance", prior_variance, float, shape[:2])
    mean = _broadcast("prior_mean", prior_mean, complex, shape)
    if not finite("noise_variance", noise_variance, float) > 0 or (variance < 0).any():
        raise InputError("noise_variance must be above 0, and prior_variance at least 0")
    innovation = samples - np.tensordot(mixing, mean, 1)
    estimate = mean.copy()
    error = np.empty(shape[:2])
    for k, deviation in enumerate(np.sqrt(variance.T)):
        # In the basis of the singular vectors, LMMSE is one scalar Wiener filter per component.
        left, values, right = np.linalg.svd(mixing * deviation, full_matrices=False)
        weights = values / (values**2 + noise_variance)
        filtered = weights[:, None] * (left.conj().T @ innovation[:, k])
        estimate[:, k] += deviation[:, None] * (right.conj().T @ filtered)
        error[:, k] = deviation**2 * (1 - (values * weights) @ abs(right) ** 2).clip(0)
    return estimate, error


def _broadcast(name: str, value: ArrayLike, dtype: type, shape: tuple[int, ...]) -> Array:
    array = numbers(name, value, dtype)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}, which does not fit {shape}") from None


class Groups(NamedTuple):
    """J groups of neighbouring elements, on the surfaces that reflect."""

    elements: Array  # their indices, group after group
    sizes: Array  # (J,)
    surfaces: Array  # (J,)

    @classmethod
    def of(cls, elements: Array, reflecting: Array, size: int) -> "Groups":
        """Groups of `size` elements. A surface's last group may have fewer."""
        owner = np.repeat(np.arange(len(elements)), elements)
        chosen = np.flatnonzero(reflecting[owner])
        places = chosen - (elements.cumsum() - elements)[owner[chosen]]
        starts = np.flatnonzero(places % size == 0)
        return cls(chosen, np.diff(starts, append=len(chosen)), owner[chosen[starts]])

    def channels(self, problem: Problem, reflections: Array | complex, users: Array) -> Array:
        """(1 + J, K, F M): the direct link, and each group's sum with its elements' `reflections`.

        The sub-bands are side by side.
        """
        band = problem.subbands
        direct = band.direct[:, users].conj()
        count = len(self.sizes)
        second = band.ris_user[:, users][..., self.elements].conj() * reflections
        first = band.bs_ris[:, self.elements]
        is_uniform = count and np.ptp(self.sizes) == 0
        if is_uniform and self.sizes[0] > 1:  # one matrix product per group is faster
            by_group = second.reshape(len(first), len(users), count, -1).swapaxes(1, 2)
            sums = by_group @ first.reshape(len(first), count, -1, first.shape[-1])
        else:
            sums = second.swapaxes(1, 2)[..., None] * first[:, :, None]
            if count < len(self.elements):
                sums = np.add.reduceat(sums, self.sizes.cumsum() - self.sizes, axis=1)
        return side_by_side(np.concatenate([direct[:, None], sums], axis=1))

    def variances(self, scatter: Array) -> Array:
        """(1 + J, K): the variance of one coefficient of `channels`, from `scatter_variances`."""
        return np.vstack([scatter[:, 0], self.sizes[:, None] * scatter.T[1 + self.surfaces]])


def with_unknown_phases(mean: Array, variance: Array) -> tuple[Array, Array]:
    """The prior mean and variance of (J, K, M) channels, if each mean has an unknown phase."""
    return np.zeros_like(mean), variance + (abs(mean) ** 2).mean(axis=-1)


def rank_one(paths: Array, subbands: int = 1) -> tuple[Array, Array]:
    """`ris_user`, (..., K, J), and `bs_ris`, (..., J, M), that best fit (J, K, F M) `paths`.

    The rows of `bs_ris` have a mean square of 1. A few power iterations are enough.
    """
    if subbands > 1:
        ris_user, bs_ris = zip(*map(rank_one, by_subband(paths, subbands)), strict=True)
        return np.array(ris_user), np.array(bs_ris)
    strongest = (paths.real**2 + paths.imag**2).sum(axis=2).argmax(axis=1)
    rows = paths[np.arange(len(paths)), strongest]
    for iteration in range(3):
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-150)
        columns = np.einsum("jkm,jm->jk", paths, rows.conj())
        if iteration < 2:
            rows = np.einsum("jkm,jk->jm", paths, columns.conj())
    scale = paths.shape[2] ** 0.5
    return columns.T.conj() / scale, rows * scale
