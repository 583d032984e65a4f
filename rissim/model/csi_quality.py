"""The quality of channel state information (CSI): how far an estimate can be trusted."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.subbands import band_mean


@dataclass(frozen=True, eq=False)
class CsiQuality:
    """On each link, true coefficient = correlation x estimate + an error of zero mean.

    Attributes:
        user_correlation: (K, 1 + L). Each user's direct link, and then its link from each surface.
        user_error_gains: (K, 1 + L). The mean square of one coefficient's error.
        bs_ris_correlation: (L,). The hop to each surface.
        bs_ris_error_gains: (L,).
    """

    user_correlation: Array
    user_error_gains: Array
    bs_ris_correlation: Array
    bs_ris_error_gains: Array

    @classmethod
    def of(cls, users: tuple[Array, Array], bs_ris: tuple[Array, Array]) -> Self:
        """From two pairs of (correlation, mean gain): the users' links, and the first hops."""
        parts = [
            (correlation, (1 - correlation**2) * gains) for correlation, gains in (users, bs_ris)
        ]
        return cls(*(frozen(np.array(array)) for part in parts for array in part))

    @cached_property
    def is_centred(self) -> bool:
        """Whether the estimates are already the conditional means."""
        return not (
            np.count_nonzero(self.user_correlation != 1)
            or np.count_nonzero(self.bs_ris_correlation != 1)
        )

    @cached_property
    def is_void(self) -> bool:
        """Whether the estimates are almost uncorrelated with the users' true channels."""
        return self.user_correlation.size > 0 and abs(self.user_correlation).mean() < 0.25

    def only_users(self, users: Array) -> Self:
        rows = self.user_correlation[users], self.user_error_gains[users]
        return type(self)(*rows, self.bs_ris_correlation, self.bs_ris_error_gains)

    def only_surfaces(self, reflecting: Array) -> Self:
        """With zero error on the links from surfaces that are not `reflecting`, (L,)."""
        return replace(
            self, user_error_gains=frozen(self.user_error_gains * np.r_[True, reflecting])
        )


def mean_gains(coefficients: Array, sizes: Array) -> Array:
    """The mean square of each link. The last axis holds the links, of these `sizes`, in turn."""
    if not len(sizes):
        return np.zeros((*coefficients.shape[:-1], 0))
    squares = np.ascontiguousarray(coefficients).view(float) ** 2
    return np.add.reduceat(squares, 2 * (sizes.cumsum() - sizes), axis=-1) / sizes


def first_hop_gains(bs_ris: Array, elements: Array) -> Array:
    """(L,): the mean square of each surface's first hop, over all sub-bands."""
    if bs_ris.ndim == 3 and not bs_ris.strides[0]:  # one channel, repeated in each sub-band
        bs_ris = bs_ris[0]
    if bs_ris.ndim == 2:
        return mean_gains(bs_ris.ravel(), bs_ris.shape[1] * elements)
    # These arrays are large, and a dot product needs no copy of them.
    hops = np.split(bs_ris, elements.cumsum(), axis=1)[:-1]
    return np.array([sum(np.vdot(one, one).real for one in hop) / hop.size for hop in hops])


def second_hop_gains(ris_user: Array, elements: Array) -> Array:
    """(K, L): the same for each user's link from each surface."""
    return band_mean(mean_gains(ris_user, elements), 2)


def user_link_gains(channels: Any, elements: Array) -> Array:
    """(K, 1 + L): the same for each user's `direct` link, and then those of its `ris_user`."""
    direct = second_hop_gains(channels.direct, np.array(channels.direct.shape[-1:]))
    return np.hstack([direct, second_hop_gains(channels.ris_user, elements)])
