"""A network under the statistical models: path loss on every link, and fading to every cell."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import j0

from rissim.channel import tr38901
from rissim.channel.antennas import AntennaArray
from rissim.channel.fading import complex_normals, doppler_hz
from rissim.channel.interface import Moment
from rissim.channel.network.interface import NetworkChannels
from rissim.channel.network.layout import NetworkLayout
from rissim.channel.network.reflection import Incident, Reflection, Sending, power_w, used_beams
from rissim.channel.statistical import Statistical
from rissim.model.arrays import Array
from rissim.model.decision import radiated_w
from rissim.model.streams import stream
from rissim.model.units import SPEED_OF_LIGHT_MPS, from_db
from rissim.model.user import User
from rissim.scenario import Scenario

_NEGLIGIBLE = 0.01  # of a user's direct interference: a path that cannot add more keeps its mean


class _Terminal:
    """One user's random state, which no other user and no decision disturbs."""

    def __init__(self, scenario: Scenario, user: User, links: int) -> None:
        seed = scenario.seed
        self.place_m = np.array(user.anchor_m)
        self.shadows, self.fading = (
            stream(seed, name, user.key) for name in ("shadowing", "cells")
        )
        self.normals = self.shadows.standard_normal((3, links))
        rng = stream(seed, "indoor", user.key)
        indoors = scenario.users.indoor_fraction * (scenario.channel.model != "power-law")
        self.building = tr38901.Buildings.draw(rng, 1, indoors, scenario.channel.carrier_hz)
        self.uniforms = rng.random(scenario.network.site_count)
        self.scatter = complex_normals(self.fading, scenario.cell_count * scenario.bs.antennas)


