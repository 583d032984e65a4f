"""Places along walls, where a panel or a small cell can hang."""

import numpy as np

from rissim.model.arrays import Array

LEAST_COSINE = 0.15  # a station must not graze a panel's wall
_STEP_M = 3.0
_CLEARANCE_M = 0.3
_SHORTEST_WALL_M = 2.0


def along_walls(walls_m: Array, height_m: float) -> tuple[Array, Array]:
    """Even places just clear of both faces of (G, 2, 2) walls, and their normals: (n, 3) each."""
    places_m = [np.zeros((0, 3))]
    normals = [np.zeros((0, 3))]
    for start_m, end_m in walls_m:
        if (length_m := float(np.hypot(*(end_m - start_m)))) < _SHORTEST_WALL_M:
            continue
        steps = max(int(length_m / _STEP_M), 1)
        (x, y) = (end_m - start_m) / length_m
        on_wall_m = start_m + np.outer((np.arange(steps) + 0.5) / steps, end_m - start_m)
        for normal in np.array([[-y, x, 0], [y, -x, 0]]):
            places_m.append(np.c_[on_wall_m, np.full(steps, height_m)] + _CLEARANCE_M * normal)
            normals.append(np.tile(normal, (steps, 1)))
    return np.vstack(places_m), np.vstack(normals)
