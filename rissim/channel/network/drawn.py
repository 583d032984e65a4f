"""A network under the statistical models: path loss on every link, and fading to every cell."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import j0

from rissim.channel import tr38901
from rissim.channel.diagnostics import facing_away
from rissim.channel.fading import complex_normals, doppler_hz
from rissim.channel.interface import Moment
from rissim.channel.network.interface import NetworkChannels, Sending
from rissim.channel.network.layout import NetworkLayout
from rissim.channel.statistical import Statistical
from rissim.model import Decision
from rissim.model.arrays import Array
from rissim.model.decision import radiated_w
from rissim.model.streams import stream
from rissim.model.surface_kinds import Amplified, incident_power_w
from rissim.model.units import from_db
from rissim.model.user import User
from rissim.scenario import Scenario


class _Terminal:
    """One user's random state, which no other user and no decision disturbs."""

    def __init__(self, scenario: Scenario, user: User, links: int) -> None:
        seed, self.place_m = scenario.seed, np.array(user.anchor_m)
        self.shadows, self.fading = (
            stream(seed, name, user.key) for name in ("shadowing", "cells")
        )
        self.normals, rng = (
            self.shadows.standard_normal((3, links)),
            stream(seed, "indoor", user.key),
        )
        indoors = scenario.users.indoor_fraction * (scenario.channel.model != "power-law")
        self.building = tr38901.Buildings.draw(rng, 1, indoors, scenario.channel.carrier_hz)
        self.uniforms = rng.random(scenario.network.site_count)
        self.scatter = complex_normals(self.fading, scenario.cell_count * scenario.bs.antennas)


class DrawnChannels(NetworkChannels):
    def __init__(self, scenario: Scenario, layout: NetworkLayout, block_s: float) -> None:
        super().__init__(layout)
        self._scenario, self._block_s, self._block = scenario, block_s, 0
        self._terminals: dict[User, _Terminal] = {}
        self._links, sites = len(layout.sites_m) + layout.listed_count, len(layout.sites_m)
        self._installed = np.r_[:sites, sites + layout.numbers]
        self._decorrelation_m = np.tile(tr38901.UMI_DECORRELATION_M[:, None], self._links)
        if scenario.channel.model == "uma":
            self._decorrelation_m[:, :sites] = tr38901.UMA_DECORRELATION_M[:, None]
        self.own_hops = layout.hops[np.arange(len(layout.owner)), layout.owner]
        self._foreign_hops = layout.hops * (layout.owner[:, None] != np.arange(scenario.cell_count))

    def diagnose(self) -> Iterator[str]:
        dark = self.layout.numbers[self.own_hops == 0]
        return facing_away(dark, "so it reflects nothing. See ris.facing_deg")

    def renew(self, moment: Moment) -> None:
        scenario, known, count = self._scenario, self._terminals, len(moment.users)
        self.rows = {name: row for row, name in enumerate(moment.user_ids)}
        self._terminals = {
            u: known.get(u) or _Terminal(scenario, u, self._links) for u in moment.users
        }
        places_m = np.reshape([user.anchor_m for user in moment.users], (count, 2))
        for (user, terminal), place_m in zip(self._terminals.items(), places_m, strict=True):
            self._walk(terminal, place_m)
            if moment.block != self._block and user in known and scenario.cell_count > 1:
                self._fade(terminal, user.route.speed_mps)
        self._block, terminals = moment.block, self._terminals.values()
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
        self.reflected, self.offsets_m = self.gains.surfaces * self.own_hops, self.gains.offsets_m
        if scenario.cell_count > 1:
            self._channels = self._interfering(blocked)

    def source(self, cell: int) -> Statistical:
        layout = self.layout
        view = _CellPropagation(self, cell, self.own_hops[layout.surfaces_of[cell]])
        return Statistical(
            layout.cell_scenario(cell), self._block_s, layout.bearings_deg[cell], view
        )

    def interference_w(self, cells: Sequence[Sending], serving: Array) -> Array:
        """Direct links carry the real beams. Surfaces scatter what reaches them, by mean power."""
        layout, total_w = self.layout, np.zeros(len(serving))
        if len(cells) == 1:
            return total_w
        # (R,) each: what a surface gives off of its own cell's beams, and of the others'.
        own_w, foreign_w = np.zeros((2, len(layout.owner)))
        incident_w = layout.elements * self.at_surfaces_w([one.decision for one in cells])
        for cell, (problem, decision) in enumerate(cells):
            surfaces, beams = layout.surfaces_of[cell], decision.beamformers
            if beams.any():
                total_w += (serving != cell) * _powers(
                    self._channels[cell] @ beams[:, beams.any(axis=0)]
                )
            if (passive := decision.on & problem.ready).any():
                if amplifiers := problem.amplifiers:  # its own users' share is in their SINR
                    own_w[surfaces] = Amplified(amplifiers).gains(problem, decision)[1]
                    passive = passive & ~amplifiers.amplifies
                own_w[surfaces] += passive * incident_power_w(problem, beams)
                foreign_w[surfaces] = passive * incident_w[surfaces]
        given_off_w = foreign_w + own_w * (layout.owner != serving[:, None])
        return total_w + (self.gains.surfaces * given_off_w).sum(axis=1)

    def at_surfaces_w(self, decisions: Sequence[Decision]) -> Array:
        return self._foreign_hops @ [radiated_w(decision.beamformers) for decision in decisions]

    def _walk(self, terminal: _Terminal, place_m: Array) -> None:
        """Shadowing and line of sight decorrelate with the distance walked."""
        walked_m = float(np.hypot(*(place_m - terminal.place_m)))
        if walked_m and self._scenario.channel.model != "power-law":
            kept = np.exp(-walked_m / self._decorrelation_m)
            fresh = terminal.shadows.standard_normal(kept.shape)
            terminal.normals = kept * terminal.normals + np.sqrt(1 - kept**2) * fresh
        terminal.place_m = place_m

    def _fade(self, terminal: _Terminal, speed_mps: float) -> None:
        fading, kept = self._scenario.fading, 0.0
        if fading.doppler:
            shift_hz = doppler_hz(fading, self._scenario.channel.carrier_hz, speed_mps)
            kept = j0(2 * np.pi * shift_hz * self._block_s)
        fresh = complex_normals(terminal.fading, len(terminal.scatter))
        terminal.scatter = kept * terminal.scatter + (1 - kept**2) ** 0.5 * fresh

    def _interfering(self, blocked: Array) -> Array:
        """(C, K, M): the direct channels from every cell, conjugated."""
        scenario, layout, antennas = self._scenario, self.layout, self._scenario.bs.antennas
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
        layout, self._network, self._cell = network.layout, network, cell
        self._surfaces, self.bs_ris_gains = layout.surfaces_of[cell], bs_ris_gains
        self._links = np.r_[layout.site[cell], len(layout.sites_m) + self._surfaces]

    def follow(self, users: Sequence[User], positions_m: Array) -> tuple[Array, Array]:
        gains, rows = self._network.gains, [self._network.rows[user.id] for user in users]
        own = np.column_stack(
            [gains.direct[rows, self._cell], gains.surfaces[rows][:, self._surfaces]]
        )
        return own, gains.in_sight[rows][:, self._links]

    def pattern(self, positions_m: Array, height_m: float) -> float:
        return 1.0  # it is in the gains


def _powers(received: Array) -> Array:
    return (received.real**2 + received.imag**2).sum(axis=1)
