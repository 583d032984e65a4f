"""The clusters of n links, and their rays: steps 4 to 9 of TR 38.901, clause 7.5."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rissim.channel.antennas import AntennaArray
from rissim.channel.clusters import tables
from rissim.channel.clusters.tables import ASA, ASD, DS, MOST_CLUSTERS, RAYS, ZSA, ZSD, K
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import from_db

AOD, ZOD, AOA, ZOA = range(4)
_WEAKEST_CLUSTER = from_db(-25.0)  # of the strongest; step 6 removes those below it
# Step 8 couples the rays' angles at random. A cluster then needs only a row number for each angle.
_SHUFFLED_OFFSETS = (
    stream(0, "ray coupling").permuted(np.tile(tables.RAY_OFFSETS, (4096, 1)), axis=1)
).astype(np.float32)


class Geometry(NamedTuple):
    """(n,) each, but for the vectors."""

    vectors_m: Array  # (n, 3): from the transmitter to the receiver
    receiver_height_m: Array
    is_macro: Array  # UMa, and otherwise UMi
    los: Array  # outside any building
    is_indoors: Array
    shadowing: Array  # the standard normal of the link's shadow fading


class Clusters(NamedTuple):
    """Of n links, with N = 20 clusters each. Those that a link lacks have no power."""

    los_share: Array  # (n,): K / (1 + K), or 0
    powers: Array  # (n, N), which add up to 1
    delays_s: Array  # (n, N)
    subcluster_delay_s: Array  # (n,): c_DS
    angles_deg: Array  # (n, 4, N): AOD, ZOD, AOA and ZOA
    los_angles_deg: Array  # (n, 4)
    ray_spreads_deg: Array  # (n, 4): within a cluster
    coupling: Array  # (n, 4, N): rows of `_SHUFFLED_OFFSETS`
    xpr_db: Array  # (n, 2): mean and deviation

    def at(self, links: Array | list[int]) -> "Clusters":
        return Clusters(*(field[links] for field in self))

    def ray_angles_deg(self, count: int = 4) -> Array:
        """(n, count, N, 20): the first `count` of AOD, ZOD, AOA and ZOA."""
        angles_deg = _SHUFFLED_OFFSETS.take(self.coupling[:, :count], axis=0)
        angles_deg *= self.ray_spreads_deg[:, :count, None, None]
        angles_deg += self.angles_deg[:, :count, :, None]
        zeniths_deg = angles_deg[:, ZOD::2]
        zeniths_deg[:] = abs(zeniths_deg - 360 * np.rint(zeniths_deg / 360))  # fold into 0 to 180
        return angles_deg

    def ray_delays_s(self) -> Array:
        """(n, N, 20). The two strongest clusters are spread over three delays each."""
        is_split = self.powers >= np.sort(self.powers, axis=1)[:, -2:-1]
        offsets = tables.SUBCLUSTER_DELAYS[tables.SUBCLUSTER_OF_RAY]
        steps_s = is_split * self.subcluster_delay_s[:, None]
        return self.delays_s[..., None] + steps_s[..., None] * offsets

    def scattered_gains(self, senders: Sequence[AntennaArray], receiver: AntennaArray) -> Array:
        """(n, senders): the rays' mean power at one antenna, with the polarisations and pattern."""
        angles_deg = self.ray_angles_deg(2)
        depression_deg = angles_deg[:, ZOD] - 90
        mean_db, deviation_db = self.xpr_db.T
        leakage = from_db(-mean_db + deviation_db**2 * np.log(10) / 20)  # the log-normal's mean
        gains = np.empty((len(self.powers), len(senders)))
        for column, sender in enumerate(senders):
            vertical = sender.vertical_share, receiver.vertical_share
            co_polar = vertical[0] * vertical[1] + (1 - vertical[0]) * (1 - vertical[1])
            gains[:, column] = co_polar + leakage * (1 - co_polar)
            if sender.pattern:
                by_ray = sender.pattern.gain_at(angles_deg[:, AOD], depression_deg)
                gains[:, column] *= np.vecdot(by_ray.sum(axis=2), self.powers) / RAYS
        return gains


