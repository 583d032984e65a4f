"""The RMS delay and angle spreads of links, over their rays and with no antenna pattern."""

import numpy as np

from rissim.channel.clusters.generator import AOA, AOD, ZOA, ZOD, Clusters
from rissim.channel.clusters.tables import RAYS
from rissim.model.arrays import Array

_ANGLES = {"asd_deg": AOD, "zsd_deg": ZOD, "asa_deg": AOA, "zsa_deg": ZOA}


def spreads(links: Clusters) -> dict[str, Array]:
    """(n,) each. The line of sight counts as one more ray."""
    scattered = (1 - links.los_share[:, None]) * links.powers.repeat(RAYS, axis=1) / RAYS
    powers = np.c_[links.los_share, scattered]
    delays_s = np.c_[0 * links.los_share, links.ray_delays_s().reshape(scattered.shape)]
    mean_s = (powers * delays_s).sum(axis=1, keepdims=True)
    found = {"ds_ns": 1e9 * np.sqrt((powers * (delays_s - mean_s) ** 2).sum(axis=1))}
    angles_deg = links.ray_angles_deg()
    for name, angle in _ANGLES.items():
        rays_deg = angles_deg[:, angle].reshape(scattered.shape)
        found[name] = circular_spread_deg(np.c_[links.los_angles_deg[:, angle], rays_deg], powers)
    return found


def circular_spread_deg(angles_deg: Array, powers: Array) -> Array:
    """TR 25.996, Annex A: the least RMS spread of each row, over all places to cut the circle.

    Each row of `powers` adds up to 1. A cut after the i-th lowest angle adds 360 to the first i.
    """
    angles_deg = angles_deg % 360
    order = angles_deg.argsort(axis=1)
    angles_deg = np.take_along_axis(angles_deg, order, axis=1)
    powers = np.take_along_axis(powers, order, axis=1)
    means = (powers * angles_deg).sum(axis=1, keepdims=True) + 360 * powers.cumsum(axis=1)
    squares = (powers * angles_deg**2).sum(axis=1, keepdims=True)
    squares = squares + (powers * 360 * (2 * angles_deg + 360)).cumsum(axis=1)
    return np.sqrt((squares - means**2).min(axis=1).clip(min=0))
