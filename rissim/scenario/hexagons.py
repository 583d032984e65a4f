"""The hexagonal layout of TR 38.901: its sites, its wrap-around, and places within it."""

from functools import lru_cache

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.scenario.network_keys import Network

_SIXTH_TURN = np.exp(1j * np.pi / 3)  # from one of a site's six neighbours to the next


def hexagon_sites_m(network: Network) -> Array:
    """(S, 2). They start at the centre, and go round each ring from 30 degrees."""
    return _sites_m(network.rings, network.spacing_m)


@lru_cache(maxsize=8)  # each waypoint of each user needs them
def _sites_m(rings: int, spacing_m: float) -> Array:
    steps = [0j] + [
        (ring + step * _SIXTH_TURN**2) * _SIXTH_TURN**side
        for ring in range(1, rings + 1)
        for side in range(6)
        for step in range(ring)
    ]
    return frozen(_metres(np.array(steps), spacing_m))


def wrap_shifts_m(network: Network) -> Array:
    """(1, 2) of zeros; or, with wrap-around, (7, 2) with the shifts of the layout's six copies."""
    if not (network.rings and network.wrap):
        return np.zeros((1, 2))
    corner = network.rings + 1 + network.rings * _SIXTH_TURN
    return _metres(np.r_[0, corner * _SIXTH_TURN ** np.arange(6)], network.spacing_m)


def places_in_hexagons_m(
    network: Network, min_distance_m: float, rng: np.random.Generator, count: int
) -> Array:
    """(count, 2), uniform over the hexagons, but for a disc round each one's centre."""
    nearest = min(min_distance_m / network.spacing_m, 0.4)
    found = np.zeros(0, complex)
    while len(found) < count:
        # A hexagon is three rhombi, each spanned by two of its corners.
        along, across = rng.random((2, count))
        corners = _SIXTH_TURN ** (2 * rng.integers(3, size=count) + 0.5) / 3**0.5
        offsets = corners * (along + across * _SIXTH_TURN**2)
        found = np.concatenate([found, offsets[abs(offsets) >= nearest]])
    sites_m = hexagon_sites_m(network)
    centres_m = sites_m[rng.integers(len(sites_m), size=count)]
    return centres_m + _metres(found[:count], network.spacing_m)


def _metres(steps: Array, spacing_m: float) -> Array:
    places = steps * spacing_m * _SIXTH_TURN**0.5
    return np.column_stack([places.real, places.imag])
