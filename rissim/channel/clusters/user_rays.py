"""One user's clusters, from the place where they are drawn until the user has left it behind."""

import math

import numpy as np

from rissim.channel.antennas import AntennaArray
from rissim.channel.clusters.generator import Clusters, Geometry
from rissim.channel.clusters.masts import Masts
from rissim.channel.clusters.ray_sums import MovingLink
from rissim.channel.layout import Layout
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.subbands import centre_offsets_hz
from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.model.user import User

# Clusters are drawn anew after this distance. The large-scale parameters of Table 7.5-6
# decorrelate over 7 to 50 m.
_REDRAW_M = 10.0
# Without Doppler, the rays turn in each block as if the user had jumped this far at random. Even
# neighbouring rays, a tenth of a degree apart, then have unrelated phases.
_JUMP_WAVELENGTHS = 1e4


class UserRays:
    """A link's rays are made when first asked for, from a random stream of that link's own.

    So the channels do not depend on which links the decisions call for. Links go by column: the
    cells, and then the surfaces.

    Attributes:
        array: The user's antennas, which face a random way.
    """

    def __init__(self, layout: Layout, masts: Masts, user: User) -> None:
        self._layout = layout
        self._masts = masts
        self._key = user.key
        self._scenario = scenario = layout.scenario
        self._wavelength_m = SPEED_OF_LIGHT_MPS / scenario.channel.carrier_hz
        self._rng = stream(scenario.seed, "handset", user.key)
        facing, heading = self._rng.uniform(0, 2 * np.pi, 2)
        self.array = AntennaArray.handset(scenario.users.antennas, math.degrees(facing))
        self._heading = np.array([math.cos(heading), math.sin(heading)])
        self._draws = 0
        self._drawn_at_m = np.full(2, np.inf)
        self._place_m: Array | None = None
        self._drift_wavelengths = np.zeros(2)

    def advance(self, place_m: Array, speed_mps: float, blocks_s: float) -> bool:
        """Move on by `blocks_s`, which is 0 within a block. Says whether `redraw` is due.

        If the user covers less ground than its speed says, as one who stands does, its rays turn
        as if it had made up the rest along a fixed heading.
        """
        fading = self._scenario.fading
        if not fading.doppler and (blocks_s or self._place_m is None):
            self._drift_wavelengths = _JUMP_WAVELENGTHS * self._rng.standard_normal(2)
        elif blocks_s and self._place_m is not None:
            due_m = max(speed_mps, fading.scatterer_speed_mps) * blocks_s
            lacking_m = max(due_m - math.dist(place_m, self._place_m), 0.0)
            self._drift_wavelengths += self._heading * (lacking_m / self._wavelength_m)
        self._place_m = place_m
        return math.dist(place_m, self._drawn_at_m) > _REDRAW_M

    def redraw(self, geometry: Geometry) -> None:
        """`geometry` has a link for each column. Call `mast_clusters` next."""
        assert self._place_m is not None
        self._draws += 1
        self._drawn_at_m = self._place_m
        self._geometry = geometry

    def mast_clusters(self, los: Array) -> Clusters:
        """For this state of each column's line of sight. A link whose state stays is unchanged."""
        self._geometry = self._geometry._replace(los=los)
        self._links: dict[int, MovingLink] = {}
        self._surfaces: dict[int, tuple[float, float]] = {}
        self._from_masts = self._clusters("masts", self._masts.cells)
        return self._from_masts

    def response(self, column: int) -> Array:
        """(F, R, N): the rays' sum, where the user is now."""
        assert self._place_m is not None
        travel_wavelengths = (self._place_m - self._drawn_at_m) / self._wavelength_m
        return self._link(column).response(travel_wavelengths + self._drift_wavelengths)

    def surface_gains(self, column: int) -> tuple[float, float]:
        """Of a link from a surface: the line of sight's share, and the rays' gain."""
        self._link(column)
        return self._surfaces[column]

    def _link(self, column: int) -> MovingLink:
        if column in self._links:
            return self._links[column]
        layout = self._layout
        if (surface := column - len(layout.stations)) < 0:
            mast = self._masts.of_cell[column]
            name = f"mast {mast}"
            sender = layout.station_arrays[column]
            clusters = self._from_masts.at([mast])
        else:
            name = f"surface {layout.surfaces.numbers[surface]}"
            sender = layout.surface_arrays[surface]
            clusters = self._clusters(name, np.array([column]))
            los_share = clusters.los_share[0]
            ray_gain = (1 - los_share) * clusters.scattered_gains([sender], self.array)[0, 0]
            self._surfaces[column] = los_share, ray_gain
        channel = self._scenario.channel
        offsets_hz = centre_offsets_hz(channel.bandwidth_hz, channel.subbands)
        link = MovingLink(self._stream("rays", name), clusters, sender, self.array, offsets_hz)
        self._links[column] = link
        return link

    def _clusters(self, name: str, columns: Array) -> Clusters:
        geometry = Geometry(*(field[columns] for field in self._geometry))
        return self._masts.draw(self._stream("clusters", name), geometry)

    def _stream(self, purpose: str, name: str) -> np.random.Generator:
        return stream(self._scenario.seed, purpose, f"{self._key}\0{self._draws}\0{name}")
