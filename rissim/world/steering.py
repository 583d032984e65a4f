"""Line-of-sight responses of half-wavelength arrays in the far field, all of modulus 1.

The base station is a line along y. A surface is an upright, nearly square grid that faces it.
"""

import math

import numpy as np

from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.scenario import Scenario


class Steering:
    def __init__(self, scenario: Scenario, sites_m: Array, heights_m: Array) -> None:
        self._sites_m, self._user_height_m = np.c_[sites_m, heights_m], scenario.users.height_m
        self._radians_per_m = 2 * np.pi * scenario.channel.carrier_hz / SPEED_OF_LIGHT_MPS
        antennas = scenario.bs.antennas
        grids = [np.outer(np.arange(antennas), [0, 1, 0])]
        for (x_m, y_m), size in zip(sites_m[1:], scenario.ris_elements, strict=True):
            row, column = np.divmod(np.arange(size), math.ceil(math.sqrt(size)))
            angle = math.atan2(y_m, x_m)
            grids.append(np.c_[-math.sin(angle) * column, math.cos(angle) * column, row])
        self._offsets = np.vstack(grids)  # (M + Q, 3), in half wavelengths
        self._site = np.repeat(np.arange(len(grids)), [len(grid) for grid in grids])

        ways, distances_m = _directions(self._sites_m - self._sites_m[0])
        ways, distances_m = ways[self._site[antennas:]], distances_m[self._site[antennas:]]
        arriving = np.pi * (ways * self._offsets[antennas:]).sum(axis=1)
        leaving = np.pi * ways @ self._offsets[:antennas].T
        delay = self._radians_per_m * distances_m + arriving
        self.bs_ris = np.exp(1j * (leaving - delay[:, None]))  # (Q, M)

    def to_users(self, positions_m: Array) -> Array:
        """(K, M + Q): the g_k and h_k joined, which the model conjugates."""
        users_m = np.c_[positions_m, np.full(len(positions_m), self._user_height_m)]
        ways, distances_m = _directions(users_m[:, None] - self._sites_m)
        leaving = np.pi * np.einsum("kqd,qd->kq", ways[:, self._site], self._offsets)
        delay = self._radians_per_m * distances_m % (2 * np.pi)
        return np.exp(1j * (delay[:, self._site] - leaving))


def _directions(offsets_m: Array) -> tuple[Array, Array]:
    distances_m = np.linalg.norm(offsets_m, axis=-1)
    return offsets_m / np.maximum(distances_m, 1e-9)[..., None], distances_m
