"""Line-of-sight responses of the statistical models' arrays, all of modulus 1.

The base station is a line across its bearing. A surface is an upright, nearly square grid.
"""

import math
from functools import cached_property

import numpy as np

from rissim.channel.elements import grid
from rissim.channel.geometry import Geometry
from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS


class Steering:
    """With plane waves."""

    def __init__(self, geometry: Geometry, carrier_hz: float) -> None:
        self._sites_m = np.c_[geometry.sites_m, geometry.heights_m]
        self._user_height_m = geometry.user_height_m
        self._radians_per_m = 2 * np.pi * carrier_hz / SPEED_OF_LIGHT_MPS
        self._grids = _grids(geometry)
        self._offsets = np.vstack(self._grids)  # (M + Q, 3), in half wavelengths
        self._site = np.repeat(np.arange(len(self._grids)), [len(one) for one in self._grids])
        self.bs_ris = self._first_hop(geometry.sizes[0])  # (Q, M)

    def to_users(self, positions_m: Array) -> Array:
        """(K, M + Q): the g_k and h_k joined, which the model conjugates."""
        ways, distances_m = directions(self._raised_m(positions_m)[:, None] - self._sites_m)
        leaving = np.pi * np.einsum("kqd,qd->kq", ways[:, self._site], self._offsets)
        delay = self._radians_per_m * distances_m % (2 * np.pi)
        return np.exp(1j * (delay[:, self._site] - leaving))

    def _first_hop(self, antennas: int) -> Array:
        ways, distances_m = directions(self._sites_m - self._sites_m[0])
        ways = ways[self._site[antennas:]]
        distances_m = distances_m[self._site[antennas:]]
        arriving = np.pi * (ways * self._offsets[antennas:]).sum(axis=1)
        leaving = np.pi * ways @ self._offsets[:antennas].T
        delay = self._radians_per_m * distances_m + arriving
        return np.exp(1j * (leaving - delay[:, None]))

    def _raised_m(self, positions_m: Array) -> Array:
        return np.column_stack([positions_m, np.full(len(positions_m), self._user_height_m)])


class NearSteering(Steering):
    """With each element's own distance. An array's centre is at its site."""

    def to_users(self, positions_m: Array) -> Array:
        return self._delay(self._raised_m(positions_m), self._elements_m)

    def _first_hop(self, antennas: int) -> Array:
        elements_m = self._elements_m
        return self._delay(elements_m[antennas:], elements_m[:antennas]).conj()

    @cached_property
    def _elements_m(self) -> Array:
        centred = np.vstack([one - one.mean(axis=0) for one in self._grids])
        return self._sites_m[self._site] + centred * np.pi / self._radians_per_m

    def _delay(self, these_m: Array, those_m: Array) -> Array:
        return np.exp(1j * self._radians_per_m * directions(these_m[:, None] - those_m)[1])


def _grids(geometry: Geometry) -> list[Array]:
    backs = [math.atan2(y_m, x_m) for x_m, y_m in geometry.sites_m[1:]]
    if geometry.ris.facing_deg != ():
        backs = list(np.radians(geometry.facing_deg + 180))
    bearing = math.radians(geometry.bearing_deg)
    grids = [np.outer(np.arange(geometry.sizes[0]), [-math.sin(bearing), math.cos(bearing), 0])]
    for back, size in zip(backs, geometry.sizes[1:], strict=True):
        row, column = grid(size)
        steps = np.c_[-math.sin(back) * column, math.cos(back) * column, row]
        grids.append(2 * geometry.ris.spacing_wavelengths * steps)
    return grids


def directions(offsets_m: Array) -> tuple[Array, Array]:
    """Unit vectors, and lengths."""
    distances_m = np.linalg.norm(offsets_m, axis=-1)
    return offsets_m / np.maximum(distances_m, 1e-9)[..., None], distances_m
