"""Path loss, blockage and fading put together into a slot's channel matrices."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rissim.model.arrays import Array, frozen
from rissim.model.units import from_db
from rissim.scenario import Scenario
from rissim.world.fading import Fader
from rissim.world.mobility import XY
from rissim.world.population import User
from rissim.world.propagation import Propagation
from rissim.world.steering import Steering
from rissim.world.streams import stream
from rissim.world.umi import Surroundings

# Within a block, a user's path loss is renewed once it has moved this far.
_RENEW_M = 1.0


class Matrices(NamedTuple):
    direct: Array
    bs_ris: Array
    ris_user: Array


@dataclass
class _Links:
    """One user's state. It moves on only with that user, whoever else comes and goes."""

    fader: Fader
    anchor_m: XY
    surroundings: Surroundings | None


class Channels:
    def __init__(self, scenario: Scenario, block_s: float) -> None:
        self._scenario, self._block_s = scenario, block_s
        self.propagation = Propagation(scenario)
        self._antennas, elements = scenario.bs.antennas, scenario.ris_elements
        self._sizes = np.r_[self._antennas, elements]
        self._links: dict[User, _Links] = {}
        self._steering, self._steered_share = None, 0.0
        if scenario.fading.model == "rician":
            sites = self.propagation
            self._steering = Steering(scenario, sites.sites_m, sites.heights_m)
            factor = from_db(scenario.fading.rician_factor_db)
            self._steered_share = factor / (1 + factor)
        self._blocked_gain = from_db(-scenario.blockage.loss_db)
        self._imperfect = bool(scenario.csi.error_fraction or scenario.csi.delay_blocks)
        self._amplitudes = np.repeat(self.propagation.bs_ris_gains**0.5, elements * self._antennas)
        # For real and imaginary parts alike: NumPy would first make real factors complex.
        self._scattered = self._amplitudes.repeat(2) * math.sqrt((1 - self._steered_share) / 2)
        self._parts = 2 * self._sizes
        self._fader = Fader(scenario, "\0bs-ris", len(self._amplitudes), block_s)

    def has_moved(self, users: list[User], positions_m: list[XY]) -> bool:
        return any(
            math.dist(self._links[user].anchor_m, position_m) > _RENEW_M
            for user, position_m in zip(users, positions_m, strict=True)
        )

    def update(
        self, users: list[User], positions_m: list[XY], new_block: bool
    ) -> tuple[Matrices, Matrices]:
        """The true channels and their estimate, which is the same object if it is perfect."""
        if new_block:
            self._fader.next_block(0.0)
        self._links = {
            user: self._moved_on(user, position_m, new_block)
            for user, position_m in zip(users, positions_m, strict=True)
        }
        first_hop = (self._scattered * self._fader.scatter.view(float)).view(complex)
        if self._steering:
            first_hop += self._amplitudes * self._steered_share**0.5 * self._steering.bs_ris.ravel()
        rows, amplitudes = self._user_rows()
        true = self._matrices(first_hop, rows)
        if not self._imperfect:
            return true, true
        estimates = np.empty_like(rows)
        for k, links in enumerate(self._links.values()):
            estimates[k] = links.fader.estimate(rows[k], amplitudes[k].repeat(self._sizes))
        return true, self._matrices(self._fader.estimate(first_hop, self._amplitudes), estimates)

    def _moved_on(self, user: User, position_m: XY, new_block: bool) -> _Links:
        scenario, links = self._scenario, self._links.get(user)
        if links is None:
            surroundings = None
            if scenario.channel.model == "umi":
                rng = stream(scenario.seed, "shadowing", user.key)
                surroundings = Surroundings(len(self._sizes), rng)
            fader = Fader(scenario, user.key, int(self._sizes.sum()), self._block_s)
            return _Links(fader, position_m, surroundings)
        if new_block:
            links.fader.next_block(user.route.speed_mps)
        walked_m = math.dist(links.anchor_m, position_m)
        if new_block or walked_m > _RENEW_M:
            links.anchor_m = position_m
            if links.surroundings:
                links.surroundings.walk(walked_m)
        return links

    def _user_rows(self) -> tuple[Array, Array]:
        """(K, M + Q) channels, and the (K, 1 + L) root-mean-square amplitudes of their links."""
        if not self._links:
            return np.zeros((0, self._sizes.sum()), complex), np.zeros((0, len(self._sizes)))
        anchors_m = np.array([links.anchor_m for links in self._links.values()])
        gains, los = self._large_scale(self.propagation.ground_m(anchors_m))
        blocked = [k for k, user in enumerate(self._links) if user.blocked]
        for k in blocked:
            gains[k, 0] *= self._blocked_gain
        rows = np.array([links.fader.scatter for links in self._links.values()])
        parts = rows.view(float)
        if self._steering is None:
            parts *= np.sqrt(gains / 2).repeat(self._parts, axis=1)
        else:
            shares = np.full(gains.shape, self._steered_share) * los
            shares[blocked, 0] = 0
            parts *= np.sqrt(gains * (1 - shares) / 2).repeat(self._parts, axis=1)
            steered = self._steering.to_users(anchors_m)
            rows += np.sqrt(gains * shares).repeat(self._sizes, axis=1) * steered
        return rows, np.sqrt(gains)

    def _large_scale(self, ground_m: Array) -> tuple[Array, Array | bool]:
        channel = self._scenario.channel
        around = [links.surroundings for links in self._links.values() if links.surroundings]
        if not around:
            return self.propagation.user_gains(ground_m, True), True
        los = np.full(ground_m.shape, channel.line_of_sight == "always")
        if channel.line_of_sight == "random":
            los = np.array([one.line_of_sight(ground_m[k]) for k, one in enumerate(around)])
        gains = self.propagation.user_gains(ground_m, los)
        if channel.shadowing:
            gains *= from_db(np.array([one.shadowing_db(los[k]) for k, one in enumerate(around)]))
        return gains, los

    def _matrices(self, first_hop: Array, rows: Array) -> Matrices:
        antennas = self._antennas
        return Matrices(
            direct=frozen(rows[:, :antennas].copy()),
            bs_ris=frozen(first_hop).reshape(-1, antennas),
            ris_user=frozen(rows[:, antennas:].copy()),
        )
