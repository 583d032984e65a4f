"""The graph of walkable grid points, with shortest paths between them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from rissim.model.arrays import Array


class StreetGraph:
    """Neighbouring points are joined, unless a wall is between them.

    Args:
        points_m: (P, 2).
        spacing_m: The grid's step.
        walls_m: (G, 2, 2), the ends of each piece of wall.
    """

    def __init__(self, points_m: Array, spacing_m: float, walls_m: Array) -> None:
        self.points_m = points_m
        self._tree = KDTree(points_m)
        pairs = self._tree.query_pairs(1.45 * spacing_m, output_type="ndarray")
        ends_m = points_m[pairs]
        lengths_m = np.linalg.norm(ends_m[:, 0] - ends_m[:, 1], axis=1)
        # A diagonal edge needs all four corners of its cell: a missing one may be a building.
        corners = self._tree.query_ball_point(ends_m.mean(1), 0.75 * spacing_m, return_length=True)
        passable = ((lengths_m < 1.2 * spacing_m) | (corners >= 4)) & ~_crossed(ends_m, walls_m)
        self._graph = coo_array(
            (lengths_m[passable], tuple(pairs[passable].T.astype(np.int32))), (len(points_m),) * 2
        ).tocsr()
        # (P,) component labels.
        self.components = connected_components(self._graph, directed=False)[1]

    def nearest(self, position_m: tuple[float, float]) -> int:
        return int(self._tree.query(position_m)[1])

    def way(self, start: int, goal: int) -> Array:
        """The shortest path, as (n, 2) positions with both ends, between two connected points."""
        towards_goal = dijkstra(self._graph, False, goal, return_predecessors=True)[1]
        steps = [start]
        while steps[-1] != goal:
            steps.append(towards_goal[steps[-1]])
        return self.points_m[steps]


def _crossed(steps_m: Array, walls_m: Array) -> Array:
    """Which of the (E, 2, 2) graph edges cross a wall."""
    crossed = np.zeros(len(steps_m), bool)
    if not (len(steps_m) and len(walls_m)):
        return crossed
    reach_m = (_lengths_m(walls_m) + _lengths_m(steps_m).max()) / 2
    middles = KDTree(steps_m.mean(1))
    for wall_m, radius_m in zip(walls_m, reach_m, strict=True):
        if near := middles.query_ball_point(wall_m.mean(0), radius_m):
            crossed[near] |= _straddles(steps_m[near], wall_m) & _straddles(wall_m, steps_m[near])
    return crossed


def _lengths_m(segments_m: Array) -> Array:
    return np.linalg.norm(segments_m[:, 1] - segments_m[:, 0], axis=1)


def _straddles(segment_m: Array, line_m: Array) -> Array:
    """Whether a segment's ends are on opposite sides of a line, or exactly one is on it."""
    along = np.diff(line_m, axis=-2)
    offsets = segment_m - line_m[..., :1, :]
    sides = np.sign(along[..., 0] * offsets[..., 1] - along[..., 1] * offsets[..., 0])
    return sides[..., 0] != sides[..., 1]
