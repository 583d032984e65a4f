"""Where a world's stations and surfaces are, and the arrays that they carry."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rissim.channel.antennas import AntennaArray, CosinePattern, SectorPattern
from rissim.channel.path_loss import Laws
from rissim.model.arrays import Array
from rissim.model.partition import Partition
from rissim.scenario import Scenario
from rissim.scenario.cell_view import cell_view
from rissim.scenario.hexagons import wrap_shifts_m
from rissim.scenario.ris_keys import Ris
from rissim.scenario.sites import station_table, town_of

_WALL_CLEARANCE_M = 0.5


class SurfaceTable(NamedTuple):
    """A row for each of R surfaces."""

    numbers: Array  # in the scenario's list; a network's rings are numbered cell by cell
    owner: Array  # its cell
    kinds: Array
    elements: Array
    positions_m: Array  # (R, 2)
    local_m: Array  # (R, 2): from its own station, which under wrap-around may be a copy
    heights_m: Array
    facing_deg: Array

    @property
    def size(self) -> int:
        return len(self.numbers)

    def at(self, rows: Array) -> "SurfaceTable":
        return SurfaceTable(*(column[rows] for column in self))


class Layout:
    """C cells on S sites, and R installed surfaces.

    Attributes:
        stations: The table of stations.
        town: The buildings, or None.
        laws: Each cell's laws of path loss.
        listed: The table of all surfaces, installed or not.
        surfaces: The table of those that are installed.
        surfaces_by_cell: Which rows of `surfaces` each cell owns.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.stations = station_table(scenario)
        self.laws = [Laws.of(row.channel_model, scenario.channel) for row in self.stations.rows]
        self._shifts_m = wrap_shifts_m(scenario.network)
        self.town = town_of(scenario)
        self.listed = self._listed_surfaces()
        self.surfaces = self.listed.at(scenario.installed_surfaces)
        self.surfaces_by_cell = Partition(self.surfaces.owner, len(self.stations))

    @classmethod
    def without_surfaces(cls, scenario: Scenario) -> "Layout":
        return cls(scenario.model_copy(update={"ris": Ris(count=0)}))

    @property
    def wraps(self) -> bool:
        return len(self._shifts_m) > 1

    def offsets_m(self, places_m: Array) -> Array:
        """(n, S, 2): from the nearest copy of each site to each place."""
        return self._wrapped_m(places_m[:, None] - self.stations.sites_m)

    def offsets_from_m(self, sites: Array, places_m: Array) -> Array:
        """(n, 2): the same, from one site for each place."""
        return self._wrapped_m(places_m - self.stations.sites_m[sites])

    def _wrapped_m(self, offsets_m: Array) -> Array:
        if not self.wraps:
            return offsets_m
        shifts_m = self._shifts_m
        closeness = offsets_m.reshape(-1, 2) @ shifts_m.T - (shifts_m**2).sum(axis=1) / 2
        return offsets_m - shifts_m.take(closeness.argmax(axis=1), axis=0).reshape(offsets_m.shape)

    def vectors_from_stations_m(self, places_m: Array, heights_m: Array | float) -> Array:
        """(n, C, 3): from each cell's station to n places, at one height or (n, 1) of them."""
        vectors_m = np.empty((len(places_m), len(self.stations), 3))
        vectors_m[..., :2] = self.offsets_m(places_m)[:, self.stations.site]
        vectors_m[..., 2] = heights_m - self.stations.heights_m
        return vectors_m

    def ground_m(self, vectors_m: Array) -> Array:
        """Distances on the map, and at least `channel.min_distance_m`."""
        lengths_m = np.hypot(vectors_m[..., 0], vectors_m[..., 1])
        return np.maximum(lengths_m, self.scenario.channel.min_distance_m)

    def station_gains(self, vectors_m: Array) -> Array:
        """(n, C): the gain of each cell's antennas along `vectors_from_stations_m`."""
        gains = np.ones(vectors_m.shape[:2])
        if (is_sector := self.stations.is_sector).any():
            gains[:, is_sector] = self._sector_patterns.gain(vectors_m[:, is_sector])
        return gains

    def first_hop_gains(self, places_m: Array, heights_m: Array, los: bool) -> Array:
        """(n, C): from one antenna of each cell to an isotropic element at each place."""
        vectors_m = self.vectors_from_stations_m(places_m, heights_m[:, None])
        ground_m = self.ground_m(vectors_m)
        gains = [
            laws.first_hop.gain(ground_m[:, cell], self.stations.heights_m[cell], heights_m, los)
            for cell, laws in enumerate(self.laws)
        ]
        return np.column_stack(gains) * self.station_gains(vectors_m)

    @cached_property
    def station_mounts(self) -> tuple[Array, Array]:
        """Among buildings: the (C, 3) antennas, and the building that each is inside, if any.

        A station below its own roof is taken to be on a wall, so that building does not block it.
        """
        assert self.town
        points_m = np.c_[self.stations.positions_m, self.stations.heights_m]
        return points_m, self.town.enclosing(points_m)

    def surface_mounts_m(self, places_m: Array, heights_m: Array, facing_deg: Array) -> Array:
        """(R, 3): where surfaces look from. It is just ahead, as a map's walls are not exact."""
        facing = np.radians(facing_deg)
        ahead_m = _WALL_CLEARANCE_M * np.c_[np.cos(facing), np.sin(facing)]
        return np.c_[places_m + ahead_m, heights_m]

    def seen_by_stations(self, points_m: Array, buildings: Array | None = None) -> Array:
        """(n, C): the lines of sight to (n, 3) points, which may be inside these `buildings`."""
        assert self.town
        mounts_m, hosts = self.station_mounts
        _, firsts, masts = np.unique(mounts_m, axis=0, return_index=True, return_inverse=True)
        return self.town.sees(points_m, mounts_m[firsts], buildings, hosts[firsts])[:, masts]

    def surface_pattern(self, facing_deg: Array | float) -> CosinePattern | None:
        ris = self.scenario.ris
        if ris.pattern != "cosine":
            return None
        return CosinePattern(facing_deg, ris.spacing_wavelengths)

    @cached_property
    def station_arrays(self) -> list[AntennaArray]:
        arrays = []
        for row in self.stations.rows:
            pattern = None
            if row.is_sector:
                pattern = SectorPattern(
                    row.bearing_deg, row.tilt_deg, row.antenna_rows, columns=row.antenna_columns
                )
            arrays.append(AntennaArray.station(row.bs._shape, row.bearing_deg, pattern))
        return arrays

    @cached_property
    def surface_arrays(self) -> list[AntennaArray]:
        spacing = self.scenario.ris.spacing_wavelengths
        surfaces = zip(
            self.surfaces.elements.tolist(), self.surfaces.facing_deg.tolist(), strict=True
        )
        return [
            AntennaArray.surface(elements, spacing, facing_deg, self.surface_pattern(facing_deg))
            for elements, facing_deg in surfaces
        ]

    def cell_scenario(self, cell: int) -> Scenario:
        """The cell alone, at (0, 0)."""
        station = self.stations.rows[cell]
        return cell_view(self.scenario, cell, station, self._own_surface_keys(cell))

    def _own_surface_keys(self, cell: int) -> dict[str, Any]:
        ris = self.scenario.ris
        own = self.listed.at(self.listed.owner == cell)
        keys: dict[str, Any] = {
            "count": own.size,
            "cell": (),
            "elements": tuple(own.elements.tolist()) or 1,
            "height_m": tuple(own.heights_m.tolist()) or 10.0,
            "positions_m": tuple(map(tuple, own.local_m.tolist())),
            "facing_deg": () if ris.facing_deg == () else tuple(own.facing_deg.tolist()),
        }
        if ris.use != "all":
            is_installed = np.isin(own.numbers, self.surfaces.numbers)
            keys["use"] = tuple(np.flatnonzero(is_installed).tolist())
        for name in ("kind", "max_gain_db", "output_power_dbm"):
            if isinstance(values := getattr(ris, name), tuple):
                keys[name] = tuple(values[number % len(values)] for number in own.numbers)
        return keys

    @cached_property
    def _sector_patterns(self) -> SectorPattern:
        sectors = [row for row in self.stations.rows if row.is_sector]
        return SectorPattern(
            np.array([row.bearing_deg for row in sectors]),
            np.array([row.tilt_deg for row in sectors]),
            np.array([row.antenna_rows for row in sectors]),
            self.scenario.channel.min_distance_m,
            np.array([row.antenna_columns for row in sectors]),
        )

    def _listed_surfaces(self) -> SurfaceTable:
        scenario = self.scenario
        ris = scenario.ris
        stations = self.stations
        copies = 1 if ris.positions_m else len(stations)
        heights_m = np.tile(scenario.ris_heights_m, copies)
        facing_deg = np.tile(scenario.ris_facing_deg, copies)
        if ris.positions_m:
            positions_m = scenario.ris_positions_m
            owner = np.array(ris.cell or self._strongest_cells(positions_m, heights_m), int)
        else:
            owner = np.arange(len(stations)).repeat(ris.count)
            positions_m = stations.positions_m[owner] + self._rings_m()
            facing_deg = facing_deg + stations.bearings_deg[owner]
        numbers = np.arange(len(owner))
        local_m = self.offsets_m(positions_m)[numbers, stations.site[owner]]
        if ris.facing_deg == ():  # toward its station
            facing_deg = np.degrees(np.arctan2(local_m[:, 1], local_m[:, 0])) % 360 - 180
        kinds = np.tile(np.array(ris.kinds, str), copies)
        elements = np.tile(scenario.ris_elements, copies)
        return SurfaceTable(
            numbers, owner, kinds, elements, positions_m, local_m, heights_m, facing_deg
        )

    def _strongest_cells(self, places_m: Array, heights_m: Array) -> Array:
        gains = self.first_hop_gains(places_m, heights_m, los=True)
        if self.town:
            points_m = np.c_[places_m, heights_m]
            is_seen = self.seen_by_stations(points_m, self.town.enclosing(points_m))
            gains = np.where(is_seen, gains, self.first_hop_gains(places_m, heights_m, los=False))
        return (gains * self.stations.selection_weights).argmax(axis=1)

    def _rings_m(self) -> Array:
        """(R, 2), from the stations. A sector spreads its surfaces over its own 120 degrees."""
        ris = self.scenario.ris
        spread_deg = 120 * (np.arange(ris.count) + 0.5) / max(ris.count, 1) - 60
        rings_m = []
        for station in self.stations.rows:
            angles = np.radians(station.bearing_deg + spread_deg)
            arc_m = ris.ring_radius_m * np.c_[np.cos(angles), np.sin(angles)]
            rings_m.append(arc_m if station.is_sector else self.scenario.ris_positions_m)
        return np.vstack(rings_m)
