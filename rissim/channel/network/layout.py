"""A network's C cells on S sites and R installed surfaces, with their mean gains to any place."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from rissim.channel import tr38901
from rissim.channel.elements import cosine_gain
from rissim.channel.steering import directions
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import from_db
from rissim.scenario import Scenario
from rissim.scenario.network_keys import Network
from rissim.scenario.sites import bearings_deg, sites_m, wrap_shifts_m


class Gains(NamedTuple):
    """Of K users, with antenna patterns, shadowing and walls."""

    direct: Array  # (K, C)
    surfaces: Array  # (K, R)
    in_sight: Array  # (K, S + R)
    offsets_m: Array  # (K, S, 2): from the nearest copy of each site


class _Listed(NamedTuple):
    """Of every surface, installed or not."""

    owner: Array
    elements: Array
    heights_m: Array
    local_m: Array
    facing_deg: Array


class NetworkLayout:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        ris = scenario.ris
        cells = scenario.cell_count
        self.sites_m = sites_m(scenario)
        self.bearings_deg = bearings_deg(scenario)
        self.site = np.arange(cells) // scenario.network.sectors  # (C,)
        self._shifts_m = wrap_shifts_m(scenario)
        copies = 1 if ris.positions_m else cells
        self.elements = np.tile(scenario.ris_elements, copies)
        self.heights_m = np.tile(scenario.ris_heights_m, copies)
        self.surfaces_m = scenario.ris_positions_m
        turns_deg = np.zeros(ris.count)
        if not ris.positions_m:
            self.owner = np.arange(cells).repeat(ris.count)  # (R,)
            self.surfaces_m = self.sites_m[self.site[self.owner]] + self._ring_m()
            turns_deg = self.bearings_deg[self.owner]
        else:
            self.owner = np.array(ris.cell or self._to_surfaces(True).argmax(axis=1), int)
        # From its own station, which under wrap-around may be a copy.
        rows = np.arange(len(self.owner))
        self.local_m = self.offsets_m(self.surfaces_m)[rows, self.site[self.owner]]
        self.facing_deg = np.degrees(np.arctan2(*self.local_m.T[::-1])) % 360 - 180
        if ris.facing_deg != ():
            self.facing_deg = np.tile(scenario.ris_facing_deg, copies) + turns_deg
        self._listed = _Listed(
            self.owner, self.elements, self.heights_m, self.local_m, self.facing_deg
        )
        self.numbers = scenario.installed_surfaces
        self.listed_count = len(self.owner)
        kept = (one[self.numbers] for one in self._listed)
        self.owner, self.elements, self.heights_m, self.local_m, self.facing_deg = kept
        self.surfaces_m = self.surfaces_m[self.numbers]
        self.surfaces_of = [np.flatnonzero(self.owner == cell) for cell in range(cells)]

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    def cell_scenario(self, cell: int) -> Scenario:
        """The cell as if alone, with its station at (0, 0) and a seed of its own."""
        scenario = self._scenario
        listed = self._listed
        own = np.flatnonzero(listed.owner == cell)
        places: dict[str, Any] = {
            "count": len(own),
            "cell": (),
            "elements": tuple(listed.elements[own].tolist()) or 1,
            "height_m": tuple(listed.heights_m[own].tolist()) or 10.0,
            "positions_m": tuple(map(tuple, listed.local_m[own].tolist())),
            "facing_deg": tuple(listed.facing_deg[own].tolist()) * (scenario.ris.facing_deg != ()),
        }
        if scenario.ris.use != "all":
            places["use"] = tuple(np.flatnonzero(np.isin(own, self.numbers)).tolist())
        for name in ("kind", "max_gain_db", "output_power_dbm"):
            if isinstance(values := getattr(scenario.ris, name), tuple):
                places[name] = tuple(values[ris % len(values)] for ris in own)
        seed = (
            int(stream(scenario.seed, "cell", str(cell)).integers(2**62)) if cell else scenario.seed
        )
        ris = scenario.ris.model_copy(update=places)
        return scenario.model_copy(update={"ris": ris, "seed": seed, "network": Network()})

    def offsets_m(self, places_m: Array) -> Array:
        """(K, S, 2): from the nearest copy of each site to each place."""
        offsets_m = places_m[:, None] - self.sites_m
        if len(self._shifts_m) == 1:
            return offsets_m
        closeness = offsets_m @ self._shifts_m.T - (self._shifts_m**2).sum(axis=1) / 2
        return offsets_m - self._shifts_m[closeness.argmax(axis=2)]

    def gains(
        self, places_m: Array, buildings: tr38901.Buildings, normals: Array, uniforms: Array
    ) -> Gains:
        """`normals`, (K, 3, S + R), set shadowing and line of sight, and `uniforms`, (K, S), UMa's
        clutter. If `normals` has only S links, surfaces are left out.
        """
        channel = self._scenario.channel
        sites = len(self.sites_m)
        offsets_m = self.offsets_m(places_m)
        low_m = self._scenario.users.height_m + buildings.floor_m
        high_m = self._scenario.bs.height_m
        is_macro = channel.model == "uma"
        direct, seen = self._faded(
            offsets_m, high_m, low_m, is_macro, buildings, normals[..., :sites], uniforms
        )
        direct = self._sectors(direct * from_db(-channel.direct_loss_db), offsets_m, low_m)
        if normals.shape[2] == sites:
            return Gains(direct, np.zeros((len(direct), 0)), seen, offsets_m)
        ways_m = offsets_m[:, self.site[self.owner]] - self.local_m
        second, in_sight = self._faded(
            ways_m, self.heights_m, low_m, False, buildings, normals[..., sites:], None
        )
        second *= self._elements(ways_m, low_m - self.heights_m)
        return Gains(direct, second, np.hstack([seen, in_sight]), offsets_m)

    def median_gains(self, places_m: Array, los: bool) -> Gains:
        """Outdoors, and with no shadowing. `los` settles a line of sight that is left to chance."""
        count = len(places_m)
        links = len(self.sites_m) + len(self.owner)
        outdoors = tr38901.Buildings(np.zeros((count, 1), bool), *np.zeros((3, count, 1)))
        normals = np.broadcast_to([[0.0], [0.0], [-np.inf if los else np.inf]], (count, 3, links))
        return self.gains(places_m, outdoors, normals, np.full((count, len(self.sites_m)), 0.5))

    @cached_property
    def sector_gains_to_surfaces(self) -> Array:
        """(R, C): the gain of each cell's antennas toward each surface."""
        offsets_m = self.offsets_m(self.surfaces_m)
        return self._sectors(np.ones(offsets_m.shape[:2]), offsets_m, self.heights_m[:, None])

    @cached_property
    def hops(self) -> Array:
        """(R, C): the mean gain from one antenna of each cell to one element of each surface."""
        return self.line_of_sight_hops + (1 - self._hop_los_chance) * self._hop_gains(False)

    @cached_property
    def line_of_sight_hops(self) -> Array:
        """(R, C): the part of `hops` that has a line of sight."""
        return self._hop_los_chance * self._hop_gains(True)

    @cached_property
    def hop_vectors_m(self) -> Array:
        """(R, S, 3): from the nearest copy of each site to each surface."""
        offsets_m = self.offsets_m(self.surfaces_m)
        rises_m = self.heights_m[:, None] - self._scenario.bs.height_m
        return np.dstack([offsets_m, np.broadcast_to(rises_m, offsets_m.shape[:2])])

    @cached_property
    def _hop_los_chance(self) -> Array:
        """(R, C). A surface is in sight of its own site, and of the others by chance."""
        model = self._scenario.channel.model
        if model == "power-law":
            return np.ones((len(self.owner), len(self.site)))
        ground_m = self._ground_m(self.hop_vectors_m[:, self.site])
        chance = self._los_chance(ground_m, self.heights_m[:, None], model == "uma").clip(max=1)
        chance[self.site[self.owner][:, None] == self.site] = 1
        return chance

    def _hop_gains(self, los: bool) -> Array:
        to_stations_m = -self.hop_vectors_m[:, self.site].swapaxes(0, 1)
        element_gains = self._elements(to_stations_m[..., :2], to_stations_m[..., 2]).T
        return self._to_surfaces(los) * element_gains

    def _ring_m(self) -> Array:
        """(R, 2), from the stations. A sector spreads its surfaces over its own third."""
        scenario = self._scenario
        ris = self._scenario.ris
        if scenario.network.sectors == 1:
            return np.tile(scenario.ris_positions_m, (scenario.cell_count, 1))
        spread_deg = 120 * (np.arange(ris.count) + 0.5) / max(ris.count, 1) - 60
        angles = np.radians(self.bearings_deg[:, None] + spread_deg).ravel()
        return ris.ring_radius_m * np.c_[np.cos(angles), np.sin(angles)]

    def _to_surfaces(self, los: bool) -> Array:
        channel = self._scenario.channel
        offsets_m = self.offsets_m(self.surfaces_m)
        ground_m = self._ground_m(offsets_m)
        low_m = self.heights_m[:, None]
        gains = from_db(channel.ris_gain_db) * ground_m**-channel.ris_exponent
        if channel.model in ("umi", "uma"):
            loss_db = tr38901.uma_path_loss_db if channel.model == "uma" else tr38901.path_loss_db
            gains = from_db(
                -loss_db(ground_m, self._scenario.bs.height_m, low_m, channel.carrier_hz, los)
            )
        return self._sectors(gains, offsets_m, low_m)

    def _faded(
        self,
        offsets_m: Array,
        high_m: Any,
        low_m: Array,
        is_macro: bool,
        buildings: tr38901.Buildings,
        normals: Array,
        uniforms: Array | None,
    ) -> tuple[Array, Array]:
        """Isotropic gains, and which links have a steered part. Surfaces' have no `uniforms`."""
        channel = self._scenario.channel
        ground_m = self._ground_m(offsets_m)
        if channel.model == "power-law":
            at_1_m = channel.direct_gain_db
            exponent = channel.direct_exponent
            if uniforms is None:
                at_1_m = channel.ris_gain_db
                exponent = channel.ris_exponent
            return from_db(at_1_m) * ground_m**-exponent, np.ones(ground_m.shape, bool)
        los = np.full(ground_m.shape, channel.line_of_sight == "always")
        if channel.line_of_sight == "random":
            outdoors_m = np.maximum(ground_m - buildings.depth_m, 1e-3)
            los = ndtr(normals[:, 2]) <= self._los_chance(outdoors_m, low_m, is_macro)
        if is_macro and uniforms is not None:
            clutter_m = tr38901.uma_clutter_m(ground_m, low_m, uniforms)
            loss_db = tr38901.uma_path_loss_db(
                ground_m, high_m, low_m, channel.carrier_hz, los, clutter_m
            )
        else:
            loss_db = tr38901.path_loss_db(ground_m, high_m, low_m, channel.carrier_hz, los)
        hidden_db = tr38901.UMA_SHADOWING_NLOS_DB if is_macro else tr38901.SHADOWING_NLOS_DB
        spread_db = np.where(los, tr38901.SHADOWING_LOS_DB, hidden_db)
        spread_db = np.where(buildings.is_indoors, tr38901.INDOOR_SHADOWING_DB, spread_db)
        shadowing_db = channel.shadowing * spread_db * np.where(los, normals[:, 0], normals[:, 1])
        return from_db(shadowing_db - loss_db - buildings.loss_db), los & ~buildings.is_indoors

    def _los_chance(self, ground_m: Array, low_m: Array, is_macro: bool) -> Array:
        if is_macro:
            return tr38901.uma_los_probability(ground_m, low_m)
        return tr38901.los_probability(ground_m)

    def _ground_m(self, offsets_m: Array) -> Array:
        lengths_m = np.hypot(offsets_m[..., 0], offsets_m[..., 1])
        return np.maximum(lengths_m, self._scenario.channel.min_distance_m)

    def _sectors(self, gains: Array, offsets_m: Array, low_m: Array) -> Array:
        """From (K, S) isotropic gains to (K, C)."""
        network = self._scenario.network
        if network.sectors == 1:
            return gains
        azimuth_deg = np.degrees(np.arctan2(offsets_m[..., 1], offsets_m[..., 0]))
        down = np.arctan2(self._scenario.bs.height_m - low_m, self._ground_m(offsets_m))
        pattern = tr38901.sector_gain(
            azimuth_deg[..., None] - self.bearings_deg[:3],
            np.degrees(down)[..., None],
            network.tilt_deg,
            network.antenna_rows,
        )
        return (gains[..., None] * pattern).reshape(len(gains), len(self.site))

    def _elements(self, ways_m: Array, rises_m: Array) -> Array:
        """(n, R): each surface's element gain along these ways."""
        ris = self._scenario.ris
        gains = np.ones(ways_m.shape[:2])
        if ris.pattern == "cosine":
            ways = directions(np.dstack([ways_m, rises_m * gains]))[0]
            gains = cosine_gain(ways, self.facing_deg, ris.spacing_wavelengths)
        return gains * from_db(ris.element_gain_db)
