"""Antenna arrays: where their elements are, and how they respond to a wave."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rissim.channel.elements import grid
from rissim.channel.steering import directions
from rissim.model.arrays import Array


@dataclass(frozen=True, eq=False)
class AntennaArray:
    offsets_wavelengths: Array  # (N, 3): of each element from the array's reference point

    @classmethod
    def line(cls, antennas: int, facing_deg: float) -> Self:
        """A station's antennas: level, half a wavelength apart, and across the way it faces."""
        facing = math.radians(facing_deg)
        return cls(np.outer(np.arange(antennas) / 2, [-math.sin(facing), math.cos(facing), 0]))

    @classmethod
    def panel(cls, elements: int, facing_deg: float, spacing_wavelengths: float) -> Self:
        """A surface's elements: an upright, nearly square grid."""
        facing = math.radians(facing_deg)
        row, column = grid(elements)
        steps = np.c_[math.sin(facing) * column, -math.cos(facing) * column, row]
        return cls(spacing_wavelengths * steps)

    def response(self, vectors_m: Array, wavelength_m: float, near_field: bool) -> Array:
        """(n, N): the line-of-sight coefficients from each element to the ends of (n, 3) vectors.

        They have modulus 1. In the far field a wave is plane. In the near field each element has
        its own distance, and the vectors start at the array's centre.
        """
        if near_field:
            centred = self.offsets_wavelengths - self.offsets_wavelengths.mean(axis=0)
            lengths = np.linalg.norm(vectors_m[:, None] / wavelength_m - centred, axis=-1)
        else:
            unit_vectors, lengths_m = directions(vectors_m)
            lengths = (lengths_m / wavelength_m % 1)[:, None]
            lengths = lengths - unit_vectors @ self.offsets_wavelengths.T
        return np.exp(-2j * np.pi * lengths)
