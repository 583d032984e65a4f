"""Read a path map: ray-traced multipath from each site to a grid of user positions.

A site is a base station or a surface. docs/sites.md gives the file format.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rissim.errors import InputError
from rissim.io.array_files import ArrayFile, open_arrays
from rissim.model.arrays import Array, frozen

ONE_STATION, SEVERAL_STATIONS = 1, 2  # the values of `format_version`
MOST_STATIONS = 200
MOST_SURFACES = 256
MOST_NUMBERS = 2**27
MOST_SEGMENTS = 100_000
_WIDEST_GUESS_M = 10.0  # caps the grid spacing inferred when the file has no `spacing_m`

# Axes: S sites, P points, L surfaces, W paths to a point, H BS-RIS paths, G wall segments.
_NEEDED = {
    "format_version": "",
    "carrier_hz": "",
    "sites_m": "S3",
    "facing_deg": "S",
    "points_m": "P3",
    "gain": "PSW",
    "delay_s": "PSW",
    "departure": "PSW3",
    "arrival": "PSW3",
    "hop_gain": "LH",
    "hop_delay_s": "LH",
    "hop_departure": "LH3",
    "hop_arrival": "LH3",
}
_OF_A_NETWORK = {"surface_cell": "L"}
_OPTIONAL = {"spacing_m": "", "outlines_m": "G22"}
_AXES = {"S": "sites", "P": "points", "L": "surfaces", "W": "paths", "H": "paths", "G": "segments"}


class Rays(NamedTuple):
    """Multipath components, along the last axis of `gain`. Unused entries have zero gain."""

    gain: Array
    delay_s: Array
    departure: Array  # unit vectors, each pointing away from its own end
    arrival: Array

    def at(self, index: Any) -> "Rays":
        return Rays(*(part[index] for part in self))


@dataclass(frozen=True, eq=False)
class MapLayout:
    """The geometry of a path map: its sites, user positions and walls, without the paths."""

    path: Path
    carrier_hz: float
    sites_m: Array  # (C + L, 3), the base stations first
    facing_deg: Array  # (C + L,)
    surface_cell: Array  # (L,): the station that each surface belongs to
    points_m: Array  # (P, 3)
    outlines_m: Array  # (G, 2, 2): the ends of each piece of wall
    credit: str
    stated_spacing_m: float | None

    @property
    def cell_count(self) -> int:
        return len(self.sites_m) - len(self.surface_cell)

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points_m[:, :2])

    @cached_property
    def spacing_m(self) -> float:
        if self.stated_spacing_m:
            return self.stated_spacing_m
        gaps_m = self.tree.query(self.points_m[:, :2], [2])[0]
        return min(float(np.median(gaps_m)), _WIDEST_GUESS_M)

    def check_on_map(self, position_m: Any, who: str) -> float:
        """The distance to the nearest map point. Above one grid spacing, raise an error naming
        `who`.
        """
        distance_m, nearest = self.tree.query(position_m)
        if distance_m > self.spacing_m * (1 + 1e-6):
            x_m, y_m, _ = self.points_m[nearest]
            raise InputError(
                f"{who} is off the map at ({position_m[0]:.6g}, {position_m[1]:.6g}). The nearest "
                f"point of {self.path.name} is ({x_m:.6g}, {y_m:.6g}), {distance_m:.1f} m away; "
                f"the limit is {self.spacing_m:.3g} m."
            )
        return distance_m


def are_sectors(stations_m: Array) -> Array:
    """(C,): whether each station shares its x and y with another."""
    return on_one_mast(stations_m).sum(axis=1) > 1


def on_one_mast(stations_m: Array) -> Array:
    """(C, C): whether two stations have the same x and y."""
    return abs(stations_m[:, None, :2] - stations_m[:, :2]).max(axis=2) <= 1e-3


def read_layout(path: str | Path) -> MapLayout:
    return _layout(Path(path), _stamp(Path(path)))


def read_rays(path: str | Path) -> tuple[Rays, Rays]:
    """The site-to-point paths, shape (P, C + L, W), and each surface's from its station, (L, W)."""
    return _rays(Path(path), _stamp(Path(path)))


