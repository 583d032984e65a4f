"""Users with R antennas and one stream. Their channels have K R rows: user after user."""

from dataclasses import replace

import numpy as np

from rissim.model.arrays import Array, frozen, summed_powers
from rissim.model.channels import Channels
from rissim.model.records import with_fields

MOST_USER_ANTENNAS = 16


def antenna_rows(users: Array, antennas: int) -> Array:
    """The rows that belong to these users."""
    return (antennas * users[:, None] + np.arange(antennas)).ravel()


def by_user(rows: Array, antennas: int) -> Array:
    """From (..., K R, n) to (..., K, R, n)."""
    *bands, count, columns = rows.shape
    return rows.reshape(*bands, count // antennas, antennas, columns)


def receive_beams(
    channels: Channels, antennas: int, elements: Array, gains: Array | float
) -> Array:
    """(..., K, R): each user's unit beam toward its strongest paths, in each sub-band.

    It is the dominant eigenvector of the channel's covariance. A surface of N elements counts N
    times its scattered power, as if it were aligned, times its power gain in `gains`.
    """
    direct = by_user(channels.direct, antennas)
    covariance = direct @ _hermitian(direct)
    if direct.size and np.count_nonzero(gains):
        aligned = summed_powers(channels.bs_ris) * (elements * gains).repeat(elements)
        reflected = by_user(channels.ris_user * np.sqrt(aligned)[..., None, :], antennas)
        covariance = covariance + reflected @ _hermitian(reflected)
    beams = np.linalg.eigh(covariance)[1][..., -1]
    # An eigenvector's phase is arbitrary, and would otherwise jump from block to block.
    return beams * np.exp(-1j * np.angle(beams[..., :1]))


def after_receive_beams(channels: Channels, beams: Array) -> Channels:
    """With one row for each user."""

    def combined(rows: Array) -> Array:
        return frozen((beams.conj()[..., None, :] @ by_user(rows, beams.shape[-1]))[..., 0, :])

    return replace(channels, direct=combined(channels.direct), ris_user=combined(channels.ris_user))


def mmse_sinr(received: Array, disturbance: Array) -> Array:
    """(..., K): s^H (C + sum of i i^H)^-1 s, for the user's own stream s and the others i.

    Args:
        received: (..., K, R, K). The amplitude of each beam at each antenna of each user.
        disturbance: (..., K, R, R). The covariance C of the noise and of other cells' signals.
    """
    own = np.einsum("...krk->...kr", received)
    others = received * ~np.eye(received.shape[-1], dtype=bool)[:, None]
    weights = np.linalg.solve(disturbance + others @ _hermitian(others), own[..., None])[..., 0]
    return (own.conj() * weights).sum(axis=-1).real.clip(min=0)


class Interference:
    """Adds up what K users hear of other cells.

    Attributes:
        white_w: (K,), or (F, K). At each antenna, and independent from one to the next.
        covariance: (..., K, R, R), of the rest. None if users have one antenna.
    """

    def __init__(self, users: int, subbands: int = 1, antennas: int = 1) -> None:
        shape = (users,) if subbands == 1 else (subbands, users)
        self._antennas = antennas
        self.white_w = np.zeros(shape)
        self.covariance = None
        if antennas > 1:
            self.covariance = np.zeros((*shape, antennas, antennas), complex)

    def add_waves(
        self, amplitudes: Array, users: Array | slice = slice(None), counts: Array | bool = True
    ) -> None:
        """Add (..., n R, J) independent waves at n `users`, of whom only those that `counts`."""
        if self.covariance is None:
            self.white_w[..., users] += counts * summed_powers(amplitudes)
        else:
            waves = by_user(amplitudes, self._antennas) * np.reshape(counts, (-1, 1, 1))
            self.covariance[..., users, :, :] += waves @ _hermitian(waves)

    def of_users(self, users: Array) -> "Interference":
        own = with_fields(self, white_w=self.white_w[..., users])
        if self.covariance is not None:
            own.covariance = self.covariance[..., users, :, :]
        return own

    def total_covariance(self) -> Array:
        """(..., K, R, R), for users with several antennas."""
        assert self.covariance is not None
        return self.covariance + self.white_w[..., None, None] * np.eye(self._antennas)

    def mean_w(self) -> Array:
        """(K,): over the band and the antennas."""
        total_w = self.white_w
        if self.covariance is not None:
            total_w = total_w + np.einsum("...rr", self.covariance).real / self._antennas
        return total_w.mean(axis=0) if total_w.ndim > 1 else total_w.copy()


def _hermitian(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)
