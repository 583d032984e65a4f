"""The large-scale model: the mean power gain of every link, with patterns, shadowing and walls."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rissim.channel.antennas import unit_vectors
from rissim.channel.layout import Layout
from rissim.channel.path_loss import Law, PowerLaw, Surroundings, UrbanMicro
from rissim.channel.tr38901 import Buildings
from rissim.model.arrays import Array
from rissim.model.units import from_db


class LinkGains(NamedTuple):
    """(K, C + R) each: from one antenna of each cell, and then from one element of each surface."""

    gains: Array
    in_sight: Array  # the link has a line of sight, and the user is outdoors
    cell_count: int
    isotropic: Array  # the gains without the antennas' patterns
    los: Array  # the link has a line of sight outside the user's own building
    around: Surroundings | None  # the users', with the buildings that they are in

    def of_users(self, rows: Array) -> "LinkGains":
        return LinkGains(
            self.gains[rows],
            self.in_sight[rows],
            self.cell_count,
            self.isotropic[rows],
            self.los[rows],
            self.around and self.around.of_users(rows),
        )

    def block(self, users: Array, gain: float) -> None:
        """Weaken their links from every cell by `gain`, and take their lines of sight."""
        direct = users, slice(self.cell_count)
        self.gains[direct] *= gain
        self.isotropic[direct] *= gain
        self.in_sight[direct] = False
        self.los[direct] = False

    @property
    def direct(self) -> Array:
        return self.gains[:, : self.cell_count]

    @property
    def second_hops(self) -> Array:
        return self.gains[:, self.cell_count :]


class _Group(NamedTuple):
    """The links that follow one law."""

    law: Law
    links: Array | slice
    heights_m: Array  # of their stations and surfaces
    draws: Array  # their columns in the users' surroundings


class Propagation:
    """Users' `Surroundings` have a column for each site, and then for each listed surface.

    Surfaces that are not installed keep their columns, so that `ris.use` changes no other link.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        scenario = layout.scenario
        stations = layout.stations
        surfaces = layout.surfaces
        self._sites = np.r_[stations.site, stations.site[surfaces.owner]]
        self._from_sites_m = np.vstack([np.zeros((len(stations), 2)), surfaces.local_m])
        self._positions_m = stations.sites_m[self._sites] + self._from_sites_m
        self._heights_m = np.r_[stations.heights_m, surfaces.heights_m]
        self._fixed_gains = np.r_[
            np.full(len(stations), from_db(-scenario.channel.direct_loss_db)),
            np.full(surfaces.size, from_db(scenario.ris.element_gain_db)),
        ]
        self._has_sectors = bool(stations.is_sector.any())
        self._surface_pattern = layout.surface_pattern(surfaces.facing_deg)
        self.site_count = len(stations.sites_m)
        self.draw_count = self.site_count + layout.listed.size
        self.draw_columns = np.r_[stations.site, self.site_count + surfaces.numbers]  # by link
        self._groups = self._grouped_by_law()
        self.has_buildings = layout.town is not None
        self.is_random = any(isinstance(group.law, UrbanMicro) for group in self._groups)

    def gains(self, places_m: Array, around: Surroundings | None) -> LinkGains:
        """To users at (K, 2) places. `around` is needed only if the model `is_random`."""
        if not self.has_buildings:
            return self._gains(places_m, around, None)
        assert self.layout.town
        assert around
        buildings, roofs_m = self.layout.town.at(places_m)
        around = around._replace(buildings=around.buildings.under_roofs(roofs_m[:, None]))
        points_m = np.c_[places_m, self.heights_m(around)]
        clear = self.layout.seen_by_stations(points_m, buildings)
        if self.layout.surfaces.size:
            by_surfaces = self.layout.town.sees(points_m, self._surface_mounts_m, buildings)
            clear = np.hstack([clear, by_surfaces])
        return self._gains(places_m, around, clear)

    def unshadowed_gains(self, places_m: Array) -> LinkGains:
        """Among buildings, at street level. They leave out the loss of the user's own walls."""
        return self.gains(places_m, Surroundings.median(len(places_m), self.draw_count, True))

    def _gains(
        self, places_m: Array, around: Surroundings | None, clear: Array | None
    ) -> LinkGains:
        cell_count = len(self.layout.stations)
        heights_m = self.heights_m(around)
        offsets_m = self._offsets_m(places_m)
        ground_m = self.layout.ground_m(offsets_m)
        gains = np.empty(ground_m.shape)
        los = np.ones(ground_m.shape, bool)
        in_sight = los.copy()
        for law, links, high_m, draws in self._groups:
            if isinstance(law, PowerLaw):
                gains[:, links] = law.gain(ground_m[:, links])
            else:
                assert around
                is_clear = None if clear is None else clear[:, links]
                own = around.of_links(draws)
                found = law.drawn(ground_m[:, links], high_m, heights_m, own, is_clear)
                gains[:, links], los[:, links] = found
                in_sight[:, links] = found[1] & ~around.buildings.is_indoors
        gains *= self._fixed_gains
        isotropic = gains.copy()
        if self._has_sectors or self._surface_pattern:
            vectors_m = self._raised(offsets_m, heights_m)
            gains[:, :cell_count] *= self.layout.station_gains(vectors_m[:, :cell_count])
            if self._surface_pattern:
                directions = unit_vectors(vectors_m[:, cell_count:])
                gains[:, cell_count:] *= self._surface_pattern.gain(directions)
        return LinkGains(gains, in_sight, cell_count, isotropic, los, around)

    def heights_m(self, around: Surroundings | None) -> Array | float:
        """One number or (K, 1): each user's height, on its floor."""
        height_m = self.layout.scenario.users.height_m
        return height_m + around.buildings.floor_m if around else height_m

    def median_gains(self, places_m: Array, los: bool) -> LinkGains:
        """Outdoors, with no shadowing. `los` stands for chance, or for the buildings."""
        around = Surroundings.median(len(places_m), self.draw_count, los)
        return self._gains(places_m, around, None)

    def vectors_m(self, places_m: Array, heights_m: Array | float | None = None) -> Array:
        """(K, C + R, 3): from each station and surface to users. Default: in the street."""
        heights_m = self.heights_m(None) if heights_m is None else heights_m
        return self._raised(self._offsets_m(places_m), heights_m)

    def los_probabilities(self, places_m: Array) -> Array:
        """(K, C): of the direct links of outdoor users at these places."""
        height_m = self.layout.scenario.users.height_m
        vectors_m = self.layout.vectors_from_stations_m(places_m, height_m)
        laws = [laws.direct for laws in self.layout.laws]
        return self._los_probabilities(laws, vectors_m, np.full(len(places_m), height_m))

    def draw_surroundings(self, rng: np.random.Generator, users: int, draws: int) -> Surroundings:
        """For independent users, with `draws` columns of which the sites' come first."""
        buildings = self.draw_buildings(rng, users)
        normals = rng.standard_normal((users, 3, draws))
        uniforms = np.zeros((users, draws))
        uniforms[:, : self.site_count] = rng.random((users, self.site_count))
        return Surroundings(buildings, normals, uniforms)

    def draw_buildings(self, rng: np.random.Generator, users: int) -> Buildings:
        scenario = self.layout.scenario
        indoor_fraction = scenario.users.indoor_fraction if self.is_random else 0.0
        if self.has_buildings:  # all get walls, which count only where they are in a building
            indoor_fraction = 1.0
        drawn = Buildings.draw(
            rng,
            users,
            indoor_fraction,
            scenario.channel.carrier_hz,
            scenario.users.high_loss_fraction,
        )

        return drawn._replace(floor_share=rng.random((users, 1))) if self.has_buildings else drawn

    @cached_property
    def decorrelation_m(self) -> Array:
        """(3, draws): the distances over which each column of the surroundings decorrelates."""
        distances_m = np.tile(UrbanMicro.decorrelation_m[:, None], self.draw_count)
        for law, _, _, draws in reversed(self._groups):  # on a shared site, the first law counts
            if isinstance(law, UrbanMicro):
                distances_m[:, draws] = law.decorrelation_m[:, None]
        return distances_m

    @cached_property
    def first_hops(self) -> Array:
        """(R, C): from one antenna of each cell to one element of each surface."""
        return self.first_hops_in_sight + (1 - self._hop_los_probabilities) * self._hops(los=False)

    @cached_property
    def first_hops_in_sight(self) -> Array:
        """(R, C): the part of `first_hops` that has a line of sight."""
        return self._hop_los_probabilities * self._hops(los=True)

    @cached_property
    def own_first_hops(self) -> Array:
        """(R,): from each surface's own cell."""
        owner = self.layout.surfaces.owner
        return self.first_hops[np.arange(len(owner)), owner]

    @cached_property
    def own_hops_in_sight(self) -> Array:
        """(R,): whether each surface sees its own cell. Only buildings can prevent that."""
        owner = self.layout.surfaces.owner
        return self._hop_los_probabilities[np.arange(len(owner)), owner] == 1

    def isotropic_first_hop(self, surface: int) -> float:
        """One of `own_first_hops`, without the patterns at either end."""
        layout = self.layout
        cell = layout.surfaces.owner[surface]
        ground_m = layout.ground_m(self.hop_vectors_m[surface, cell])
        heights_m = layout.stations.heights_m[cell], layout.surfaces.heights_m[surface]
        gain = layout.laws[cell].first_hop.gain(
            ground_m, *heights_m, self.own_hops_in_sight[surface]
        )
        return float(gain * from_db(layout.scenario.ris.element_gain_db))

    @cached_property
    def hop_vectors_m(self) -> Array:
        """(R, C, 3): from each cell's station to each surface."""
        surfaces = self.layout.surfaces
        return self.layout.vectors_from_stations_m(
            surfaces.positions_m, surfaces.heights_m[:, None]
        )

    @cached_property
    def _hop_los_probabilities(self) -> Array:
        """(R, C). Without buildings, a surface sees its own site, and the others by chance."""
        layout = self.layout
        if self.has_buildings:
            return layout.seen_by_stations(self._surface_mounts_m).astype(float)
        laws = [laws.first_hop for laws in layout.laws]
        chances = self._los_probabilities(laws, self.hop_vectors_m, layout.surfaces.heights_m)
        site = layout.stations.site
        chances[site[layout.surfaces.owner][:, None] == site] = 1
        return chances

    @cached_property
    def _surface_mounts_m(self) -> Array:
        surfaces = self.layout.surfaces
        return self.layout.surface_mounts_m(
            surfaces.positions_m, surfaces.heights_m, surfaces.facing_deg
        )

    def _los_probabilities(self, laws: list[Law], vectors_m: Array, heights_m: Array) -> Array:
        ground_m = self.layout.ground_m(vectors_m)
        chances = [law.los_probability(ground_m[:, c], heights_m) for c, law in enumerate(laws)]
        return np.column_stack(chances).clip(max=1)

    def _hops(self, los: bool) -> Array:
        layout = self.layout
        gains = layout.first_hop_gains(layout.surfaces.positions_m, layout.surfaces.heights_m, los)
        if self._surface_pattern:
            gains *= self._surface_pattern.gain(unit_vectors(-self.hop_vectors_m).swapaxes(0, 1)).T
        return gains * from_db(layout.scenario.ris.element_gain_db)

    def _offsets_m(self, places_m: Array) -> Array:
        """(K, C + R, 2). Under wrap-around, a surface goes with the nearest copy of its site."""
        if self.layout.wraps:
            return self.layout.offsets_m(places_m)[:, self._sites] - self._from_sites_m
        return places_m[:, None] - self._positions_m

    def _raised(self, offsets_m: Array, heights_m: Array | float) -> Array:
        vectors_m = np.empty((*offsets_m.shape[:2], 3))
        vectors_m[..., :2] = offsets_m
        vectors_m[..., 2] = heights_m - self._heights_m
        return vectors_m

    def _grouped_by_law(self) -> list[_Group]:
        layout = self.layout
        laws = [laws.direct for laws in layout.laws]
        laws += [layout.laws[cell].second_hop for cell in layout.surfaces.owner]
        groups = []
        for law in dict.fromkeys(laws):
            links = np.flatnonzero([one == law for one in laws])
            is_unbroken = links[-1] - links[0] == len(links) - 1  # a slice is quicker to take
            columns = slice(links[0], links[-1] + 1) if is_unbroken else links
            groups.append(_Group(law, columns, self._heights_m[links], self.draw_columns[links]))
        return groups
