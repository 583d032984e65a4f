"""A band of F sub-bands. See docs/wideband.md.

Channels, beams and SINRs gain a leading axis F, and formulas broadcast over it. An array without
that axis is the same in every sub-band. Powers are scaled to the whole band: a sub-band's is
multiplied by F, as is its noise, so that the flat channel's formulas hold in each.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rissim.model.arrays import Array, frozen

MOST_SUBBANDS = 64


@dataclass(frozen=True, eq=False)
class Subbands:
    """A problem's channels in each of its F sub-bands, from the lowest frequency to the highest.

    Attributes:
        direct: (F, K, M).
        bs_ris: (F, Q, M).
        ris_user: (F, K, Q).
    """

    direct: Array
    bs_ris: Array
    ris_user: Array

    @cached_property
    def _middle(self) -> tuple[Array, Array, Array]:
        middle = len(self.direct) // 2
        return self.direct[middle], self.bs_ris[middle], self.ris_user[middle]


def in_each_subband(array: Array, count: int) -> Array:
    """A read-only (F, rows, columns) view of one matrix, or of F."""
    return frozen(array) if array.ndim == 3 else np.broadcast_to(array, (count, *array.shape))


def centre_offsets_hz(bandwidth_hz: float, count: int) -> Array:
    """(F,): each sub-band's centre, from the carrier."""
    return (np.arange(count) - (count - 1) / 2) * bandwidth_hz / count


def band_mean(values: Array, flat_axes: int = 1) -> Array:
    """The mean over the sub-bands, of values that have `flat_axes` axes in each."""
    return values.mean(axis=0) if values.ndim > flat_axes else values


def side_by_side(channels: Array, flat_axes: int = 2) -> Array:
    """From (F, ..., M) to (..., F M), as if each sub-band had antennas of its own."""
    if channels.ndim == flat_axes:
        return channels
    moved = np.moveaxis(channels, 0, -2)
    return moved.reshape(*moved.shape[:-2], len(channels) * channels.shape[-1])


def by_subband(channels: Array, count: int) -> Array:
    """The inverse of `side_by_side`."""
    if count == 1:
        return channels
    split = channels.reshape(*channels.shape[:-1], count, channels.shape[-1] // count)
    return np.ascontiguousarray(np.moveaxis(split, -2, 0))


def effective_sinr(sinr: Array, used: Any, gap: Any = 1.0) -> Array:
    """(K,): the flat SINR with the capacity of the (F, K) `sinr`, over the sub-bands `used`.

    This is the capacity effective SINR mapping of Brueninghaus et al., PIMRC 2005.
    """
    counts = np.broadcast_to(used, sinr.shape).sum(axis=0)
    return gap * np.expm1(np.log1p(sinr / gap).sum(axis=0) / np.maximum(counts, 1))
