"""The built-in source: path loss, blockage and fading put together."""

import math
from functools import partial
from typing import Any

import numpy as np

from rissim.channel.elements import correlate
from rissim.channel.fading import BS_RIS, Fader, JakesFader, doppler_hz
from rissim.channel.geometry import Geometry
from rissim.channel.interface import Moment
from rissim.channel.propagation import PowerLaw, UrbanMicro
from rissim.channel.steering import NearSteering, Steering
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import from_db
from rissim.model.user import User
from rissim.scenario import Scenario
from rissim.scenario.installed import installed_elements


class Statistical:
    """A user's state moves on only with that user, whoever else comes and goes.

    Fading is drawn for every listed surface, so that `ris.use` changes no other link's.
    """

    def __init__(
        self, scenario: Scenario, block_s: float, bearing_deg: float = 0.0, propagation: Any = None
    ) -> None:
        """A cell of a network is given its `propagation`."""
        self._scenario = scenario
        self._block_s = block_s
        self._block = 0
        geometry = Geometry.of(scenario, bearing_deg)
        channel = scenario.channel
        law = UrbanMicro if channel.model == "umi" else PowerLaw
        self.propagation = sites = propagation or law(channel, geometry, scenario.seed)
        self._antennas = scenario.bs.antennas
        elements = geometry.sizes[1:]
        kept = installed_elements(scenario)
        is_cut = scenario.ris.use != "all"
        self._drawn_size = self._antennas + len(kept)
        self._kept_hops = kept if is_cut else np.s_[:]
        self._kept_links = np.r_[[True] * self._antennas, kept] if is_cut else np.s_[:]
        self._sizes = geometry.sizes
        self._doppler_hz = partial(doppler_hz, scenario.fading, channel.carrier_hz)
        self._blocked_gain = from_db(-scenario.blockage.loss_db)
        self._steering = None
        self._steered_share = 0.0
        if scenario.fading.model == "rician":
            waves = NearSteering if scenario.channel.near_field else Steering
            self._steering = waves(geometry, channel.carrier_hz)
            factor = from_db(scenario.fading.rician_factor_db)
            self._steered_share = factor / (1 + factor)
        self._hop_amplitudes = np.repeat(sites.bs_ris_gains**0.5, elements)[:, None]
        scattered = self._hop_amplitudes * math.sqrt((1 - self._steered_share) / 2)
        self._hop_scattered = scattered.repeat(self._antennas, axis=1).astype(complex)
        self._hop_steered = np.zeros_like(self._hop_scattered)
        if self._steering:
            self._hop_steered = (
                self._hop_amplitudes * self._steered_share**0.5 * self._steering.bs_ris
            )
        self._hop_fader = self._fader(BS_RIS, len(kept) * self._antennas)
        self._faders: dict[User, Fader | JakesFader] = {}

    def channels(self, moment: Moment) -> Channels:
        self._fade(moment)
        anchors_m = np.array([user.anchor_m for user in moment.users], float).reshape(-1, 2)
        gains, los = self.propagation.follow(moment.users, anchors_m)
        gains *= self.propagation.pattern(anchors_m, self._scenario.users.height_m)
        steered_shares = self._steered_share * los
        if blocked := [k for k, user in enumerate(moment.users) if user.blocked]:
            gains[blocked, 0] *= self._blocked_gain
            steered_shares[blocked, 0] = 0
        self._large_scale = anchors_m, gains, steered_shares

        rows = np.array(
            [fader.scatter[self._kept_links] for fader in self._faders.values()], complex
        )
        rows = rows.reshape(len(gains), self._antennas + len(self._hop_amplitudes))
        bs_ris = self._hop_fader.scatter.reshape(-1, self._antennas)[self._kept_hops]
        if self._scenario.fading.correlation == "sinc":
            surfaces = self._sizes[1:], self._scenario.ris.spacing_wavelengths
            rows[:, self._antennas :] = correlate(rows[:, self._antennas :].T, *surfaces).T
            bs_ris = correlate(bs_ris, *surfaces)
        # As pairs of reals, since NumPy would first make each amplitude complex.
        rows.view(float)[:] *= np.sqrt(gains * (1 - steered_shares) / 2).repeat(2 * self._sizes, 1)
        bs_ris = bs_ris * self._hop_scattered
        if self._steering:
            rows += self._amplitudes(gains * steered_shares) * self._steering.to_users(anchors_m)
            bs_ris += self._hop_steered
        direct = rows[:, : self._antennas]
        ris_user = rows[:, self._antennas :]
        return Channels(direct, bs_ris, ris_user, gains, self.propagation.bs_ris_gains)

    def statistics(self, offsets_m: Array) -> tuple[Channels, Array, Array]:
        """Of the last channels, for users who are believed to be `offsets_m` from where they are.

        Gives the means, and the variances of the users' links, (K, 1 + L), and of the hops, (L,).
        """
        anchors_m, gains, steered_shares = self._large_scale
        rows = np.zeros((len(gains), self._sizes.sum()), complex)
        if self._steering:
            steered = self._steering.to_users(anchors_m + offsets_m)
            rows = self._amplitudes(gains * steered_shares) * steered
        means = Channels(rows[:, : self._antennas], self._hop_steered, rows[:, self._antennas :])
        hop_variances = self.propagation.bs_ris_gains * (1 - self._steered_share)
        return means, gains * (1 - steered_shares), hop_variances

    def _fade(self, moment: Moment) -> None:
        known = self._faders
        size = self._drawn_size
        self._faders = {
            user: known.get(user) or self._fader(user.key, size) for user in moment.users
        }
        if moment.block != self._block:
            self._block = moment.block
            self._hop_fader.next_block(self._doppler_hz(0.0))
            for user in known.keys() & self._faders.keys():
                known[user].next_block(self._doppler_hz(user.route.speed_mps))

    def _fader(self, entity: str, size: int) -> Fader | JakesFader:
        seed = self._scenario.seed
        doppler = self._scenario.fading.doppler
        if doppler == "jakes":
            return JakesFader(stream(seed, "jakes", entity), size, self._block_s)
        return Fader(stream(seed, "fading", entity), size, doppler, self._block_s)

    def _amplitudes(self, gains: Array) -> Array:
        """From (K, 1 + L) power gains to (K, M + Q) amplitudes."""
        return np.sqrt(gains).repeat(self._sizes, axis=1)
