"""Mean power gains of the links. A user's link 0 is the direct one, and link 1 + l surface l's."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rissim.channel import tr38901
from rissim.channel.elements import cosine_gain
from rissim.channel.geometry import Geometry
from rissim.channel.steering import directions
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import from_db
from rissim.model.user import User
from rissim.scenario.sections import Channel


class Propagation:
    """The sites, and what follows from any law of path loss. A subclass gives the law."""

    def __init__(self, channel: Channel, geometry: Geometry, seed: int) -> None:
        self._channel = channel
        self._geometry = geometry
        self._seed = seed
        self.sites_m = geometry.sites_m
        self.heights_m = geometry.heights_m
        self._extra = from_db(self._per_link(-channel.direct_loss_db, geometry.ris.element_gain_db))
        # Surfaces are sited in view of the base station, so this hop has no shadowing.
        ground_m = self.ground_m(self.sites_m[:1])[0]
        gains = self._gains(ground_m, self.heights_m[0], self.heights_m, True)
        self.bs_ris_gains = (gains * self.pattern(self.sites_m[:1], self.heights_m[0])[0])[1:]

    def pattern(self, positions_m: Array, height_m: float) -> Array:
        """(K, 1 + L): the power gain of each site's elements towards these places."""
        geometry = self._geometry
        gains = np.ones((len(positions_m), len(self.sites_m)))
        if geometry.ris.pattern == "cosine":
            places_m = np.c_[positions_m, np.full(len(positions_m), height_m)]
            ways = directions(places_m[:, None] - np.c_[self.sites_m, self.heights_m][1:])[0]
            gains[:, 1:] = cosine_gain(ways, geometry.facing_deg, geometry.ris.spacing_wavelengths)
        return gains

    def follow(self, users: Sequence[User], positions_m: Array) -> tuple[Array, Array]:
        """(K, 1 + L) each: the gains of these users, now here, and which links are in sight.

        The gains are those of isotropic elements.
        """
        ground_m = self.ground_m(positions_m)
        return self.user_gains(ground_m, True), np.ones(ground_m.shape, bool)

    def ground_m(self, positions_m: Array) -> Array:
        """(K, 1 + L) map distances, floored."""
        offsets_m = positions_m[:, None] - self.sites_m
        distances_m = np.hypot(offsets_m[..., 0], offsets_m[..., 1])
        return np.maximum(distances_m, self._channel.min_distance_m)

    def user_gains(self, ground_m: Array, los: Array | bool) -> Array:
        """Without shadowing or blockage."""
        return self._gains(ground_m, self.heights_m, self._geometry.user_height_m, los)

    def _gains(
        self, ground_m: Array, high_m: Array | float, low_m: Array | float, los: Array | bool
    ) -> Array:
        raise NotImplementedError

    def _per_link(self, direct: float, reflected: float) -> Array:
        return np.array([direct] + [reflected] * (len(self.sites_m) - 1))


class PowerLaw(Propagation):
    def _gains(
        self, ground_m: Array, high_m: Array | float, low_m: Array | float, los: Array | bool
    ) -> Array:
        at_one_metre, exponents = self._law
        return at_one_metre * ground_m**exponents

    @cached_property
    def _law(self) -> tuple[Array, Array]:
        channel = self._channel
        at_one_metre = from_db(self._per_link(channel.direct_gain_db, channel.ris_gain_db))
        return self._extra * at_one_metre, -self._per_link(
            channel.direct_exponent, channel.ris_exponent
        )


class UrbanMicro(Propagation):
    """TR 38.901, with each user's line of sight and shadowing changing as it walks."""

    def __init__(self, channel: Channel, geometry: Geometry, seed: int) -> None:
        super().__init__(channel, geometry, seed)
        self._trails: dict[User, tuple[tr38901.LargeScaleState, Array]] = {}

    def follow(self, users: Sequence[User], positions_m: Array) -> tuple[Array, Array]:
        channel = self._channel
        ground_m = self.ground_m(positions_m)
        self._trails = {
            user: (self._walked(user, place_m), place_m)
            for user, place_m in zip(users, positions_m, strict=True)
        }
        los = np.full(ground_m.shape, channel.line_of_sight == "always")
        shadowing_db = np.zeros(ground_m.shape)
        for k, (around, _) in enumerate(self._trails.values()):
            if channel.line_of_sight == "random":
                los[k] = around.line_of_sight(ground_m[k])
            if channel.shadowing:
                shadowing_db[k] = around.shadowing_db(los[k])
        return self.user_gains(ground_m, los) * from_db(shadowing_db), los

    def _walked(self, user: User, place_m: Array) -> tr38901.LargeScaleState:
        if user not in self._trails:
            rng = stream(self._seed, "shadowing", user.key)
            return tr38901.LargeScaleState(self._geometry.listed_links, rng, self._geometry.links)
        around, last_m = self._trails[user]
        around.walk(math.dist(last_m, place_m))
        return around

    def _gains(
        self, ground_m: Array, high_m: Array | float, low_m: Array | float, los: Array | bool
    ) -> Array:
        carrier_hz = self._channel.carrier_hz
        return self._extra * from_db(
            -tr38901.path_loss_db(ground_m, high_m, low_m, carrier_hz, los)
        )
