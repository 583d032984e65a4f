"""Channels from a path map, for any array and anywhere near its points. See docs/sites.md."""

import math
from collections.abc import Iterator

import numpy as np

from rissim.channel.diagnostics import facing_away
from rissim.channel.elements import cosine_gain
from rissim.channel.interface import Moment
from rissim.channel.tr38901 import sector_gain_along
from rissim.channel.waves import sum_waves
from rissim.errors import InputError
from rissim.io.path_map import MapLayout, Rays, are_sectors, read_layout, read_rays
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.user import XY
from rissim.scenario import Scenario
from rissim.scenario.sites import sites_m

SPEED_OF_LIGHT_MPS = 299_792_458.0  # exactly, as it turns a tracer's delays into phases
_BLEND = 0.2  # of the spacing: points that are less than this behind the nearest share in a channel


class RayTraced:
    """The channels of one `cell` of the whole `scenario`. All cells share one copy of the map."""

    def __init__(self, scenario: Scenario, cell: int = 0) -> None:
        self._layout = layout = read_layout(scenario.channel.file)
        if scenario.ris.count != len(layout.surface_cell):
            raise InputError(
                f"{layout.path}: does not have ris.count = {scenario.ris.count} surfaces"
            )
        _check_cells(scenario, layout)
        self._rays, hops = read_rays(layout.path)
        installed = scenario.installed_surfaces
        self._surfaces = installed[layout.surface_cell[installed] == cell]
        self._sites = np.r_[cell, layout.cell_count + self._surfaces]
        self._facing_deg = layout.facing_deg[self._sites]
        self._is_sector = are_sectors(layout.sites_m[: layout.cell_count])[cell]
        self._network = scenario.network
        elements = scenario.ris_elements[self._surfaces]
        self._arrays = [Panel(scenario, self._facing_deg[0])] + [
            Panel(scenario, facing_deg, size)
            for facing_deg, size in zip(self._facing_deg[1:], elements, strict=True)
        ]
        self._radians_per_m = 2 * np.pi * layout.carrier_hz / SPEED_OF_LIGHT_MPS
        self._sizes = np.r_[scenario.bs.antennas, elements]
        self._site_edges = np.arange(len(self._sizes) + 1)
        self._spacing = scenario.ris.spacing_wavelengths
        self._hop_rays = hops.at(self._surfaces)
        self._bs_ris, self._bs_ris_gains = self._first_hop()
        self._known: dict[XY, tuple[Array, Array]] = {}

    def diagnose(self) -> Iterator[str]:
        dark = self._surfaces[self._bs_ris_gains == 0]
        return facing_away(dark, "or is hidden from it: no path of the map reaches its front")

    def channels(self, moment: Moment) -> Channels:
        known = self._known
        self._known = {}
        rows = np.empty((len(moment.users), self._sizes.sum()), complex)
        gains = np.empty((len(moment.users), len(self._sizes)))
        for k, user in enumerate(moment.users):
            x_m, y_m = user.anchor_m or moment.positions_m[k]
            place_m = x_m + moment.station_m[0], y_m + moment.station_m[1]
            who = f"user {user.id!r} at {moment.time_s:g} s"
            self._known[place_m] = known.get(place_m) or self._at(place_m, who)
            rows[k], gains[k] = self._known[place_m]
        direct, ris_user = np.hsplit(rows.conj(), self._sizes[:1])
        return Channels(direct, self._bs_ris, ris_user, gains, self._bs_ris_gains)

    def hop_from(self, station: "RayTraced", ris: int) -> Array:
        """(N, M): to this cell's surface `ris`, from a `station` on the same mast."""
        return self._hop(station, ris)[0]

    def _first_hop(self) -> tuple[Array, Array]:
        hops = [self._hop(self, ris) for ris in range(len(self._surfaces))]
        blocks = [np.zeros((0, self._sizes[0]), complex), *(hop for hop, _ in hops)]
        return np.vstack(blocks), np.array([gain for _, gain in hops])

    def _hop(self, station: "RayTraced", ris: int) -> tuple[Array, float]:
        """The (N, M) coefficients, and their mean gain."""
        rays = self._hop_rays.at((ris, self._hop_rays.gain[ris] != 0))
        lengths_m = SPEED_OF_LIGHT_MPS * rays.delay_s
        gain = rays.gain * self._amplitudes(rays.arrival, 1 + ris)
        gain = station._radiated(gain, rays.departure)
        leaving = gain[:, None] * station._arrays[0].responses(rays.departure, lengths_m)
        arriving = self._arrays[1 + ris].responses(rays.arrival, lengths_m)
        return arriving.T @ leaving, (abs(gain) ** 2).sum()

    def _at(self, place_m: XY, who: str) -> tuple[Array, Array]:
        """(M + Q,) coefficients, and (1 + L,) mean gains."""
        layout = self._layout
        band_m = _BLEND * self._layout.spacing_m
        reach_m = layout.check_on_map(place_m, who) + band_m
        points = layout.tree.query_ball_point(place_m, reach_m, return_sorted=True)
        rows, gains = map(np.array, zip(*(self._from(one, place_m) for one in points), strict=True))
        if len(points) == 1:
            return rows[0], gains[0]
        weights = reach_m - np.linalg.norm(layout.points_m[points, :2] - place_m, axis=1)
        weights /= weights.sum()
        # Where the points' paths differ, their mean is weaker than either; keep each link's power.
        row = weights @ rows
        wanted = weights @ self._link_powers(rows)
        found = self._link_powers(row)
        boost = np.sqrt(wanted / np.maximum(found, wanted / 4 + 1e-300))
        return row * boost.repeat(self._sizes), weights @ gains

    def _from(self, point: int, place_m: XY) -> tuple[Array, Array]:
        """The channel at a place, from one point's paths."""
        sites, ways = np.nonzero(self._rays.gain[point, self._sites])
        shift_m = np.r_[place_m - self._layout.points_m[point, :2], 0]
        rays = moved(self._rays.at((point, self._sites[sites], ways)), shift_m, self._radians_per_m)
        gain = rays.gain.copy()
        gain[sites == 0] = self._radiated(gain[sites == 0], rays.departure[sites == 0])
        gain[sites > 0] *= self._amplitudes(rays.departure[sites > 0], sites[sites > 0])
        lengths_m = SPEED_OF_LIGHT_MPS * rays.delay_s
        edges = sites.searchsorted(self._site_edges)
        links = [
            array.combine(gain[start:stop], rays.departure[start:stop], lengths_m[start:stop])
            for array, start, stop in zip(self._arrays, edges[:-1], edges[1:], strict=True)
        ]
        gains = np.bincount(sites, abs(gain) ** 2, len(links))
        return np.concatenate(links), gains

    def _amplitudes(self, ways: Array, sites: Array | int) -> Array:
        """Of the elements of the surfaces at these `sites`, along `ways`."""
        return np.sqrt(cosine_gain(ways, self._facing_deg[sites], self._spacing))

    def _radiated(self, gain: Array, ways: Array) -> Array:
        """`gain` with the pattern of the station's antennas, for paths that leave along `ways`."""
        if not self._is_sector:
            return gain
        tilt_deg = self._network.tilt_deg
        rows = self._network.antenna_rows
        return gain * np.sqrt(sector_gain_along(ways, self._facing_deg[0], tilt_deg, rows))

    def _link_powers(self, rows: Array) -> Array:
        return np.add.reduceat(abs(rows) ** 2, self._sizes.cumsum() - self._sizes, axis=-1)


