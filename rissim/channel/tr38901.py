"""3GPP TR 38.901, urban micro-cell (street canyon): Tables 7.4.1-1, 7.4.2-1 and 7.5-6."""

import numpy as np
from scipy.special import ndtr

from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS

SHADOWING_LOS_DB, SHADOWING_NLOS_DB = 4.0, 7.82
# Decorrelation distances: LOS and NLOS shadowing, then the LOS state (Table 7.6.3.1-2).
_DECORRELATION_M = np.array([[10.0], [13.0], [50.0]])


def path_loss_db(
    ground_m: Array,
    high_m: Array | float,
    low_m: Array | float,
    carrier_hz: float,
    los: Array | bool,
) -> Array:
    """For antennas at heights `high_m` and `low_m`, `ground_m` apart on the map."""
    lg_distance, lg_ghz = np.log10(np.hypot(ground_m, high_m - low_m)), np.log10(carrier_hz / 1e9)
    breakpoint_m = 4 * (high_m - 1) * (low_m - 1) * carrier_hz / SPEED_OF_LIGHT_MPS
    far_db = 40 * lg_distance - 9.5 * np.log10(breakpoint_m**2 + (high_m - low_m) ** 2)
    los_db = 32.4 + 20 * lg_ghz + np.where(ground_m <= breakpoint_m, 21 * lg_distance, far_db)
    nlos_db = 22.4 + 35.3 * lg_distance + 21.3 * lg_ghz - 0.3 * (low_m - 1.5)
    return np.where(los, los_db, np.maximum(los_db, nlos_db))


def los_probability(ground_m: Array) -> Array:
    near = np.minimum(18 / ground_m, 1.0)
    return near + np.exp(-ground_m / 36) * (1 - near)


class LargeScaleState:
    """One user's line of sight and shadowing on each link, correlated along its path.

    Each is a unit Gaussian with correlation exp(-distance walked / decorrelation distance).
    """

    def __init__(self, links: int, rng: np.random.Generator) -> None:
        self._rng, self._normals = rng, rng.standard_normal((3, links))

    def walk(self, distance_m: float) -> None:
        if distance_m > 0:
            kept = np.exp(-distance_m / _DECORRELATION_M)
            fresh = self._rng.standard_normal(self._normals.shape)
            self._normals = kept * self._normals + np.sqrt(1 - kept**2) * fresh

    def line_of_sight(self, ground_m: Array) -> Array:
        return ndtr(self._normals[2]) <= los_probability(ground_m)

    def shadowing_db(self, los: Array) -> Array:
        with_los, without, _ = self._normals
        return np.where(los, SHADOWING_LOS_DB * with_los, SHADOWING_NLOS_DB * without)