def draw_clusters(rng: np.random.Generator, links: Geometry, carrier_hz: float) -> Clusters:
    """Every link takes the same random numbers whatever its state, so it shifts no other's."""
    count = len(links.los)
    state = np.where(links.is_indoors, tables.O2I, np.where(links.los, tables.LOS, tables.NLOS))
    has_los = state == tables.LOS
    table = tables.Parameters(
        *(field[links.is_macro.astype(int), state] for field in tables.parameters(carrier_hz))
    )
    x_m, y_m, z_m = links.vectors_m.T
    ground_m = np.hypot(x_m, y_m)
    low_m = links.receiver_height_m
    zsd_mean, zsd_deviation, zod_offset_deg = tables.zenith_of_departure(
        ground_m, low_m - z_m, low_m, links.is_macro, links.los, carrier_hz
    )
    table.means[:, ZSD] = zsd_mean
    table.deviations[:, ZSD] = zsd_deviation

    normals = np.c_[links.shadowing, rng.standard_normal((count, 6))]
    large_scale = table.means + table.deviations * (table.mixing @ normals[..., None])[..., 0]
    k_db = large_scale[:, K]
    los_share = has_los / (1 + from_db(-k_db))
    delays_s, powers = _delays_and_powers(rng, table, 10 ** large_scale[:, DS])
    delays_s /= _los_scaling(has_los, k_db, [0.000017, 0.0002, -0.0433, 0.7705])

    azimuth_deg = np.degrees(np.arctan2(y_m, x_m))
    zenith_deg = np.degrees(np.arctan2(ground_m, z_m))
    los_angles_deg = np.c_[azimuth_deg, zenith_deg, azimuth_deg + 180, 180 - zenith_deg]
    centres_deg = los_angles_deg.copy()
    centres_deg[:, ZOD] += zod_offset_deg
    centres_deg[links.is_indoors, ZOA] = 90
    spreads_deg = np.minimum(10 ** large_scale[:, [ASD, ZSD, ASA, ZSA]], [104, 52, 104, 52])
    offsets_deg = _angle_offsets_deg(rng, table, powers, los_share, k_db, spreads_deg)
    cluster_asd_deg, cluster_asa_deg, cluster_zsa_deg = table.cluster_spreads_deg.T
    ray_spreads_deg = np.c_[cluster_asd_deg, 3 / 8 * 10**zsd_mean, cluster_asa_deg, cluster_zsa_deg]
    return Clusters(
        los_share=los_share,
        powers=powers,
        delays_s=delays_s,
        subcluster_delay_s=table.cluster_delay_s,
        angles_deg=(centres_deg[..., None] + offsets_deg).astype(np.float32),
        los_angles_deg=los_angles_deg,
        ray_spreads_deg=ray_spreads_deg.astype(np.float32),
        coupling=rng.integers(len(_SHUFFLED_OFFSETS), size=offsets_deg.shape, dtype=np.int16),
        xpr_db=table.xpr_db,
    )


def _delays_and_powers(
    rng: np.random.Generator, table: tables.Parameters, delay_spread_s: Array
) -> tuple[Array, Array]:
    """Equations 7.5-1 to 7.5-6."""
    shape = len(delay_spread_s), MOST_CLUSTERS
    exists = np.arange(MOST_CLUSTERS) < table.clusters[:, None]
    scaling = table.delay_scaling[:, None]
    drawn = np.sort(np.where(exists, rng.standard_exponential(shape), np.inf), axis=1)
    delays = scaling * np.where(exists, drawn - drawn[:, :1], 0.0)  # in units of the spread
    shadowing_db = table.cluster_shadowing_db[:, None] * rng.standard_normal(shape)
    powers = exists * np.exp(-delays * (scaling - 1) / scaling) * from_db(-shadowing_db)
    powers *= powers >= _WEAKEST_CLUSTER * powers.max(axis=1, keepdims=True)
    return delays * delay_spread_s[:, None], powers / powers.sum(axis=1, keepdims=True)


def _angle_offsets_deg(
    rng: np.random.Generator,
    table: tables.Parameters,
    powers: Array,
    los_share: Array,
    k_db: Array,
    spreads_deg: Array,
) -> Array:
    """(n, 4, N): each cluster's angles from their centres, by equations 7.5-8 to 7.5-19."""
    has_los = los_share > 0
    with_los = (1 - los_share[:, None]) * powers
    with_los[:, 0] += los_share
    depths = -np.log(np.maximum(with_los / with_los.max(axis=1, keepdims=True), 1e-12))
    azimuth_scaling = _los_scaling(has_los, k_db, [0.0001, -0.002, -0.028, 1.1035])
    zenith_scaling = _los_scaling(has_los, k_db, [0.0002, -0.0077, 0.0339, 1.3086])
    azimuths = 2 * np.sqrt(depths) / (1.4 * table.angle_scaling[:, :1] * azimuth_scaling)
    zeniths = depths / (table.angle_scaling[:, 1:] * zenith_scaling)
    sizes = np.stack([azimuths, zeniths, azimuths, zeniths], axis=1)
    signs = 2 * rng.integers(2, size=sizes.shape) - 1
    offsets = signs * sizes + rng.standard_normal(sizes.shape) / 7
    offsets -= (
        has_los[:, None, None] * offsets[..., :1]
    )  # the first cluster is on the line of sight
    return spreads_deg[..., None] * offsets


def _los_scaling(has_los: Array, k_db: Array, polynomial: list[float]) -> Array:
    """(n, 1). The report's polynomials in K fall to 0 in its far tails, so they have a floor."""
    return np.where(has_los, np.maximum(np.polyval(polynomial, k_db), 0.1), 1.0)[:, None]
