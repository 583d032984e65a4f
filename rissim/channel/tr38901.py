"""3GPP TR 38.901, urban micro-cell (UMi, street canyon) and macro-cell (UMa).

Tables 7.3-1, 7.4.1-1, 7.4.2-1, 7.4.3-2 and 7.5-6.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS, from_db, to_db

SHADOWING_LOS_DB = 4.0
UMI_SHADOWING_NLOS_DB = 7.82
UMA_SHADOWING_NLOS_DB = 6.0
INDOOR_SHADOWING_DB = 7.0
# Decorrelation distances: LOS and NLOS shadowing, then the LOS state (Table 7.6.3.1-2).
UMI_DECORRELATION_M = np.array([10.0, 13.0, 50.0])
UMA_DECORRELATION_M = np.array([37.0, 50.0, 50.0])


def path_loss_db(
    ground_m: Array,
    high_m: Array | float,
    low_m: Array | float,
    carrier_hz: float,
    los: Array | bool,
) -> Array:
    """For antennas at heights `high_m` and `low_m`, `ground_m` apart on the map."""
    lg_distance = np.log10(np.hypot(ground_m, high_m - low_m))
    lg_ghz = np.log10(carrier_hz / 1e9)
    breakpoint_m = 4 * (high_m - 1) * (low_m - 1) * carrier_hz / SPEED_OF_LIGHT_MPS
    far_db = 40 * lg_distance - 9.5 * np.log10(breakpoint_m**2 + (high_m - low_m) ** 2)
    los_db = 32.4 + 20 * lg_ghz + np.where(ground_m <= breakpoint_m, 21 * lg_distance, far_db)
    nlos_db = 22.4 + 35.3 * lg_distance + 21.3 * lg_ghz - 0.3 * (low_m - 1.5)
    return np.where(los, los_db, np.maximum(los_db, nlos_db))


def los_probability(ground_m: Array) -> Array:
    near = np.minimum(18 / ground_m, 1.0)
    return near + np.exp(-ground_m / 36) * (1 - near)


def uma_path_loss_db(
    ground_m: Array, high_m: Any, low_m: Array, carrier_hz: float, los: Any, clutter_m: Any = 1.0
) -> Array:
    """`clutter_m` is the effective height of the surroundings, h_E."""
    lg_distance = np.log10(np.hypot(ground_m, high_m - low_m))
    lg_ghz = np.log10(carrier_hz / 1e9)
    breakpoint_m = 4 * (high_m - clutter_m) * (low_m - clutter_m) * carrier_hz / SPEED_OF_LIGHT_MPS
    far_db = 40 * lg_distance - 9 * np.log10(breakpoint_m**2 + (high_m - low_m) ** 2 + 1e-9)
    los_db = 28 + 20 * lg_ghz + np.where(ground_m <= breakpoint_m, 22 * lg_distance, far_db)
    nlos_db = 13.54 + 39.08 * lg_distance + 20 * lg_ghz - 0.6 * (low_m - 1.5)
    return np.where(los, los_db, np.maximum(los_db, nlos_db))


def uma_los_probability(ground_m: Array, low_m: Array) -> Array:
    near = np.minimum(18 / ground_m, 1.0)
    return (near + np.exp(-ground_m / 63) * (1 - near)) * (1 + _height_gain(ground_m, low_m))


def uma_clutter_m(ground_m: Array, low_m: Array, uniforms: Array) -> Array:
    """Note 1 of the table: 1 m, or for a high terminal one of 12, 15, ... below it."""
    chance = 1 - 1 / (1 + _height_gain(ground_m, low_m))
    choices = np.maximum((low_m - 13.5) // 3 + 1, 0)
    is_tall = (uniforms < chance) & (choices > 0)
    return np.where(is_tall, 12 + 3 * np.floor(uniforms / (chance + 1e-300) * choices), 1.0)


def _height_gain(ground_m: Array, low_m: Array) -> Array:
    by_distance = (ground_m > 18) * 1.25 * (ground_m / 100) ** 3 * np.exp(-ground_m / 150)
    return (np.maximum(low_m - 13, 0) / 10) ** 1.5 * by_distance


class Buildings(NamedTuple):
    """(K, 1) each, and 0 for a user who is outdoors."""

    is_indoors: Array
    floor_m: Array  # above the street
    depth_m: Array  # from the wall
    loss_db: Array
    floor_share: Array  # among real buildings: how far up its own the user is, from 0 to 1

    @classmethod
    def outdoors(cls, count: int) -> "Buildings":
        return cls(np.zeros((count, 1), bool), *np.zeros((4, count, 1)))

    @classmethod
    def draw(
        cls,
        rng: np.random.Generator,
        count: int,
        indoor_fraction: float,
        carrier_hz: float,
        high_loss_fraction: float = 0.5,
    ) -> "Buildings":
        """Walls are of the low-loss or the high-loss model. There are 4 to 8 floors of 3 m."""
        shape = (count, 1)
        ghz = carrier_hz / 1e9
        is_indoors = rng.random(shape) < indoor_fraction
        is_thick = rng.random(shape) < high_loss_fraction
        floor_m = 3.0 * rng.integers(rng.integers(4, 9, shape))
        depth_m = rng.uniform(0, 25, (2, *shape)).min(axis=0)
        glass, coated, concrete = from_db(-np.array([2 + 0.2 * ghz, 23 + 0.3 * ghz, 5 + 4 * ghz]))
        through = np.where(is_thick, 0.7 * coated + 0.3 * concrete, 0.3 * glass + 0.7 * concrete)
        spread_db = np.where(is_thick, 6.5, 4.4) * rng.standard_normal(shape)
        loss_db = 5 - to_db(through) + 0.5 * depth_m + spread_db
        drawn = floor_m, depth_m, loss_db, 0.0
        return cls(is_indoors, *(is_indoors * one for one in drawn))

    def under_roofs(self, roofs_m: Array) -> "Buildings":
        """For users who were all drawn indoors, and are under (K, 1) roofs. 0 means outdoors."""
        is_indoors = roofs_m > 0
        floors = np.clip(roofs_m // 3, 1, 8)  # the path loss holds up to the eighth
        floor_m = 3.0 * np.floor(self.floor_share * floors)
        placed = floor_m, self.depth_m, self.loss_db, self.floor_share
        return Buildings(is_indoors, *(is_indoors * one for one in placed))


def sector_gain(
    azimuth_deg: Array, depression_deg: Array, tilt_deg: Any, rows: Any, columns: Any = 1
) -> Array:
    """A sub-array of elements of 8 dBi and 65 degrees, half a wavelength apart."""
    azimuth_deg = azimuth_deg - 360 * np.rint(azimuth_deg / 360)
    element_db = 8 - np.minimum(12 * (depression_deg**2 + azimuth_deg**2) / 65**2, 30)
    depression = np.radians(depression_deg)
    beam = np.sin(np.radians(tilt_deg)).astype(depression.dtype)
    gain = np.exp(element_db * (math.log(10) / 10)) * _line_gain(np.sin(depression) - beam, rows)
    if np.count_nonzero(columns > 1):
        gain = gain * _line_gain(np.cos(depression) * np.sin(np.radians(azimuth_deg)), columns)
    return gain


def _line_gain(off_beam: Array, elements: Any) -> Array:
    """The array factor of a line, at this difference in direction cosine from its beam."""
    half_step = np.maximum(abs(off_beam - 2 * np.rint(off_beam / 2)) * (np.pi / 2), 1e-9)
    return (np.sin(elements * half_step) / np.sin(half_step)) ** 2 / elements
