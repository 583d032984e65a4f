"""Channels from a path map, for any array and anywhere near its points. See docs/sites.md."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rissim.channel.antennas import AntennaArray, CosinePattern
from rissim.channel.diagnostics import facing_away
from rissim.channel.interface import Moment
from rissim.channel.layout import Layout
from rissim.channel.sources.waves import sum_waves
from rissim.errors import InputError
from rissim.io.path_map import MapLayout, Rays, read_layout, read_rays
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.subbands import centre_offsets_hz
from rissim.model.user import XY
from rissim.scenario.sections import Channel

SPEED_OF_LIGHT_MPS = 299_792_458.0  # exactly, as it turns a tracer's delays into phases
_BLEND = 0.2  # of the spacing: points that are less than this behind the nearest share in a channel


class RayTraced:
    """The channels of one `cell` of the `layout`. All cells share one copy of the map.

    Its mount 0 is the station, and mount 1 + l its l-th installed surface. Coefficients have a
    leading axis of F sub-bands, whose phases follow from the paths' delays.
    """

    def __init__(self, layout: Layout, cell: int) -> None:
        scenario = layout.scenario
        self._map = traced = read_layout(scenario.channel.file)
        _check_fit(layout, traced)
        self._rays, hops = read_rays(traced.path)
        surfaces = layout.surfaces.at(layout.surfaces_by_cell.rows[cell])
        self._surfaces = surfaces.numbers
        self._mounts = np.r_[cell, traced.cell_count + surfaces.numbers]  # as the map numbers them
        self._facing_deg = traced.facing_deg[self._mounts]
        self._spacing = scenario.ris.spacing_wavelengths
        self._station = layout.station_arrays[cell]
        # A map holds the vertical polarisation, of which a slanted antenna sends a part.
        self._polarisation = float(self._station.vertical_amplitudes[0])
        panels = map(self._panel, surfaces.elements, self._facing_deg[1:])
        offsets = [self._station.centred_wavelengths, *(one.offsets_wavelengths for one in panels)]
        self._summers = [_PathSum(one, scenario.channel) for one in offsets]
        self._radians_per_m = 2 * np.pi * traced.carrier_hz / SPEED_OF_LIGHT_MPS
        channel = scenario.channel
        self._offsets_hz = centre_offsets_hz(channel.bandwidth_hz, channel.subbands)
        # A user's antennas are half a wavelength apart along the y axis.
        self._antennas_y_m = np.arange(scenario.users.antennas) * np.pi / self._radians_per_m
        self._sizes = np.r_[layout.stations.antennas[cell], surfaces.elements]
        self._hop_rays = hops.at(surfaces.numbers)
        self._bs_ris, self._bs_ris_gains = self._first_hop()
        self._known: dict[XY, tuple[Array, Array]] = {}

    def diagnose(self) -> Iterator[str]:
        dark = self._surfaces[self._bs_ris_gains == 0]
        return facing_away(dark, "or is hidden from it: no path of the map reaches its front")

    def channels(self, moment: Moment) -> Channels:
        known = self._known
        self._known = {}
        shape = len(self._offsets_hz), len(moment.users), len(self._antennas_y_m), self._sizes.sum()
        rows = np.empty(shape, complex)
        gains = np.empty((len(moment.users), len(self._sizes)))
        for k, user in enumerate(moment.users):
            x_m, y_m = user.anchor_m or moment.positions_m[k]
            who = f"user {user.id!r} at {moment.time_s:g} s"
            for antenna, offset_m in enumerate(self._antennas_y_m.tolist()):
                place_m = x_m + moment.station_m[0], y_m + moment.station_m[1] + offset_m
                self._known[place_m] = known.get(place_m) or self._at(place_m, who)
                rows[:, k, antenna], gains[k] = self._known[place_m]
        rows = rows.reshape(shape[0], -1, shape[-1])
        direct, ris_user = np.split(rows.conj(), self._sizes[:1], axis=2)
        return Channels(direct, self._bs_ris, ris_user, gains, self._bs_ris_gains)

    def hop_from(self, station: "RayTraced", ris: int) -> Array:
        """(..., N, M): to this cell's surface `ris`, from a `station` on the same mast."""
        hop = self._hop(station, ris)[0]
        return hop if len(hop) > 1 else hop[0]

    def _first_hop(self) -> tuple[Array, Array]:
        hops = [self._hop(self, ris) for ris in range(len(self._surfaces))]
        none = np.zeros((len(self._offsets_hz), 0, self._sizes[0]), complex)
        return np.concatenate([none, *(hop for hop, _ in hops)], axis=1), np.array(
            [gain for _, gain in hops]
        )

    def _hop(self, station: "RayTraced", ris: int) -> tuple[Array, float]:
        """The (F, N, M) coefficients, and their mean gain."""
        rays = self._hop_rays.at((ris, self._hop_rays.gain[ris] != 0))
        lengths_m = SPEED_OF_LIGHT_MPS * rays.delay_s
        gain = rays.gain * self._amplitudes(rays.arrival, 1 + ris)
        gain = station._radiated(gain, rays.departure)
        leaving = station._summers[0].responses(rays.departure, lengths_m)
        leaving = self._by_subband(gain, rays)[..., None] * (leaving * station._polarisation)
        arriving = self._summers[1 + ris].responses(rays.arrival, lengths_m)
        return arriving.T @ leaving, (abs(gain) ** 2).sum() * station._polarisation**2

    def _at(self, place_m: XY, who: str) -> tuple[Array, Array]:
        """(F, M + Q) coefficients, and (1 + L,) mean gains."""
        traced = self._map
        reach_m = traced.check_on_map(place_m, who) + _BLEND * traced.spacing_m
        points = traced.tree.query_ball_point(place_m, reach_m, return_sorted=True)
        rows, gains = map(np.array, zip(*(self._from(one, place_m) for one in points), strict=True))
        if len(points) == 1:
            return rows[0], gains[0]
        weights = reach_m - np.linalg.norm(traced.points_m[points, :2] - place_m, axis=1)
        weights /= weights.sum()
        # Where the points' paths differ, their mean is weaker than either; keep each link's power.
        row = np.tensordot(weights, rows, 1)
        wanted = weights @ self._link_powers(rows)
        found = self._link_powers(row)
        boost = np.sqrt(wanted / np.maximum(found, wanted / 4 + 1e-300))
        return row * boost.repeat(self._sizes), weights @ gains

    def _from(self, point: int, place_m: XY) -> tuple[Array, Array]:
        """The channel at a place, from one point's paths."""
        mounts, paths = np.nonzero(self._rays.gain[point, self._mounts])
        shift_m = np.r_[place_m - self._map.points_m[point, :2], 0]
        rays = self._rays.at((point, self._mounts[mounts], paths))
        rays = moved(rays, shift_m, self._radians_per_m)
        gain = rays.gain.copy()
        is_direct = mounts == 0
        gain[is_direct] = self._radiated(gain[is_direct], rays.departure[is_direct])
        gain[is_direct] *= self._polarisation
        gain[~is_direct] *= self._amplitudes(rays.departure[~is_direct], mounts[~is_direct])
        lengths_m = SPEED_OF_LIGHT_MPS * rays.delay_s
        edges = mounts.searchsorted(np.arange(len(self._sizes) + 1))
        paths_of = [slice(start, stop) for start, stop in pairwise(edges)]
        rows = [
            np.concatenate(
                [
                    summer.summed(turned[paths], rays.departure[paths], lengths_m[paths])
                    for summer, paths in zip(self._summers, paths_of, strict=True)
                ]
            )
            for turned in self._by_subband(gain, rays)
        ]
        return np.array(rows), np.bincount(mounts, abs(gain) ** 2, len(self._sizes))

    def _by_subband(self, gain: Array, rays: Rays) -> Array:
        """(F, paths): each path's gain at each sub-band's centre."""
        return gain * np.exp(-2j * np.pi * np.outer(self._offsets_hz, rays.delay_s))

    def _panel(self, elements: int, facing_deg: float) -> AntennaArray:
        """Column by column from the top, and leftwards, as Sionna RT arranges an array."""
        column, row = np.divmod(np.arange(elements), math.isqrt(elements))
        up = row.max() / 2 - row
        left = column - column.max() / 2
        pattern = CosinePattern(facing_deg, self._spacing)
        return AntennaArray.panel((self._spacing * up, self._spacing * left), facing_deg, pattern)

    def _amplitudes(self, directions: Array, mounts: Array | int) -> Array:
        """Of the elements of the surfaces on these `mounts`."""
        return np.sqrt(CosinePattern(self._facing_deg[mounts], self._spacing).gain(directions))

    def _radiated(self, gain: Array, directions: Array) -> Array:
        """`gain` with the pattern of the station's antennas, for paths that leave these ways."""
        return gain * self._station.gain(directions) ** 0.5

    def _link_powers(self, rows: Array) -> Array:
        starts = self._sizes.cumsum() - self._sizes
        return np.add.reduceat((abs(rows) ** 2).mean(axis=-2), starts, axis=-1)


