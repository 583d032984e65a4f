"""Propose surfaces: places on walls that a station sees, and that look into its shadow."""

from collections.abc import Callable

import numpy as np

from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.walls import LEAST_COSINE, along_walls

Sight = Callable[[Array, Array], Array]  # whether nothing stands between two (..., 3) places

_APART_M = 10.0
_LIT_WEIGHT = 0.01  # of a point that a station sees, beside one in shadow
_MOST_MOUNTS = 2000
_MOST_POINTS = 2000


def propose(
    walls_m: Array, height_m: float, stations_m: Array, points_m: Array, sees: Sight, count: int
) -> tuple[Array, Array]:
    """Up to `count` positions, (n, 3), and their facings in degrees. The best comes first.

    Each in turn adds most to the sum, over the points, of the strongest free-space amplitude by
    way of a mount (greedy facility location).
    """
    places_m, normals = along_walls(walls_m, height_m)
    in_sight = sees(places_m[:, None], stations_m)
    cosines, amplitudes = _hop(places_m, normals, stations_m)
    first = (amplitudes * in_sight * (cosines > LEAST_COSINE)).max(axis=1, initial=0.0)
    kept = np.argsort(-first, kind="stable")[: min(np.count_nonzero(first), _MOST_MOUNTS)]
    if not len(kept):
        raise InputError(f"propose: no station sees a wall at propose_height_m = {height_m:g}")
    places_m = places_m[kept]
    normals = normals[kept]
    points_m = points_m[:: 1 + len(points_m) // _MOST_POINTS]
    weights = np.where(sees(points_m[:, None], stations_m).any(axis=1), _LIT_WEIGHT, 1.0)
    second = _hop(places_m, normals, points_m)[1] * sees(places_m[:, None], points_m)
    worth = first[kept, None] * second * weights
    best = np.zeros(len(points_m))
    free = np.ones(len(places_m), bool)
    chosen = list[int]()
    while len(chosen) < count and free.any():
        added = np.maximum(worth - best, 1e-3 * worth).sum(axis=1)  # the floor breaks ties
        chosen.append(one := int(np.where(free, added, -1).argmax()))
        best = np.maximum(best, worth[one])
        free &= np.linalg.norm(places_m - places_m[one], axis=1) >= _APART_M
    return places_m[chosen], np.degrees(np.arctan2(normals[chosen, 1], normals[chosen, 0]))


def _hop(places_m: Array, normals: Array, ends_m: Array) -> tuple[Array, Array]:
    """(mounts, ends) each: the cosine of the angle from the normal, and the hop's amplitude."""
    ways_m = ends_m - places_m[:, None]
    lengths_m = np.linalg.norm(ways_m, axis=2) + 1e-9
    cosines = ((ways_m * normals[:, None]).sum(axis=2) / lengths_m).clip(min=0)
    return cosines, np.sqrt(cosines) / np.maximum(lengths_m, _APART_M)
