"""The drawn links from cells to the users and surfaces of other cells. See docs/network.md."""

from collections.abc import Sequence

import numpy as np

from rissim.channel.antennas import LineOfSight, unit_vectors
from rissim.channel.fading import Fader
from rissim.channel.interface import Moment
from rissim.channel.propagation import LinkGains, Propagation
from rissim.channel.reflection import (
    Incident,
    Reflection,
    Sending,
    mean_radiated_w,
    power_w,
    used_beams,
)
from rissim.model.arrays import Array
from rissim.model.streams import stream

_NEGLIGIBLE = 0.01  # of a user's direct interference: a path that cannot add more keeps its mean


class CrossLinks:
    """A user's direct links are one row over the antennas of all cells, cell after cell."""

    def __init__(
        self, propagation: Propagation, line_of_sight: LineOfSight, block_s: float
    ) -> None:
        self._propagation = propagation
        self._layout = layout = propagation.layout
        self._line_of_sight = line_of_sight
        scenario = layout.scenario
        antennas = layout.stations.antennas
        self._steered_share = scenario.fading.steered_share
        self._cell_of_antenna = np.arange(len(antennas)).repeat(antennas)
        self._antennas_of = [
            slice(stop - count, stop)
            for count, stop in zip(antennas, antennas.cumsum(), strict=True)
        ]
        self._antenna_offsets = np.vstack(
            [one.offsets_wavelengths for one in layout.station_arrays]
        )
        self._fader = Fader(
            scenario, lambda key: stream(scenario.seed, "cells", key), antennas.sum(), block_s
        )
        # (R, C) each: the mean gains to the surfaces that a cell does not own.
        is_foreign = layout.surfaces.owner[:, None] != np.arange(len(antennas))
        steered_hops = is_foreign * self._steered_share * propagation.first_hops_in_sight
        self._diffuse_hops = is_foreign * propagation.first_hops - steered_hops
        # (R, M) by cell: the steered part of the hop to one element. Rayleigh fading has none.
        self._steered_hops = [
            np.sqrt(steered_hops[:, [cell]])
            * line_of_sight.response(array, propagation.hop_vectors_m[:, cell])
            for cell, array in enumerate(layout.station_arrays if self._steered_share else ())
        ]
        # Cells on one site and at one height reach a surface from one direction.
        mounts = np.c_[layout.stations.site, layout.stations.heights_m]
        _, self._first_cell_of_mast, self._mast = np.unique(
            mounts, axis=0, return_index=True, return_inverse=True
        )
        self._arrivals: dict[int, Array] = {}

    def renew(self, moment: Moment, places_m: Array, links: LinkGains) -> None:
        self._links = links
        cells = self._cell_of_antenna
        fading = self._fader.scatter(moment.users, moment.block) / 2**0.5
        if share := self._steered_share:
            self._vectors_m = self._propagation.vectors_m(places_m)
            directions = unit_vectors(self._vectors_m[:, : links.cell_count])
            users, antennas = np.nonzero(links.in_sight[:, cells])
            leads = directions[users, cells[antennas]] * self._antenna_offsets[antennas]
            steered = share**0.5 * np.exp(2j * np.pi * leads.sum(axis=1))
            fading[users, antennas] = steered + (1 - share) ** 0.5 * fading[users, antennas]
        self._direct = np.sqrt(links.direct)[:, cells] * fading  # the conjugates of the g_ck

    def incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        """A line of sight carries the real beams. The rest of a hop carries their mean power."""
        surfaces = self._layout.surfaces
        reflecting = [cell.reflecting() for cell in cells]
        incidents: list[dict[int, Incident]] = [{} for _ in cells]
        if not any(reflecting):
            return incidents
        diffuse_w = self._diffuse_hops @ [mean_radiated_w(cell.decision) for cell in cells]
        by_mast_w = np.zeros((surfaces.size, len(self._first_cell_of_mast)))
        for cell, hops in enumerate(self._steered_hops):
            by_mast_w[:, self._mast[cell]] += power_w(hops @ used_beams(cells[cell].decision))
        for cell, own in enumerate(self._layout.surfaces_by_cell.rows):
            for ris in reflecting[cell]:
                surface = own[ris]
                waves = np.zeros((surfaces.elements[surface], 0))
                if len(masts := np.flatnonzero(by_mast_w[surface])):
                    waves = self._arrival(surface)[:, masts] * np.sqrt(by_mast_w[surface, masts])
                incidents[cell][ris] = Incident(waves, diffuse_w[surface])
        return incidents

    def interference_w(
        self, cells: Sequence[Sending], reflected: Sequence[list[Reflection]], serving: Array
    ) -> Array:
        """(K,). The paths add in power."""
        total_w = np.zeros(len(serving))
        for number, cell in enumerate(cells):
            if (beams := used_beams(cell.decision)).size:
                heard_w = power_w(self._direct[:, self._antennas_of[number]] @ beams)
                total_w += (serving != number) * heard_w
        direct_w = total_w.copy()
        for number, cell in enumerate(cells):
            for one in reflected[number]:
                others = np.flatnonzero(serving != number)
                surface = self._layout.surfaces_by_cell.rows[number][one.ris]
                total_w[others] += self._to_other_users(surface, one, others, direct_w[others])
                total_w[cell.rows] += _steered_to_own_users(one, cell)
                diffuse_w = one.foreign.diffuse_w * power_w(one.coefficients)
                total_w += (serving == number) * self._links.second_hops[:, surface] * diffuse_w
        return total_w

    def _to_other_users(
        self, surface: int, one: Reflection, users: Array, direct_w: Array
    ) -> Array:
        """The mean over the fading of their links from the surface, which is not drawn."""
        link = self._links.cell_count + surface
        waves = np.hstack([one.own_waves, one.foreign.waves, one.noise.waves])
        waves = one.coefficients[:, None] * waves
        waves_w = power_w(waves).sum()
        diffuse_w = (one.foreign.diffuse_w + one.noise.diffuse_w) * power_w(one.coefficients)
        gains = self._links.gains[users, link]
        heard_w = gains * (waves_w + diffuse_w)
        # Along a line of sight the N elements add with their real phases, to at most N times more.
        steered = self._steered_share * gains * self._links.in_sight[users, link]
        rows = np.flatnonzero(steered * len(waves) * waves_w > _NEGLIGIBLE * direct_w)
        if len(rows):
            array = self._layout.surface_arrays[surface]
            response = self._line_of_sight.response(array, self._vectors_m[users[rows], link])
            heard_w[rows] += steered[rows] * (power_w(response @ waves) - waves_w)
        return heard_w

    def _arrival(self, surface: int) -> Array:
        """(N, masts): a surface's response to a wave from each."""
        if surface not in self._arrivals:
            array = self._layout.surface_arrays[surface]
            vectors_m = -self._propagation.hop_vectors_m[surface, self._first_cell_of_mast]
            self._arrivals[surface] = self._line_of_sight.response(array, vectors_m).T
        return self._arrivals[surface]


def _steered_to_own_users(one: Reflection, cell: Sending) -> Array:
    """Their links from the surface are drawn, so other cells' waves are summed over them."""
    second_hop = cell.problem.ris_user[:, cell.elements_of(one.ris)].conj()
    return power_w((second_hop * one.coefficients) @ one.foreign.waves)