def _check_fit(layout: Layout, traced: MapLayout) -> None:
    """The map may have been traced again since the scenario was loaded."""
    scenario = layout.scenario
    if scenario.ris.count != len(traced.surface_cell):
        raise InputError(f"{traced.path}: does not have ris.count = {scenario.ris.count} surfaces")
    cells = traced.cell_count
    listed_m = layout.stations.positions_m
    if not (
        len(listed_m) == cells
        and np.allclose(listed_m, traced.sites_m[:cells, :2], atol=1e-3)
        and (cells == 1 or list(scenario.ris.cell) == traced.surface_cell.tolist())
    ):
        raise InputError(f"{traced.path}: does not have the cells of network.sites_m and ris.cell")


def moved(rays: Rays, shift_m: Array, radians_per_m: float) -> Rays:
    """The paths once their receiving end has shifted, each as if from a fixed image source."""
    arrival = rays.arrival / np.linalg.norm(rays.arrival.astype(float), axis=-1, keepdims=True)
    before_m = SPEED_OF_LIGHT_MPS * rays.delay_s
    to_source_m = before_m[:, None] * arrival - shift_m
    after_m = np.maximum(np.linalg.norm(to_source_m, axis=-1), before_m / 10)
    turn = arrival - to_source_m / after_m[:, None]
    # The departure turns as in the one mirror that would join the path's two directions.
    normal = rays.departure + arrival
    square = (normal**2).sum(axis=-1, keepdims=True)
    mirrored = 2 * normal * (normal * turn).sum(axis=-1, keepdims=True) / np.maximum(square, 1e-4)
    return Rays(
        rays.gain * before_m / after_m * np.exp(-1j * radians_per_m * (after_m - before_m)),
        after_m / SPEED_OF_LIGHT_MPS,
        rays.departure + turn - mirrored * (square > 1e-4),
        arrival - turn,
    )


class _PathSum:
    """Adds up paths at the elements of one array, which have these offsets from its mount."""

    def __init__(self, offsets_wavelengths: Array, channel: Channel) -> None:
        self._near_field = channel.near_field
        self._wavelength_m = SPEED_OF_LIGHT_MPS / channel.carrier_hz
        self._offsets = np.ascontiguousarray(offsets_wavelengths.T, np.float32)

    def summed(self, gain: Array, directions: Array, lengths_m: Array) -> Array:
        """(N,): the sum at each element of paths that point these ways from here."""
        lengths = lengths_m / self._wavelength_m
        return sum_waves(gain, directions, lengths, self._offsets, self._near_field)

    def responses(self, directions: Array, lengths_m: Array) -> Array:
        """(W, N): each such path alone, with a gain of 1."""
        one = np.ones(1, complex)
        directions = directions.astype(float)
        alone = [self.summed(one, directions[[n]], lengths_m[[n]]) for n in range(len(directions))]
        return np.reshape(alone, (len(directions), self._offsets.shape[1]))
