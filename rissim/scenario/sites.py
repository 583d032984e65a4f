"""Where a network's base stations stand, and the ground that they cover."""

import numpy as np

from rissim.model.arrays import Array
from rissim.scenario.schema import Scenario

_TURN = np.exp(1j * np.pi / 3)  # from one of a site's six neighbours to the next


def is_network(scenario: Scenario) -> bool:
    """Whether the network's engine runs it. That alone has UMa and indoor users."""
    network = scenario.network
    model = scenario.channel.model
    is_indoors = model == "umi" and scenario.users.indoor_fraction > 0
    is_laid_out = bool(network.sites_m) or network.cell_count > 1
    return is_laid_out or is_indoors or model == "uma" or network.policy != "always-on"


def sites_m(scenario: Scenario) -> Array:
    """(S, 2). Hexagons start at the centre, and go round each ring from 30 degrees."""
    network = scenario.network
    if network.sites_m:
        return np.array(network.sites_m, float)
    steps = [0j] + [
        (ring + step * _TURN**2) * _TURN**side
        for ring in range(1, network.rings + 1)
        for side in range(6)
        for step in range(ring)
    ]
    return _metres(np.array(steps), network.spacing_m)


def wrap_shifts_m(scenario: Scenario) -> Array:
    """(1, 2) of zeros; or, with wrap-around, (7, 2) with the shifts of the layout's six copies."""
    network = scenario.network
    if not (network.rings and network.wrap):
        return np.zeros((1, 2))
    corner = network.rings + 1 + network.rings * _TURN
    return _metres(np.r_[0, corner * _TURN ** np.arange(6)], network.spacing_m)


def bearings_deg(scenario: Scenario) -> Array:
    """(C,): where each cell's array faces. One with no sectors faces +x."""
    network = scenario.network
    sectors = network.bearing_deg + 120 * np.arange(3) if network.sectors == 3 else np.zeros(1)
    return np.tile(sectors, network.site_count)


def random_places_m(scenario: Scenario, rng: np.random.Generator, count: int) -> Array:
    """(count, 2), uniform over the area; or over the hexagons, less a disc round each site."""
    network = scenario.network
    if not network.rings:
        return scenario.area.side_m * (rng.random((count, 2)) - 0.5)
    nearest = min(scenario.channel.min_distance_m / network.spacing_m, 0.4)
    found = np.zeros(0, complex)
    while len(found) < count:
        # A hexagon is three rhombi, each spanned by two of its corners.
        along, across = rng.random((2, count))
        corners = _TURN ** (2 * rng.integers(3, size=count) + 0.5) / 3**0.5
        offsets = corners * (along + across * _TURN**2)
        found = np.r_[found, offsets[abs(offsets) >= nearest]]
    sites = sites_m(scenario)[rng.integers(network.site_count, size=count)]
    return sites + _metres(found[:count], network.spacing_m)


def _metres(steps: Array, spacing_m: float) -> Array:
    places = steps * spacing_m * _TURN**0.5
    return np.c_[places.real, places.imag]
