"""Geometry for making a path map: choosing its grid points, and which paths to keep.

The centre of the map is at x = y = 0 here.
"""

from collections.abc import Callable

import numpy as np

from rissim.channel.antennas import CosinePattern, SectorPattern
from rissim.errors import InputError
from rissim.io.path_map import Rays, are_sectors
from rissim.mobility.street_graph import StreetGraph
from rissim.model.arrays import Array
from rissim.tracing.site import Site

_DETOUR = 1.5  # connectivity is tested in a square this many times as wide as the map
_FAINTEST, _FAINTEST_SHARE = 10 ** (-170 / 20), 10 ** (-60 / 20)  # amplitude floors


def walls_m(triangles_m: Array, height_m: float, side_m: float) -> Array:
    """Wall segments (G, 2, 2): where the (F, 3, 3) triangles cut the plane at this height."""
    starts_m = triangles_m
    ends_m = np.roll(triangles_m, 1, axis=1)
    above_m = starts_m[..., 2] - height_m
    cut = (above_m > 0) != np.roll(above_m > 0, 1, axis=1)  # two edges of a triangle, or none
    share = above_m[cut] / (starts_m[cut][:, 2] - ends_m[cut][:, 2])
    cuts_m = starts_m[cut] + share[:, None] * (ends_m[cut] - starts_m[cut])
    return within(cuts_m[:, :2].reshape(-1, 2, 2), _DETOUR * side_m / 2)


def within(segments_m: Array, half_side_m: float) -> Array:
    """The segments whose bounding box meets a square around the origin."""
    meets = (segments_m.min(axis=1) <= half_side_m) & (segments_m.max(axis=1) >= -half_side_m)
    return segments_m[meets.all(axis=1)]


def street_points_m(site: Site, walls_m: Array, open_air: Callable[[Array], Array]) -> Array:
    """(P, 3): the connected outdoor grid points, which leaves out closed courtyards."""
    steps = int(_DETOUR * site.side_m / 2 / site.spacing_m)
    line_m = site.spacing_m * np.arange(-steps, steps + 1)
    grid_m = np.stack(np.meshgrid(line_m, line_m, site.user_height_m), axis=-1).reshape(-1, 3)
    points_m = grid_m[open_air(grid_m)]
    inside = abs(points_m[:, :2]).max(axis=1) <= site.side_m / 2 + 1e-9
    if not inside.any():
        raise InputError("side_m: no point of the square has open sky above it")
    components = StreetGraph(points_m[:, :2], site.spacing_m, walls_m).components
    return points_m[inside & (components == np.bincount(components[inside]).argmax())]


def strongest(rays: Rays, site: Site, facing_deg: Array | float | None) -> Rays:
    """The `site.paths` strongest paths of each link, allowing for a surface's `facing_deg`."""
    amplitudes = abs(rays.gain)
    if facing_deg is not None:
        facing = np.radians(facing_deg)
        cosines = rays.departure[..., 0] * np.cos(facing) + rays.departure[..., 1] * np.sin(facing)
        amplitudes = amplitudes * np.sqrt(np.where(cosines > 0, cosines, 0))
    order = np.argsort(-amplitudes, axis=1, kind="stable")[:, : site.paths]
    amplitudes = np.take_along_axis(amplitudes, order, axis=1)
    link, rank = np.nonzero(amplitudes > np.maximum(_FAINTEST, _FAINTEST_SHARE * amplitudes[:, :1]))
    kept = no_rays(len(order), site.paths)
    for target, part in zip(kept, rays, strict=True):
        target[link, rank] = part[link, order[link, rank]]
    return kept


def owners(hops: Rays, site: Site) -> Array:
    """(L,): each surface's station, from the (C, L, W) paths between them.

    Unless the site names one, it is the one that puts most power on its front; or else the nearest.
    """
    stations_m = np.array([station.position_m for station in site.bs])
    powers = abs(hops.gain).astype(float) ** 2
    for cell in np.flatnonzero(are_sectors(stations_m)):
        # One element's pattern: the tilt and the column are not chosen until a run.
        powers[cell] *= SectorPattern(site.bs[cell].facing_deg, 0, 1).gain(hops.departure[cell])
    cells = []
    for number, surface in enumerate(site.ris):
        front = CosinePattern(surface.facing_deg, 0.5).gain(hops.arrival[:, number])
        distances_m = np.linalg.norm(stations_m - surface.position_m, axis=1)
        best = np.lexsort((distances_m, -(powers[:, number] * front).sum(axis=1)))[0]
        cells.append(best if surface.cell is None else surface.cell)
    return np.array(cells, int)


def no_rays(links: int, paths: int) -> Rays:
    directions = (np.zeros((links, paths, 3), np.float32) for _ in range(2))
    shape = links, paths
    return Rays(np.zeros(shape, np.complex64), np.zeros(shape, np.float32), *directions)


def compact(rays: Rays) -> Rays:
    """Round the paths, with errors below -60 dB and 0.03 degrees, to halve the compressed file."""
    return Rays(
        _rounded(rays.gain.real) + 1j * _rounded(rays.gain.imag),
        _rounded(rays.delay_s),
        rays.departure.astype(np.float16),
        rays.arrival.astype(np.float16),
    )


def _rounded(values: Array) -> Array:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2**12) / 2**12, exponents)