def _stamp(path: Path) -> tuple[int, ...]:
    """A cache key that changes whenever the file is rewritten."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(maxsize=4)
def _layout(path: Path, stamp: tuple[int, ...]) -> MapLayout:
    with open_arrays(path) as file:
        cells, surfaces = _check_shapes(file)
        has = file.shapes.keys()
        layout = MapLayout(
            path,
            carrier_hz=float(_real(file, "carrier_hz", 5e8, 1e11)),
            sites_m=_real(file, "sites_m", -5e4, 5e4),
            facing_deg=_real(file, "facing_deg", -720, 720),
            surface_cell=_owners(file, cells) if cells > 1 else frozen(np.zeros(surfaces, int)),
            points_m=_real(file, "points_m", -5e4, 5e4),
            outlines_m=_real(file, "outlines_m", -1e6, 1e6)
            if "outlines_m" in has
            else np.zeros((0, 2, 2)),
            credit=file.text("credit") if file.shapes.get("credit") == () else "",
            stated_spacing_m=float(_real(file, "spacing_m", 1e-3, 1e3))
            if "spacing_m" in has
            else None,
        )
    if cells == 1 and abs(layout.sites_m[0, :2]).max() > 1e-3:
        raise InputError(f"{path}: sites_m must start with the base station, at x = y = 0")
    if len(np.unique(layout.points_m[:, :2], axis=0)) < len(layout.points_m):
        raise InputError(f"{path}: points_m has two points at the same x and y")
    return layout


@lru_cache(maxsize=1)
def _rays(path: Path, stamp: tuple[int, ...]) -> tuple[Rays, Rays]:
    with open_arrays(path) as file:
        _check_shapes(file)
        return _checked_rays(file, ""), _checked_rays(file, "hop_")


def _check_shapes(file: ArrayFile) -> tuple[int, int]:
    """Gives the numbers of stations and of surfaces."""
    is_network = False
    if file.shapes.get("format_version") == ():
        version = file.numbers("format_version")
        if version not in (ONE_STATION, SEVERAL_STATIONS):
            raise InputError(f"{file.path}: format_version is {version}; this rissim reads 1 and 2")
        is_network = version == SEVERAL_STATIONS
    needed = (_OF_A_NETWORK if is_network else {}) | _NEEDED
    if missing := [name for name in needed if name not in file.shapes]:
        raise InputError(f"{file.path}: is not a whole path map; it lacks {', '.join(missing)}")
    present = {name: axes for name, axes in (needed | _OPTIONAL).items() if name in file.shapes}
    file.check_size(present, MOST_NUMBERS)
    sizes = {"2": 2, "3": 3}
    for name, axes in present.items():
        found = file.shapes[name]
        if len(found) == len(axes):
            sizes = dict(zip(axes, found, strict=True)) | sizes
        if "S" in sizes and not is_network:
            sizes["L"] = sizes["S"] - 1
        if found != tuple(sizes.get(axis) for axis in axes):
            wanted = ", ".join(str(sizes.get(axis) or _AXES[axis]) for axis in axes)
            raise InputError(f"{file.path}: {name} has shape {found}, expected ({wanted})")
    cells = sizes["S"] - sizes["L"]
    most_sites = MOST_SURFACES + 1
    if is_network:
        most_sites = MOST_SURFACES + MOST_STATIONS
        if not 2 <= cells <= MOST_STATIONS or sizes["L"] > MOST_SURFACES:
            raise InputError(
                f"{file.path}: has {sizes['S']} in sites_m and {sizes['L']} in surface_cell; "
                f"format_version 2 is for 2 to {MOST_STATIONS} stations, and up to "
                f"{MOST_SURFACES} surfaces"
            )
    limits = ("sites_m", "S", most_sites), ("points_m", "P", 10**6), ("gain", "W", 1024)
    for name, axis, most in limits:
        if not 1 <= sizes[axis] <= most:
            raise InputError(
                f"{file.path}: {name} has {sizes[axis]} {_AXES[axis]}; a map has 1 to {most:,}"
            )
    if sizes["H"] > 1024 or sizes.get("G", 0) > MOST_SEGMENTS:
        raise InputError(
            f"{file.path}: the limits are 1,024 paths in hop_gain, and {MOST_SEGMENTS:,} segments "
            "in outlines_m"
        )
    return cells, sizes["L"]


def _owners(file: ArrayFile, cells: int) -> Array:
    owners = _real(file, "surface_cell", 0, cells - 1)
    if (owners % 1).any():
        raise InputError(f"{file.path}: surface_cell must hold whole numbers")
    return frozen(owners.astype(int))


def _real(file: ArrayFile, name: str, least: float, most: float, kind: type = float) -> Array:
    array = file.numbers(name)
    if array.dtype.kind != "c":
        with np.errstate(over="ignore", invalid="ignore"):
            array = array.astype(kind)
        if ((array >= least) & (array <= most)).all():
            return frozen(array)
    raise InputError(f"{file.path}: {name} must hold real numbers from {least:g} to {most:g}")


def _checked_rays(file: ArrayFile, prefix: str) -> Rays:
    gain = file.numbers(f"{prefix}gain")
    with np.errstate(over="ignore", invalid="ignore"):
        if not (abs(gain) <= 1).all():
            raise InputError(f"{file.path}: {prefix}gain must hold finite amplitudes of at most 1")
    used = gain != 0
    directions = []
    for name in (f"{prefix}departure", f"{prefix}arrival"):
        directions.append(_real(file, name, -1.01, 1.01, np.float32))
        if (abs(np.linalg.norm(directions[-1][used], axis=-1) - 1) > 0.01).any():
            raise InputError(f"{file.path}: {name} must hold unit vectors")
    delay_s = _real(file, f"{prefix}delay_s", -1, 1)  # Sionna pads with -1
    if delay_s[used].min(initial=math.inf) < 1e-12:
        raise InputError(f"{file.path}: {prefix}delay_s must be above 0 for each path with a gain")
    return Rays(frozen(gain.astype(np.complex64)), delay_s, *directions)
