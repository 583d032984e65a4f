"""Between degrees on the WGS 84 ellipsoid, and metres east and north of an origin."""

import numpy as np

from rissim.errors import InputError, from_extra
from rissim.model.arrays import Array

_EQUATOR_M = 6378137.0
_FLATTENING = 1 / 298.257223563


def project_m(lon_lat_deg: Array, origin_deg: tuple[float, ...]) -> Array:
    """Project (n, 2) longitudes and latitudes to metres, keeping each point's bearing and straight-
    line distance from `origin_deg`, which is (lat, lon).
    """
    lat0, lon0 = np.radians(origin_deg)
    lon, lat = np.radians(lon_lat_deg).T
    out_m, east_m, up_m = _centred_m(lat, lon - lon0) - _centred_m(lat0, 0 * lon0)[:, None]
    north_m = up_m * np.cos(lat0) - out_m * np.sin(lat0)
    chord_m = np.sqrt(out_m**2 + east_m**2 + up_m**2)
    bearing = np.arctan2(north_m, east_m)
    return np.c_[chord_m * np.cos(bearing), chord_m * np.sin(bearing)]


def unproject_deg(places_m: Array, origin_deg: tuple[float, ...]) -> Array:
    """The inverse of `project_m`, by Newton's method with the scales at the origin."""
    lat, lon = origin_deg
    step_deg = 1e-3 * (1 if lat < 0 else -1)
    steps_m = project_m(np.array([[lon + step_deg, lat], [lon, lat + step_deg]]), origin_deg)
    deg_per_m = step_deg / steps_m.diagonal()
    lon_lat_deg = np.zeros(places_m.shape) + np.array([lon, lat])
    for _ in range(5):
        lon_lat_deg += (places_m - project_m(lon_lat_deg, origin_deg)) * deg_per_m
    lon_lat_deg[:, 0] = (lon_lat_deg[:, 0] + 180) % 360 - 180
    return lon_lat_deg


def centre_deg(lon_lat_deg: Array) -> tuple[float, float]:
    """The (lat, lon) of the middle of these places' bounding box, even across the date line."""
    first = lon_lat_deg[0]
    offsets = (lon_lat_deg - first + 180) % 360 - 180
    lon, lat = first + (offsets.min(axis=0) + offsets.max(axis=0)) / 2
    return round(float(lat), 7), round(float((lon + 180) % 360 - 180), 7)


def from_crs_deg(points: Array, crs: str, key: str) -> Array:
    """(n, 2) longitudes and latitudes, from x and y in the system that `key` names."""
    pyproj = from_extra("pyproj", "geo", key)
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f'{key}: {crs!r:.60} is no known coordinate system. Give its code, as in "EPSG:25832".'
        ) from None
    return np.column_stack(transformer.transform(*points.T))


def _centred_m(lat: Array, lon: Array) -> Array:
    squashed = (1 - _FLATTENING) ** 2
    radius_m = _EQUATOR_M / np.sqrt(1 - (1 - squashed) * np.sin(lat) ** 2)
    flat = np.cos(lat)
    return radius_m * np.array([flat * np.cos(lon), flat * np.sin(lon), squashed * np.sin(lat)])