class DrawnChannels(NetworkChannels):
    def __init__(self, scenario: Scenario, layout: NetworkLayout, block_s: float) -> None:
        super().__init__(layout)
        self._scenario = scenario
        self._block_s = block_s
        self._block = 0
        self._terminals: dict[User, _Terminal] = {}
        self._links = len(layout.sites_m) + layout.listed_count
        sites = len(layout.sites_m)
        self._installed = np.r_[:sites, sites + layout.numbers]
        self._decorrelation_m = np.tile(tr38901.UMI_DECORRELATION_M[:, None], self._links)
        if scenario.channel.model == "uma":
            self._decorrelation_m[:, :sites] = tr38901.UMA_DECORRELATION_M[:, None]
        self.own_hops = layout.hops[np.arange(len(layout.owner)), layout.owner]
        self._sites = sites
        self._is_foreign = layout.owner[:, None] != np.arange(scenario.cell_count)
        self._steered_share = scenario.fading.steered_share
        self._panels = [
            AntennaArray.panel(elements, facing_deg, scenario.ris.spacing_wavelengths)
            for elements, facing_deg in zip(layout.elements, layout.facing_deg, strict=True)
        ]
        self._known_arrivals: dict[int, Array] = {}

    def renew(self, moment: Moment) -> None:
        scenario = self._scenario
        known = self._terminals
        count = len(moment.users)
        self.rows = {name: row for row, name in enumerate(moment.user_ids)}
        self._terminals = {
            u: known.get(u) or _Terminal(scenario, u, self._links) for u in moment.users
        }
        places_m = np.reshape([user.anchor_m for user in moment.users], (count, 2))
        for (user, terminal), place_m in zip(self._terminals.items(), places_m, strict=True):
            self._walk(terminal, place_m)
            if moment.block != self._block and user in known and scenario.cell_count > 1:
                self._fade(terminal, user.route.speed_mps)
        self._block = moment.block
        terminals = self._terminals.values()
        buildings = np.reshape([one.building for one in terminals], (count, 4, 1)).swapaxes(0, 1)
        self.gains = self.layout.gains(
            places_m,
            tr38901.Buildings(buildings[0] > 0, *buildings[1:]),
            np.reshape([one.normals for one in terminals], (count, 3, self._links))[
                ..., self._installed
            ],
            np.reshape([one.uniforms for one in terminals], (count, len(self.layout.sites_m))),
        )
        blocked = np.array([user.blocked for user in moment.users], bool)[:, None]
        self.direct = self.gains.direct * np.where(
            blocked, from_db(-scenario.blockage.loss_db), 1.0
        )
        self.reflected = self.gains.surfaces * self.own_hops
        self.offsets_m = self.gains.offsets_m
        if scenario.cell_count > 1:
            self._channels = self._interfering(blocked)

    def source(self, cell: int) -> Statistical:
        layout = self.layout
        view = _CellPropagation(self, cell, self.own_hops[layout.surfaces_of[cell]])
        return Statistical(
            layout.cell_scenario(cell), self._block_s, layout.bearings_deg[cell], view
        )

    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        """A line of sight carries the real beams. The rest of a hop carries their mean power."""
        layout = self.layout
        reflecting = [cell.reflecting() for cell in cells]
        if not any(reflecting):
            return [{} for _ in cells]
        diffuse_w = self._diffuse_hops @ [radiated_w(cell.decision.beamformers) for cell in cells]
        by_site_w = np.zeros((len(layout.owner), len(layout.sites_m)))
        for number, steered_hops in enumerate(self._steered_hops):
            by_site_w[:, layout.site[number]] += power_w(
                steered_hops @ used_beams(cells[number].decision)
            )
        incidents: list[dict[int, Incident]] = [{} for _ in cells]
        for cell, surfaces in enumerate(layout.surfaces_of):
            for ris in reflecting[cell]:
                surface = surfaces[ris]
                waves = np.zeros((layout.elements[surface], 0))
                if len(sites := np.flatnonzero(by_site_w[surface])):
                    waves = self._arrivals(surface)[:, sites] * np.sqrt(by_site_w[surface, sites])
                incidents[cell][ris] = Incident(waves, diffuse_w[surface])
        return incidents

    def _interference_w(
        self, cells: Sequence[Sending], reflected: Sequence[list[Reflection]], serving: Array
    ) -> Array:
        """The paths add in power. docs/network.md has the equation."""
        total_w = np.zeros(len(serving))
        for number, cell in enumerate(cells):
            if (beams := used_beams(cell.decision)).size:
                total_w += (serving != number) * power_w(self._channels[number] @ beams)
        direct_w = total_w.copy()
        for number, cell in enumerate(cells):
            others = np.flatnonzero(serving != number)
            for one in reflected[number]:
                surface = self.layout.surfaces_of[number][one.ris]
                total_w[others] += self._to_other_users(surface, one, others, direct_w[others])
                total_w[cell.rows] += _steered_to_own_users(one, cell)
                diffuse_w = one.foreign.diffuse_w * power_w(one.coefficients)
                total_w += (serving == number) * self.gains.surfaces[:, surface] * diffuse_w
        return total_w

    def _to_other_users(
        self, surface: int, one: Reflection, users: Array, direct_w: Array
    ) -> Array:
        """The mean over the fading of their links from the surface, which is not drawn."""
        layout = self.layout
        waves = np.hstack([one.own_waves, one.foreign.waves, one.noise.waves])
        waves = one.coefficients[:, None] * waves
        waves_w = power_w(waves).sum()
        diffuse_w = (one.foreign.diffuse_w + one.noise.diffuse_w) * power_w(one.coefficients)
        gains = self.gains.surfaces[users, surface]
        heard_w = gains * (waves_w + diffuse_w)
        # Along a line of sight the elements add with their real phases, by at most N times more.
        steered = self._steered_share * gains * self.gains.in_sight[users, self._sites + surface]
        rows = np.flatnonzero(steered * len(waves) * waves_w > _NEGLIGIBLE * direct_w)
        if len(rows):
            ground_m = self.offsets_m[users[rows], layout.site[layout.owner[surface]]]
            rise_m = self._scenario.users.height_m - layout.heights_m[surface]
            vectors_m = np.c_[ground_m - layout.local_m[surface], np.full(len(rows), rise_m)]
            beamed_w = power_w(self._response(self._panels[surface], vectors_m) @ waves)
            heard_w[rows] += steered[rows] * (beamed_w - waves_w)
        return heard_w

    @cached_property
    def _diffuse_hops(self) -> Array:
        """(R, C): the mean gains to the surfaces of other cells, less the steered part."""
        layout = self.layout
        return self._is_foreign * (layout.hops - self._steered_share * layout.line_of_sight_hops)

    @cached_property
    def _steered_hops(self) -> list[Array]:
        """(R, M) by cell: the steered part, to one element. Empty under Rayleigh fading."""
        if not self._steered_share:
            return []
        layout = self.layout
        amplitudes = np.sqrt(self._is_foreign * self._steered_share * layout.line_of_sight_hops)
        hops = []
        for cell, site in enumerate(layout.site):
            array = AntennaArray.line(self._scenario.bs.antennas, layout.bearings_deg[cell])
            response = self._response(array, layout.hop_vectors_m[:, site])
            hops.append(amplitudes[:, [cell]] * response)
        return hops

    def _arrivals(self, surface: int) -> Array:
        """(N, S): a surface's response to a wave from each site."""
        if surface not in self._known_arrivals:
            vectors_m = -self.layout.hop_vectors_m[surface]
            self._known_arrivals[surface] = self._response(self._panels[surface], vectors_m).T
        return self._known_arrivals[surface]

    def _response(self, array: AntennaArray, vectors_m: Array) -> Array:
        channel = self._scenario.channel
        return array.response(
            vectors_m, SPEED_OF_LIGHT_MPS / channel.carrier_hz, channel.near_field
        )

    def _walk(self, terminal: _Terminal, place_m: Array) -> None:
        """Shadowing and line of sight decorrelate with the distance walked."""
        walked_m = float(np.hypot(*(place_m - terminal.place_m)))
        if walked_m and self._scenario.channel.model != "power-law":
            kept = np.exp(-walked_m / self._decorrelation_m)
            fresh = terminal.shadows.standard_normal(kept.shape)
            terminal.normals = kept * terminal.normals + np.sqrt(1 - kept**2) * fresh
        terminal.place_m = place_m

    def _fade(self, terminal: _Terminal, speed_mps: float) -> None:
        fading = self._scenario.fading
        kept = 0.0
        if fading.doppler:
            shift_hz = doppler_hz(fading, self._scenario.channel.carrier_hz, speed_mps)
            kept = j0(2 * np.pi * shift_hz * self._block_s)
        fresh = complex_normals(terminal.fading, len(terminal.scatter))
        terminal.scatter = kept * terminal.scatter + (1 - kept**2) ** 0.5 * fresh

    def _interfering(self, blocked: Array) -> Array:
        """(C, K, M): the direct channels from every cell, conjugated."""
        scenario = self._scenario
        layout = self.layout
        antennas = self._scenario.bs.antennas
        shape = len(blocked), len(layout.site), antennas
        channels = np.reshape([one.scatter for one in self._terminals.values()], shape) / 2**0.5
        if scenario.fading.model == "rician":
            factor = from_db(scenario.fading.rician_factor_db)
            users, cells = np.nonzero(self.gains.in_sight[:, layout.site] & ~blocked)
            x_m, y_m = self.offsets_m[users, layout.site[cells]].T
            bearings = np.radians(layout.bearings_deg[cells])
            lengths_m = np.sqrt(
                x_m**2 + y_m**2 + (scenario.bs.height_m - scenario.users.height_m) ** 2
            )
            sines = (y_m * np.cos(bearings) - x_m * np.sin(bearings)) / (lengths_m + 1e-9)
            steered = np.exp(1j * np.pi * sines[:, None] * np.arange(antennas))
            channels = channels.astype(complex)
            channels[users, cells] = (channels[users, cells] + factor**0.5 * steered) / (
                1 + factor
            ) ** 0.5
        return np.ascontiguousarray((np.sqrt(self.direct)[..., None] * channels).swapaxes(0, 1))


class _CellPropagation:
    """One cell's part of the network's gains, in the form of a `Propagation`."""

    def __init__(self, network: DrawnChannels, cell: int, bs_ris_gains: Array) -> None:
        layout = network.layout
        self._network = network
        self._cell = cell
        self._surfaces = layout.surfaces_of[cell]
        self.bs_ris_gains = bs_ris_gains
        self._links = np.r_[layout.site[cell], len(layout.sites_m) + self._surfaces]

    def follow(self, users: Sequence[User], positions_m: Array) -> tuple[Array, Array]:
        gains = self._network.gains
        rows = [self._network.rows[user.id] for user in users]
        own = np.column_stack(
            [gains.direct[rows, self._cell], gains.surfaces[rows][:, self._surfaces]]
        )
        return own, gains.in_sight[rows][:, self._links]

    def pattern(self, positions_m: Array, height_m: float) -> float:
        return 1.0  # it is in the gains


def _steered_to_own_users(one: Reflection, cell: Sending) -> Array:
    """Their links from the surface are drawn, so other cells' waves are summed over them."""
    second_hop = cell.problem.ris_user[:, cell.elements_of(one.ris)].conj()
    return power_w((second_hop * one.coefficients) @ one.foreign.waves)
