"""Mean power gains of the links. A user's link 0 is the direct one, and link 1 + l surface l's."""

import warnings

import numpy as np

from rissim.errors import ScenarioWarning
from rissim.model.arrays import Array
from rissim.model.units import from_db, to_db
from rissim.scenario import Scenario
from rissim.world import umi


class Propagation:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, channel, ris = scenario, scenario.channel, scenario.ris
        self.sites_m = np.vstack([[0.0, 0.0], scenario.ris_positions_m])

        def per_link(direct: float, reflected: float) -> Array:
            return np.array([direct] + [reflected] * ris.count)

        self.heights_m = per_link(scenario.bs.height_m, ris.height_m)
        self._extra = from_db(per_link(-channel.direct_loss_db, ris.element_gain_db))
        self._at_one_metre = from_db(per_link(channel.direct_gain_db, channel.ris_gain_db))
        self._exponents = -per_link(channel.direct_exponent, channel.ris_exponent)
        # Surfaces are sited in view of the base station, so this hop has no shadowing.
        ground_m = self.ground_m(self.sites_m[:1])[0]
        self.bs_ris_gains = self._gains(ground_m, scenario.bs.height_m, ris.height_m, True)[1:]

    def ground_m(self, positions_m: Array) -> Array:
        """(K, 1 + L) map distances, floored."""
        offsets_m = positions_m[:, None] - self.sites_m
        distances_m = np.hypot(offsets_m[..., 0], offsets_m[..., 1])
        return np.maximum(distances_m, self._scenario.channel.min_distance_m)

    def user_gains(self, ground_m: Array, los: Array | bool) -> Array:
        """Without shadowing or blockage."""
        return self._gains(ground_m, self.heights_m, self._scenario.users.height_m, los)

    def _gains(
        self, ground_m: Array, high_m: Array | float, low_m: float, los: Array | bool
    ) -> Array:
        channel = self._scenario.channel
        if channel.model == "power-law":
            return self._extra * self._at_one_metre * ground_m**self._exponents
        loss_db = umi.path_loss_db(ground_m, high_m, low_m, channel.carrier_hz, los)
        return self._extra * from_db(-loss_db)

    def warn_if_surfaces_cannot_matter(self) -> None:
        """Compare each surface's best case, a user beside it, with the direct path at its worst."""
        scenario = self._scenario
        if not scenario.ris.count or scenario.relay.enabled:
            return
        beside = self.ground_m(self.sites_m[1:])
        blocked_db = scenario.blockage.loss_db if scenario.blockage.fraction else 0.0
        direct_db = to_db(self.user_gains(beside, False)[:, 0]) - blocked_db
        first_db = to_db(self.bs_ris_gains)
        second_db = to_db(self.user_gains(beside, True)[:, 1:].diagonal())
        array_db = 2 * to_db(scenario.ris_elements)
        reflected_db = first_db + second_db + array_db
        noise_db = (
            scenario.channel.noise_dbm - scenario.bs.max_power_dbm - to_db(scenario.bs.antennas)
        )
        margins_db = reflected_db - np.maximum(direct_db, noise_db)
        best = int(margins_db.argmax())
        if margins_db[best] < -30:
            rival = "the direct path" if direct_db[best] > noise_db else "the noise at full power"
            warnings.warn(
                f"no surface can matter. Link budget for a user beside one: first hop "
                f"{first_db[best]:.1f} dB, second hop {second_db[best]:.1f} dB, aligned elements "
                f"+{array_db[best]:.1f} dB, in all {reflected_db[best]:.1f} dB, which is "
                f"{-margins_db[best]:.0f} dB below {rival} "
                f"({reflected_db[best] - margins_db[best]:.1f} dB).",
                ScenarioWarning,
                stacklevel=2,
            )