def _check_cells(scenario: Scenario, layout: MapLayout) -> None:
    """The map may have been traced again since the scenario was loaded."""
    cells = layout.cell_count
    if not (
        scenario.cell_count == len(sites_m(scenario)) == cells
        and np.allclose(sites_m(scenario), layout.sites_m[:cells, :2], atol=1e-3)
        and (cells == 1 or list(scenario.ris.cell) == layout.surface_cell.tolist())
    ):
        raise InputError(f"{layout.path}: does not have the cells of network.sites_m and ris.cell")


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


class Panel:
    """An upright array, centred on its site: a surface of `size`, or else the station's row."""

    def __init__(self, scenario: Scenario, facing_deg: float, size: int | None = None) -> None:
        self._near = scenario.channel.near_field
        spacing = scenario.ris.spacing_wavelengths if size else 0.5
        self._wavelength_m = SPEED_OF_LIGHT_MPS / scenario.channel.carrier_hz
        column, row = np.divmod(np.arange(size or scenario.bs.antennas), math.isqrt(size or 1))
        across = column - column.max() / 2
        up = row.max() / 2 - row
        facing = math.radians(facing_deg)
        steps = np.array([-math.sin(facing) * across, math.cos(facing) * across, up])
        self._offsets = (spacing * steps).astype(np.float32)

    def combine(self, gain: Array, ways: Array, lengths_m: Array) -> Array:
        """(N,): the sum at each element of paths that point along `ways` from here."""
        return sum_waves(gain, ways, lengths_m / self._wavelength_m, self._offsets, self._near)

    def responses(self, ways: Array, lengths_m: Array) -> Array:
        """(W, N): each such path alone, with a gain of 1."""
        one = np.ones(1, complex)
        ways = ways.astype(float)
        alone = [self.combine(one, ways[[n]], lengths_m[[n]]) for n in range(len(ways))]
        return np.reshape(alone, (len(ways), self._offsets.shape[1]))
