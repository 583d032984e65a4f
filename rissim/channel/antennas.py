"""Antenna arrays: where their elements are, their pattern, and their response to a wave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rissim.channel.tr38901 import sector_gain
from rissim.model.arrays import Array

_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class SectorPattern:
    """A tilted sub-array of TR 38.901's elements. The fields may be arrays, for many at once."""

    bearing_deg: Any
    tilt_deg: Any
    rows: Any
    min_ground_m: float = 0.0  # shorter ground distances count as this, as in the path loss
    columns: Any = 1

    def gain(self, vectors: Array) -> Array:
        """The power gain along (..., 3) vectors."""
        x, y, z = np.moveaxis(vectors.astype(float, copy=False), -1, 0)
        depression = np.arctan2(-z, np.maximum(np.hypot(x, y), self.min_ground_m))
        return self.gain_at(np.degrees(np.arctan2(y, x)), np.degrees(depression))

    def gain_at(self, azimuth_deg: Array, depression_deg: Array) -> Array:
        off_axis_deg = azimuth_deg - self.bearing_deg
        return sector_gain(off_axis_deg, depression_deg, self.tilt_deg, self.rows, self.columns)


@dataclass(frozen=True, eq=False)
class CosinePattern:
    """A surface's element: its aperture as seen from a direction, and nothing behind."""

    facing_deg: Any  # may be an array, for many at once
    spacing_wavelengths: float

    def gain(self, directions: Array) -> Array:
        """The power gain along (..., 3) unit vectors."""
        facing = np.radians(self.facing_deg)
        cosines = directions[..., 0] * np.cos(facing) + directions[..., 1] * np.sin(facing)
        return self._aperture_gain(cosines)

    def gain_at(self, azimuth_deg: Array, depression_deg: Array) -> Array:
        off_axis = np.radians(azimuth_deg - self.facing_deg)
        return self._aperture_gain(np.cos(off_axis) * np.cos(np.radians(depression_deg)))

    def _aperture_gain(self, cosines: Array) -> Array:
        return 4 * np.pi * self.spacing_wavelengths**2 * np.where(cosines > 1e-12, cosines, 0.0)


class Grid(NamedTuple):
    """Places in rows and columns, which an array fills row by row."""

    rows: int
    columns: int
    row_step_wavelengths: Array  # (3,)
    column_step_wavelengths: Array


@dataclass(frozen=True, eq=False)
class AntennaArray:
    """N elements of one pattern. Elements of each polarisation slant alternate."""

    offsets_wavelengths: Array  # (N, 3): from the array's reference point
    pattern: SectorPattern | CosinePattern | None = None  # None: isotropic
    slants_deg: tuple[float, ...] = (0.0,)  # from the vertical
    grid: Grid | None = None

    @classmethod
    def on_grid(
        cls,
        grid: Grid,
        pattern: SectorPattern | CosinePattern | None,
        slants_deg: tuple[float, ...] = (0.0,),
        places: int | None = None,
    ) -> Self:
        """With each slant at each of the grid's first `places`. Default: at all."""
        row, column = np.divmod(np.arange(places or grid.rows * grid.columns), grid.columns)
        offsets = np.outer(row, grid.row_step_wavelengths)
        offsets += np.outer(column, grid.column_step_wavelengths)
        return cls(offsets.repeat(len(slants_deg), axis=0), pattern, slants_deg, grid)

    @classmethod
    def station(
        cls, shape: tuple[int, int, int], facing_deg: float, pattern: SectorPattern | None
    ) -> Self:
        """Upright, with rows upwards and columns leftwards. Two polarisations are at +-45 degrees.

        All elements are half a wavelength apart, so antennas are as far apart as their sub-arrays.
        """
        rows, columns, polarisations = shape
        height, width = (pattern.rows, pattern.columns) if pattern else (1, 1)
        grid = Grid(rows, columns, _UP * height / 2, _leftward(facing_deg) * width / 2)
        return cls.on_grid(grid, pattern, (45.0, -45.0) if polarisations == 2 else (0.0,))

    @classmethod
    def handset(cls, antennas: int, facing_deg: float) -> Self:
        """A level line. An even number of antennas forms vertical and horizontal pairs."""
        slants_deg = (0.0,) if antennas % 2 else (0.0, 90.0)
        grid = Grid(1, antennas // len(slants_deg), _UP / 2, _leftward(facing_deg) / 2)
        return cls.on_grid(grid, None, slants_deg)

    @classmethod
    def surface(
        cls, elements: int, spacing: float, facing_deg: float, pattern: CosinePattern | None
    ) -> Self:
        """As the statistical models arrange one: row by row from the bottom, and rightwards."""
        columns = math.ceil(math.sqrt(elements))
        rows = math.ceil(elements / columns)
        grid = Grid(rows, columns, spacing * _UP, -spacing * _leftward(facing_deg))
        return cls.on_grid(grid, pattern, places=elements)

    @classmethod
    def panel(
        cls, cells: tuple[Array, Array], facing_deg: float, pattern: CosinePattern | None
    ) -> Self:
        """An upright surface. `cells` are how far up and how far left its elements are."""
        up, left = cells
        return cls(np.outer(left, _leftward(facing_deg)) + np.outer(up, _UP), pattern)

    @cached_property
    def slants_rad(self) -> Array:
        return np.radians(self.slants_deg)

    @cached_property
    def slant_fields(self) -> Array:
        """(slants, 2): the vertical and the horizontal part of each one's field."""
        return np.array([np.cos(self.slants_rad), np.sin(self.slants_rad)]).T

    @cached_property
    def vertical_share(self) -> float:
        """Of the power, over all its slants."""
        return float(np.mean(np.cos(self.slants_rad) ** 2))

    @cached_property
    def slant_numbers(self) -> Array:
        """(N,): which of the slants each element has."""
        return np.arange(len(self.offsets_wavelengths)) % len(self.slants_deg)

    @cached_property
    def vertical_amplitudes(self) -> Array:
        """(N,): the part of each element's field that is vertically polarised."""
        return np.cos(self.slants_rad)[self.slant_numbers]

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


def user_phases(directions: Array, antennas: int) -> Array:
    """(..., R), for waves that travel along (..., 3) unit vectors.

    Without clusters, a user's antennas are half a wavelength apart along the y axis.
    """
    return np.exp(-1j * np.pi * directions[..., 1:2] * np.arange(antennas))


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
