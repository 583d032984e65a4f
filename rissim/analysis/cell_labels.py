"""Where a picture puts its cells' labels, so that none covers another."""

import numpy as np

from rissim.model.arrays import Array
from rissim.scenario.stations import Stations

_DIGIT_WIDTH, _MARGIN, _LINE_HEIGHT = 0.7, 0.5, 1.1  # of bold text, in units of its size
_MOST_STEPS = 12  # of half a label each
_MOST_NAMED, _LONGEST_NAME = 12, 12


def short_names(stations: Stations) -> list[str]:
    """The cells' names if they have any, and these fit in a picture. Otherwise empty."""
    names = [row.name for row in stations.rows]
    is_named = names != [str(cell) for cell in range(len(names))]
    fits = len(names) <= _MOST_NAMED and max(map(len, names)) <= _LONGEST_NAME
    return names if is_named and fits else []


def sector_bearings_deg(stations: Stations) -> Array:
    """(C,): where each sector points, and NaN for a cell that is no sector."""
    return np.where(stations.is_sector, stations.bearings_deg, np.nan)


def label_ways(sectors_deg: Array) -> Array:
    """(C, 2): unit vectors from station to number, along a sector or else upwards."""
    angles = np.radians(np.nan_to_num(sectors_deg, nan=90))
    return np.c_[np.cos(angles), np.sin(angles)]


def spread_labels(
    wanted_m: Array, marks_m: Array, font_m: float, reach_m: float, characters: int = 0
) -> Array:
    """(C, 2): the wanted centres, except that a number which covers an earlier one is moved.

    It goes to the nearest place within `reach_m` that is clear of all numbers and `marks_m`.
    `characters` is the length of the longest label, if the labels are not the cells' numbers.
    """
    digits = characters or len(str(len(wanted_m) - 1))
    size_m = font_m * np.array([_DIGIT_WIDTH * digits + _MARGIN, _LINE_HEIGHT])
    steps = np.arange(_MOST_STEPS, -_MOST_STEPS - 1, -1)
    moves_m = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) * size_m / 2
    moves_m = moves_m[np.argsort(np.hypot(*moves_m.T), kind="stable")]

    def are_clear(places_m: Array, taken_m: Array) -> Array:
        return (abs(places_m[:, None] - taken_m) > 0.99 * size_m).any(axis=2).all(axis=1)

    labels_m = wanted_m.copy()
    for cell, at_m in enumerate(wanted_m):
        if are_clear(at_m[None], labels_m[:cell])[0]:
            continue
        tried_m = at_m + moves_m
        is_inside = (abs(tried_m) + size_m / 2 <= reach_m).all(axis=1)
        is_free = is_inside & are_clear(tried_m, np.r_[labels_m, marks_m])
        if is_free.any():
            labels_m[cell] = tried_m[is_free.argmax()]
    return labels_m
