"""From degrees on the WGS 84 ellipsoid to metres east and north of the base station."""

import numpy as np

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


def _centred_m(lat: Array, lon: Array) -> Array:
    squashed = (1 - _FLATTENING) ** 2
    radius_m = _EQUATOR_M / np.sqrt(1 - (1 - squashed) * np.sin(lat) ** 2)
    flat = np.cos(lat)
    return radius_m * np.array([flat * np.cos(lon), flat * np.sin(lon), squashed * np.sin(lat)])
