"""Buildings as upright prisms on flat ground, and the lines of sight between them."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from rissim.compiler import long_kernel
from rissim.model.arrays import Array

NO_BUILDING = -1
_LEAST_OVERLAP_M2 = 1.0  # outlines that share less are neighbours, drawn a little carelessly
_LEAST_TILE_M = 10.0
_MOST_TILES_A_SIDE = 2000


class _Tiles(NamedTuple):
    """A square grid. Tile t = row x columns + column holds walls[starts[t] : starts[t + 1]]."""

    corner_m: Array
    side_m: float
    columns: int
    rows: int
    starts: Array
    walls: Array  # (n, 6): x and y of both ends, the height, and the building


class Town:
    """Footprints that overlap, as a tower and its base do, count as one building.

    Attributes:
        footprints: (P,) shapely polygons, in metres from the origin.
        heights_m: (P,).
        walls_m: (G, 2, 2). Each has the inside of its footprint on its left.
        wall_heights_m: (G,).
    """

    def __init__(
        self, shapes: Array, heights_m: Array, origin_deg: tuple[float, ...], credit: str = ""
    ) -> None:
        self.origin_deg = origin_deg
        self.credit = credit
        valid = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
        parts, owners = shapely.get_parts(valid, return_index=True)
        has_area = shapely.area(parts) > 0
        self.footprints = shapely.orient_polygons(parts[has_area])
        self.heights_m = heights_m[owners[has_area]]
        self._tree = shapely.STRtree(self.footprints)
        self._buildings = self._joined_footprints()
        rings, ring_owners = shapely.get_rings(self.footprints, return_index=True)
        corners_m, corner_rings = shapely.get_coordinates(rings, return_index=True)
        is_wall = corner_rings[1:] == corner_rings[:-1]
        self.walls_m = np.stack([corners_m[:-1], corners_m[1:]], axis=1)[is_wall]
        self._wall_footprints = ring_owners[corner_rings[1:][is_wall]]
        self.wall_heights_m = self.heights_m[self._wall_footprints]

    def at(self, places_m: Array) -> tuple[Array, Array]:
        """(n,) each: the building at each place or `NO_BUILDING`, and its height there or 0."""
        places, footprints = self._tree.query(shapely.points(places_m), "within")
        buildings = np.full(len(places_m), NO_BUILDING)
        buildings[places] = self._buildings[footprints]
        heights_m = np.zeros(len(places_m))
        np.maximum.at(heights_m, places, self.heights_m[footprints])
        return buildings, heights_m

    def enclosing(self, points_m: Array) -> Array:
        """(n,): the building that each (x, y, z) is inside, below its roof; or `NO_BUILDING`."""
        buildings, roofs_m = self.at(points_m[:, :2])
        return np.where(points_m[:, 2] < roofs_m, buildings, NO_BUILDING)

    def sees(
        self,
        from_m: Array,
        to_m: Array,
        from_buildings: Array | None = None,
        to_buildings: Array | None = None,
    ) -> Array:
        """(n, J): whether no wall stands between each of (n, 3) points and each of (J, 3).

        The walls of a point's own building, if one is given for it, do not count.
        """
        ends = []
        for points_m, buildings in ((from_m, from_buildings), (to_m, to_buildings)):
            own = np.full(len(points_m), NO_BUILDING) if buildings is None else buildings
            ends.append(np.ascontiguousarray(np.c_[points_m, own], float))
        return _in_sight(self._tiles, *ends)

    def _joined_footprints(self) -> Array:
        """(P,): each footprint's building."""
        first, second = self._tree.query(self.footprints, "intersects")
        first, second = first[first < second], second[first < second]
        shared_m2 = shapely.area(shapely.intersection(*self.footprints[[first, second]]))
        pairs = first[shared_m2 > _LEAST_OVERLAP_M2], second[shared_m2 > _LEAST_OVERLAP_M2]
        graph: Any = coo_array((np.ones(len(pairs[0])), pairs), (len(self.footprints),) * 2)
        return connected_components(graph, directed=False)[1]

    @cached_property
    def _tiles(self) -> _Tiles:
        """Each wall is listed in all tiles that its bounding box meets. They hold a few each."""
        corners_m = np.vstack([self.walls_m.reshape(-1, 2), [0, 0]])
        corner_m = corners_m.min(axis=0) - 1
        extent_m = corners_m.max(axis=0) + 1 - corner_m
        side_m = float(np.sqrt(extent_m.prod() / max(len(self.walls_m), 1)))
        side_m = max(side_m, _LEAST_TILE_M, extent_m.max() / _MOST_TILES_A_SIDE)
        columns, rows = (extent_m // side_m).astype(int) + 1
        first = ((self.walls_m.min(axis=1) - 1e-6 - corner_m) // side_m).astype(int)
        last = ((self.walls_m.max(axis=1) + 1e-6 - corner_m) // side_m).astype(int)
        spans = last - first + 1
        counts = spans.prod(axis=1)
        walls = np.arange(len(counts)).repeat(counts)
        up, across = np.divmod(
            np.arange(len(walls)) - (counts.cumsum() - counts)[walls], spans[walls, 0]
        )
        tiles = (first[walls, 1] + up) * columns + first[walls, 0] + across
        order = tiles.argsort(kind="stable")
        starts = tiles[order].searchsorted(np.arange(rows * columns + 1))
        buildings = self._buildings[self._wall_footprints]
        table = np.c_[self.walls_m.reshape(-1, 4), self.wall_heights_m, buildings]
        return _Tiles(corner_m, side_m, int(columns), int(rows), starts, table[walls[order]])


@long_kernel
def _in_sight(tiles: _Tiles, starts: Array, ends: Array) -> Array:
    """Each line goes through the tiles column by column, and stops at the first wall above it."""
    clear = np.ones((len(starts), len(ends)), np.bool_)
    for i in range(len(starts)):
        x, y, z, own = starts[i]
        u = (x - tiles.corner_m[0]) / tiles.side_m  # in tiles
        v = (y - tiles.corner_m[1]) / tiles.side_m
        for j in range(len(ends)):
            dx = ends[j, 0] - x
            dy = ends[j, 1] - y
            du = dx / tiles.side_m
            dv = dy / tiles.side_m
            step = 1 if du >= 0 else -1
            first = int(min(max(u, 0.0), tiles.columns - 1.0))
            last = int(min(max(u + du, 0.0), tiles.columns - 1.0))
            for column in range(first, last + step, step):
                entry = 0.0  # the shares of the line at which it meets this column's sides
                leaving = 1.0
                if du != 0:
                    entry = min(max((column - u) / du, 0.0), 1.0)
                    leaving = min(max((column + 1 - u) / du, 0.0), 1.0)
                low = max(v + min(entry * dv, leaving * dv), 0.0)
                high = min(v + max(entry * dv, leaving * dv), tiles.rows - 1.0)
                for row in range(int(low), int(np.floor(high)) + 1):
                    tile = row * tiles.columns + column
                    for wall in range(tiles.starts[tile], tiles.starts[tile + 1]):
                        ax = tiles.walls[wall, 0] - x
                        ay = tiles.walls[wall, 1] - y
                        bx = tiles.walls[wall, 2] - x
                        by = tiles.walls[wall, 3] - y
                        side_a = dx * ay - dy * ax
                        side_b = dx * by - dy * bx
                        if (side_a > 0) == (side_b > 0):
                            continue
                        share = (ax * by - ay * bx) / (side_b - side_a)
                        is_below = z + share * (ends[j, 2] - z) < tiles.walls[wall, 4]
                        building = tiles.walls[wall, 5]
                        is_own = building == own or building == ends[j, 3]
                        if 0 < share < 1 and is_below and not is_own:
                            clear[i, j] = False
                            break
                    if not clear[i, j]:
                        break
                if not clear[i, j]:
                    break
    return clear
