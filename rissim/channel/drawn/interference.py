"""Interference by way of surfaces, in the statistical models. See docs/network.md."""

from collections.abc import Sequence

import numpy as np

from rissim.channel.antennas import LineOfSight
from rissim.channel.propagation import LinkGains, Propagation
from rissim.channel.reflection import (
    Incident,
    Reflection,
    Sending,
    as_mean_waves,
    mean_radiated_w,
    used_beams,
)
from rissim.model.arrays import Array, summed_powers
from rissim.model.receivers import Interference
from rissim.model.subbands import band_mean

_NEGLIGIBLE = 0.01  # of a user's direct interference: a path that cannot add more keeps its mean


class SurfaceInterference:
    """The links between a surface and other cells' stations and users are not drawn.

    Their lines of sight carry the real beams and phases, and the rest of them a mean power.
    """

    def __init__(self, propagation: Propagation, line_of_sight: LineOfSight) -> None:
        self._propagation = propagation
        self._layout = layout = propagation.layout
        self._line_of_sight = line_of_sight
        fading = layout.scenario.fading
        antennas = layout.stations.antennas
        self._steered_share = fading.steered_share
        # (R, C) each: the mean gains to the surfaces that a cell does not own.
        is_foreign = layout.surfaces.owner[:, None] != np.arange(len(antennas))
        steered_hops = is_foreign * self._steered_share * propagation.first_hops_in_sight
        self._diffuse_hops = is_foreign * propagation.first_hops - steered_hops
        # (R, M) by cell: the steered part of the hop to one element. Rayleigh fading has none.
        self._steered_hops = [
            np.sqrt(steered_hops[:, [cell]])
            * line_of_sight.response(array, propagation.hop_vectors_m[:, cell])
            * (array.vertical_amplitudes if fading.model == "clusters" else 1.0)
            for cell, array in enumerate(layout.station_arrays if self._steered_share else ())
        ]
        # Cells on one site and at one height reach a surface from one direction.
        mounts = np.c_[layout.stations.site, layout.stations.heights_m]
        _, self._first_cell_of_mast, self._mast = np.unique(
            mounts, axis=0, return_index=True, return_inverse=True
        )
        self._arrivals: dict[int, Array] = {}
        self._links: LinkGains
        self._places_m = np.zeros((0, 2))

    def locate(self, places_m: Array, links: LinkGains) -> None:
        """Call before `add`."""
        self._links = links
        if self._steered_share and places_m is not self._places_m:
            self._vectors_m = self._propagation.vectors_m(places_m)
        self._places_m = places_m

    def incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        surfaces = self._layout.surfaces
        reflecting = [cell.reflecting() for cell in cells]
        incidents: list[dict[int, Incident]] = [{} for _ in cells]
        if not any(reflecting):
            return incidents
        diffuse_w = self._diffuse_hops @ [mean_radiated_w(cell.decision) for cell in cells]
        by_mast_w = np.zeros((surfaces.size, len(self._first_cell_of_mast)))
        for cell, hops in enumerate(self._steered_hops):
            heard_w = summed_powers(hops @ used_beams(cells[cell].decision))
            by_mast_w[:, self._mast[cell]] += band_mean(heard_w)
        for cell, own in enumerate(self._layout.surfaces_by_cell.rows):
            for ris in reflecting[cell]:
                surface = own[ris]
                waves = np.zeros((surfaces.elements[surface], 0))
                if len(masts := np.flatnonzero(by_mast_w[surface])):
                    waves = self._arrival(surface)[:, masts] * np.sqrt(by_mast_w[surface, masts])
                incidents[cell][ris] = Incident(waves, diffuse_w[surface])
        return incidents

    def add(
        self,
        heard: Interference,
        cells: Sequence[Sending],
        reflected: Sequence[list[Reflection]],
        serving: Array,
    ) -> None:
        """To the direct interference that `heard` holds. The paths add in power."""
        direct_w = heard.mean_w()
        total_w = heard.white_w
        for number, cell in enumerate(cells):
            for one in reflected[number]:
                others = np.flatnonzero(serving != number)
                surface = self._layout.surfaces_by_cell.rows[number][one.ris]
                total_w[..., others] += self._to_other_users(surface, one, others, direct_w[others])
                total_w[..., cell.rows] += _steered_to_own_users(one, cell)
                diffuse_w = one.foreign.diffuse_w * summed_powers(one.coefficients)
                total_w += (serving == number) * self._links.second_hops[:, surface] * diffuse_w

    def _to_other_users(
        self, surface: int, one: Reflection, users: Array, direct_w: Array
    ) -> Array:
        """The mean over the fading of their links from the surface, which is not drawn."""
        link = self._links.cell_count + surface
        waves = np.hstack([as_mean_waves(one.own_waves), one.foreign.waves, one.noise.waves])
        waves = one.coefficients[:, None] * waves
        waves_w = summed_powers(waves).sum()
        diffuse_w = (one.foreign.diffuse_w + one.noise.diffuse_w) * summed_powers(one.coefficients)
        gains = self._links.gains[users, link]
        heard_w = gains * (waves_w + diffuse_w)
        # Along a line of sight the N elements add with their real phases, to at most N times more.
        steered = self._steered_share * gains * self._links.in_sight[users, link]
        rows = np.flatnonzero(steered * len(waves) * waves_w > _NEGLIGIBLE * direct_w)
        if len(rows):
            array = self._layout.surface_arrays[surface]
            response = self._line_of_sight.response(array, self._vectors_m[users[rows], link])
            heard_w[rows] += steered[rows] * (summed_powers(response @ waves) - waves_w)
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
    second_hop = cell.problem._band.ris_user[..., cell.elements_of(one.ris)].conj()
    return summed_powers((second_hop * one.coefficients) @ one.foreign.waves)
