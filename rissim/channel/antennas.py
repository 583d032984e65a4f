"""Antenna arrays: where their elements are, their pattern, and their response to a wave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from rissim.channel.tr38901 import sector_gain
from rissim.model.arrays import Array


@dataclass(frozen=True, eq=False)
class SectorPattern:
    """A tilted column of TR 38.901's elements. The fields may be arrays, for many at once."""

    bearing_deg: Any
    tilt_deg: Any
    rows: Any
    min_ground_m: float = 0.0  # shorter ground distances count as this, as in the path loss

    def gain(self, vectors: Array) -> Array:
        """The power gain along (..., 3) vectors."""
        x, y, z = np.moveaxis(vectors.astype(float, copy=False), -1, 0)
        azimuth_deg = np.degrees(np.arctan2(y, x)) - self.bearing_deg
        depression = np.arctan2(-z, np.maximum(np.hypot(x, y), self.min_ground_m))
        return sector_gain(azimuth_deg, np.degrees(depression), self.tilt_deg, self.rows)


@dataclass(frozen=True, eq=False)
class CosinePattern:
    """A surface's element: its aperture as seen from a direction, and nothing behind."""

    facing_deg: Any  # may be an array, for many at once
    spacing_wavelengths: float

    def gain(self, directions: Array) -> Array:
        """The power gain along (..., 3) unit vectors."""
        facing = np.radians(self.facing_deg)
        cosines = directions[..., 0] * np.cos(facing) + directions[..., 1] * np.sin(facing)
        return 4 * np.pi * self.spacing_wavelengths**2 * np.where(cosines > 1e-12, cosines, 0.0)


@dataclass(frozen=True, eq=False)
class AntennaArray:
    """N elements of one pattern and one polarisation."""

    offsets_wavelengths: Array  # (N, 3): from the array's reference point
    pattern: SectorPattern | CosinePattern | None = None  # None: isotropic

    @classmethod
    def line(cls, antennas: int, facing_deg: float, pattern: SectorPattern | None) -> Self:
        """A station's antennas: level, half a wavelength apart, and across the way it faces."""
        return cls(np.outer(np.arange(antennas) / 2, _leftward(facing_deg)), pattern)

    @classmethod
    def panel(
        cls, cells: tuple[Array, Array], facing_deg: float, pattern: CosinePattern | None
    ) -> Self:
        """An upright surface. `cells` are how far up and how far left its elements are."""
        up, left = cells
        return cls(np.outer(left, _leftward(facing_deg)) + np.outer(up, [0, 0, 1]), pattern)

    @cached_property
    def centred_wavelengths(self) -> Array:
        """(N, 3): the offsets from the array's centre."""
        return self.offsets_wavelengths - self.offsets_wavelengths.mean(axis=0)

    def gain(self, directions: Array) -> Array | float:
        """One element's power gain along (..., 3) unit vectors."""
        return self.pattern.gain(directions) if self.pattern else 1.0


@dataclass(frozen=True)
class LineOfSight:
    """Coefficients of modulus 1, for plane waves or, in the near field, spherical ones.

    A vector starts at its array's reference point, or in the near field at its centre.
    """

    wavelength_m: float
    near_field: bool

    def response(self, array: AntennaArray, vectors_m: Array) -> Array:
        """(n, N): from each element to the ends of (n, 3) vectors."""
        return self.responses([array], vectors_m[:, None])

    def responses(self, arrays: Sequence[AntennaArray], vectors_m: Array) -> Array:
        """Those of A arrays side by side, for (n, A, 3) vectors."""
        if self.near_field:
            vectors = vectors_m / self.wavelength_m
            paths = [
                lengths(vectors[:, [number]] - array.centred_wavelengths)
                for number, array in enumerate(arrays)
            ]
        else:
            delays = lengths(vectors_m) / self.wavelength_m % 1
            directions = unit_vectors(vectors_m)
            paths = [
                delays[:, number, None] - directions[:, number] @ array.offsets_wavelengths.T
                for number, array in enumerate(arrays)
            ]
        return np.exp(-2j * np.pi * np.hstack(paths))

    def between(self, sender: AntennaArray, receiver: AntennaArray, vector_m: Array) -> Array:
        """(receiver's elements, sender's elements), for the vector from the sender."""
        if self.near_field:
            return self.response(
                sender, vector_m + self.wavelength_m * receiver.centred_wavelengths
            )
        arriving = receiver.offsets_wavelengths @ unit_vectors(vector_m)
        return np.exp(-2j * np.pi * arriving)[:, None] * self.response(sender, vector_m[None])


def square_grid(elements: int) -> tuple[Array, Array]:
    """Each element's row and column in the statistical models, filled row by row."""
    return np.divmod(np.arange(elements), math.ceil(math.sqrt(elements)))


def lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def unit_vectors(vectors: Array) -> Array:
    return vectors / np.maximum(lengths(vectors), 1e-9)[..., None]


def _leftward(facing_deg: float) -> Array:
    facing = math.radians(facing_deg)
    return np.array([-math.sin(facing), math.cos(facing), 0.0])
