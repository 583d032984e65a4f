"""From a file of buildings to a `Town`, in metres from an origin."""

import logging
import warnings
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rissim.errors import InputError, ScenarioWarning, from_extra
from rissim.io.buildings import osm
from rissim.io.buildings.footprints import Footprints
from rissim.io.buildings.geojson import read_geojson
from rissim.io.geography import centre_deg, from_crs_deg, project_m
from rissim.model.arrays import Array

if TYPE_CHECKING:
    from rissim.model.town import Town

_log = logging.getLogger(__name__)
MOST_BYTES = 100 * 2**20
_FARTHEST_M = 75e3  # from the origin; a building beyond it is in no area


def is_buildings_file(name: str) -> bool:
    return name.lower().endswith((*osm.SUFFIXES, ".geojson", ".json", ".geojson.gz", ".geojsonl"))


def read_town(path: Path, origin_deg: tuple[float, ...], crs: str, height_m: float) -> "Town":
    """`height_m` stands in for missing heights. An empty origin means the buildings' centre."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if status.st_size > MOST_BYTES:
        raise InputError(
            f"{path}: has {status.st_size / 2**20:,.0f} MB; the limit is {MOST_BYTES // 2**20} MB. "
            "Cut out your district."
        )
    return _town(path, (status.st_mtime_ns, status.st_size), origin_deg, crs, height_m)


@lru_cache(maxsize=2)
def _town(
    path: Path, stamp: tuple[int, int], origin_deg: tuple[float, ...], crs: str, height_m: float
) -> "Town":
    shapely = from_extra("shapely", "geo", "area.buildings")
    from rissim.model.town import Town  # it loads the compiler

    found = osm.read_osm(path) if path.name.lower().endswith(osm.SUFFIXES) else read_geojson(path)
    if not found.shapes:
        raise InputError(f"{path}: holds no outline of a building. {'; '.join(found.sentences())}")
    shapes = np.array(found.shapes, object)
    lon_lat_deg = _in_degrees(found, shapely.get_coordinates(shapes), crs)
    origin_deg = origin_deg or centre_deg(lon_lat_deg)
    corners_m = project_m(lon_lat_deg, origin_deg)
    if (nearest_m := np.hypot(*corners_m.T).min()) > _FARTHEST_M:
        raise InputError(
            f"{path}: its nearest building is {nearest_m / 1e3:,.0f} km from the origin at "
            f"latitude {origin_deg[0]:.4f}, longitude {origin_deg[1]:.4f}. Are the two swapped, "
            "here or in the table of cells? GeoJSON gives the longitude first."
        )
    shapes = shapely.set_coordinates(shapes, corners_m)
    is_near = shapely.distance(shapes, shapely.Point(0, 0)) <= _FARTHEST_M
    for number in np.flatnonzero(~is_near):
        found.remark(f"building {number + 1}", f"left out, over {_FARTHEST_M / 1e3:g} km away")
    heights_m = np.array(found.heights_m)[is_near]
    _report(found, heights_m, height_m, origin_deg)
    heights_m = np.nan_to_num(heights_m, nan=height_m)
    return Town(shapes[is_near], heights_m, origin_deg, found.credit[:300])


def _in_degrees(found: Footprints, points: Array, crs: str) -> Array:
    if not np.isfinite(points).all():
        raise InputError(f"{found.path}: has a coordinate that is NaN or infinite")
    are_degrees = (abs(points) <= [180, 90]).all()
    if found.crs:
        points = from_crs_deg(points, found.crs, f'{found.path}: "crs"')
    elif crs and not are_degrees:
        points = from_crs_deg(points, crs, "area.crs")
    if not (abs(points) <= [180, 90]).all():
        raise InputError(
            f"{found.path}: its coordinates are no [longitude, latitude]. If they are projected, "
            'name their system, as in area.crs = "EPSG:25832"'
        )
    return points


def _report(
    found: Footprints, heights_m: Array, default_m: float, origin_deg: tuple[float, ...]
) -> None:
    missing = int(np.isnan(heights_m).sum())
    stated = len(heights_m) - missing - found.from_levels
    others = f"; {found.other_features:,} other features left out" * bool(found.other_features)
    _log.info(
        "Read %s: %s buildings, placed from the origin %.5f, %.5f; %s have a height, %s have "
        "levels, and %s get area.building_height_m = %g%s.",
        *(found.path.name, f"{len(heights_m):,}", *origin_deg),
        *(f"{count:,}" for count in (stated, found.from_levels, missing)),
        *(default_m, others),
        extra={"file": found.path},
    )
    for sentence in found.sentences():
        warnings.warn(f"{found.path.name}: {sentence}.", ScenarioWarning, stacklevel=2)
