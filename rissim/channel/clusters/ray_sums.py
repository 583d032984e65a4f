"""One link's rays, summed at each antenna and sub-band: steps 9 to 11 of TR 38.901, clause 7.5.

The sums leave out the line of sight and the path loss, and are in single precision.
"""

import numpy as np

from rissim.channel.antennas import AntennaArray
from rissim.channel.clusters.generator import AOA, AOD, ZOA, ZOD, Clusters
from rissim.channel.clusters.tables import RAYS, SUBCLUSTER_OF_RAY
from rissim.model.arrays import Array
from rissim.model.units import from_db


class _Rays:
    """Those of one link, by tap. A tap is a cluster, or a sub-cluster, and has one delay.

    Attributes:
        departure: (taps, 20, 3) unit vectors.
        arrival: Likewise, pointing away from the receiver.
        gains: (taps, 20, receiver's slants, sender's slants), with both patterns.
        by_subband: (F, taps). The phase that each tap's delay gives at each sub-band's centre.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        link: Clusters,
        sender: AntennaArray,
        receiver: AntennaArray,
        offsets_hz: Array,
    ) -> None:
        delays_s = link.ray_delays_s()[0]
        angles_deg = link.ray_angles_deg()[0]
        powers = link.powers[0, :, None] / RAYS
        if sender.pattern:
            powers = powers * sender.pattern.gain_at(angles_deg[AOD], angles_deg[ZOD] - 90)
        if receiver.pattern:
            powers = powers * receiver.pattern.gain_at(angles_deg[AOA], angles_deg[ZOA] - 90)
        gains = np.sqrt(powers)[..., None, None] * _polarisation(rng, link, sender, receiver)

        is_split = np.ptp(delays_s, axis=1) > 0
        subcluster = is_split[:, None] * SUBCLUSTER_OF_RAY
        is_in = (subcluster[:, None] == np.arange(3)[:, None]) & (link.powers[0, :, None, None] > 0)
        clusters, parts = np.nonzero(is_in.any(axis=2))
        is_in = is_in[clusters, parts]
        self.gains = (gains[clusters] * is_in[..., None, None]).astype(np.complex64)
        self.departure = _directions(*angles_deg[[AOD, ZOD]][:, clusters])
        self.arrival = _directions(*angles_deg[[AOA, ZOA]][:, clusters])
        self.by_subband = phasors(-np.outer(offsets_hz, delays_s[clusters, is_in.argmax(axis=1)]))


class MovingLink:
    """From an array to a user. The rays are kept, and their phases turn as the user moves.

    A planar array's response is a row factor times a column factor, so only those are stored.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        link: Clusters,
        sender: AntennaArray,
        receiver: AntennaArray,
        offsets_hz: Array,
    ) -> None:
        rays = _Rays(rng, link, sender, receiver, offsets_hz)
        grid = sender.grid
        assert grid
        at_user = phasors(rays.arrival @ receiver.offsets_wavelengths.T)
        gains = at_user[..., None] * rays.gains[:, :, receiver.slant_numbers]
        self._shape = len(offsets_hz), *gains.shape[2:], grid.rows, grid.columns
        self._elements = len(sender.offsets_wavelengths)
        self._gains = np.ascontiguousarray(
            gains.reshape(len(gains), RAYS, -1, 1).transpose(0, 2, 3, 1)
        )
        row_turns = rays.departure @ grid.row_step_wavelengths
        column_turns = rays.departure @ grid.column_step_wavelengths
        self._by_row = phasors(row_turns[:, None, None] * np.arange(grid.rows)[:, None])
        self._by_column = phasors(column_turns[..., None] * np.arange(grid.columns))
        self._arrival = rays.arrival[..., :2].reshape(-1, 2).astype(float)
        self._by_subband = rays.by_subband
        self._last: tuple[bytes, Array] = b"", np.zeros(0)

    def response(self, travel_wavelengths: Array) -> Array:
        """(F, R, N), once the user has moved by this (2,) vector."""
        if (place := travel_wavelengths.tobytes()) != self._last[0]:
            turned = phasors(self._arrival @ travel_wavelengths).reshape(-1, 1, 1, RAYS)
            rows = self._gains * turned * self._by_row
            taps = rows.reshape(len(rows), -1, RAYS) @ self._by_column
            summed = (self._by_subband @ taps.reshape(len(taps), -1)).reshape(self._shape)
            ordered = summed.transpose(0, 1, 3, 4, 2).reshape(*self._shape[:2], -1)
            self._last = place, ordered[..., : self._elements]
        return self._last[1]


def fixed_response(
    rng: np.random.Generator,
    link: Clusters,
    sender: AntennaArray,
    receiver: AntennaArray,
    offsets_hz: Array,
) -> tuple[Array, float]:
    """(F, N, M) to a surface of N elements with one slant; and the rays' mean power."""
    rays = _Rays(rng, link, sender, receiver, offsets_hz)
    gains = rays.gains[:, :, 0, sender.slant_numbers]
    leaving = gains * phasors(rays.departure @ sender.offsets_wavelengths.T)
    arriving = phasors(rays.arrival.reshape(-1, 3) @ receiver.offsets_wavelengths.T)
    response = [
        arriving.T @ (by_tap[:, None, None] * leaving).reshape(len(arriving), -1)
        for by_tap in rays.by_subband
    ]
    return np.array(response), float((abs(gains) ** 2).sum(axis=(0, 1)).mean())


def phasors(turns: Array) -> Array:
    """exp(2 pi j turns). NumPy's single-precision sine is many times as fast as its complex exp."""
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32, copy=False)
    values = np.empty(turns.shape, np.complex64)
    values.real = np.cos(radians)
    values.imag = np.sin(radians)
    return values


def _polarisation(
    rng: np.random.Generator, link: Clusters, sender: AntennaArray, receiver: AntennaArray
) -> Array:
    """(N, 20, receiver's slants, sender's slants): equation 7.5-22, with polarisation model 2."""
    shape = link.powers.shape[1], RAYS
    mean_db, deviation_db = link.xpr_db[0]
    leakage = from_db(-(mean_db + deviation_db * rng.standard_normal((*shape, 1, 1))) / 2)
    matrices = phasors(rng.random((*shape, 2, 2))) * np.where(np.eye(2, dtype=bool), 1.0, leakage)
    sent = sender.slant_fields
    received = receiver.slant_fields
    pairs = np.einsum("ri,sj->ijrs", received, sent).reshape(4, -1)
    return (matrices.reshape(-1, 4) @ pairs).reshape(*shape, len(received), len(sent))


def _directions(azimuth_deg: Array, zenith_deg: Array) -> Array:
    azimuth = np.radians(azimuth_deg)
    zenith = np.radians(zenith_deg)
    level = np.sin(zenith)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], axis=-1)
