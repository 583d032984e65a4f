"""Rayleigh and Rician fading, which are the same in all sub-bands."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rissim.channel.antennas import LineOfSight, unit_vectors, user_phases
from rissim.channel.drawn.own_links import OwnLinks
from rissim.channel.fading import Fader
from rissim.channel.interface import Moment
from rissim.channel.model import Statistics
from rissim.channel.propagation import LinkGains, Propagation
from rissim.channel.reflection import Sending, used_beams
from rissim.channel.small_scale import SmallScale
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.partition import Partition
from rissim.model.receivers import Interference
from rissim.model.streams import stream


class RicianFading(SmallScale):
    """For interference, a user's direct links are one row over the antennas of all cells."""

    def __init__(
        self, propagation: Propagation, line_of_sight: LineOfSight, block_s: float
    ) -> None:
        self._propagation = propagation
        self._layout = layout = propagation.layout
        self._block_s = block_s
        self._user_antennas = layout.scenario.users.antennas
        antennas = layout.stations.antennas
        cell_count = len(antennas)
        self._own_links = [
            OwnLinks(propagation, cell, line_of_sight, block_s) for cell in range(cell_count)
        ]
        self._own_columns = [
            np.r_[cell, cell_count + surfaces]
            for cell, surfaces in enumerate(layout.surfaces_by_cell.rows)
        ]
        self._cell_of_antenna = np.arange(cell_count).repeat(antennas)
        self._antennas_of = [
            slice(stop - count, stop)
            for count, stop in zip(antennas, antennas.cumsum(), strict=True)
        ]

    def renew(self, moment: Moment, places_m: Array, links: LinkGains) -> LinkGains:
        self._links = links
        if links.cell_count > 1:
            self._cross_links = self._from_all_cells(moment, places_m)
        return links

    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        cell = moment.cell
        gains = users.part(cell, self._links.gains).take(self._own_columns[cell], axis=1)
        in_sight = users.part(cell, self._links.in_sight).take(self._own_columns[cell], axis=1)
        return self._own_links[cell].channels(moment, gains, in_sight)

    def statistics(self, cell: int) -> Statistics:
        return self._own_links[cell].statistics

    def add_interference(
        self, heard: Interference, cells: Sequence[Sending], serving: Array
    ) -> None:
        for number, cell in enumerate(cells):
            if (beams := used_beams(cell.decision)).size:
                waves = self._cross_links[:, self._antennas_of[number]] @ beams
                heard.add_waves(waves, counts=serving != number)

    def _from_all_cells(self, moment: Moment, places_m: Array) -> Array:
        """(K R, all antennas): the conjugates of the g_ck."""
        links = self._links
        cells = self._cell_of_antenna
        fading = self._fader.scatter(moment.users, moment.block) / 2**0.5
        fading = fading.reshape(len(places_m), self._user_antennas, len(cells))
        if share := self._layout.scenario.fading.steered_share:
            vectors_m = self._propagation.vectors_m(places_m)[:, : links.cell_count]
            users, antennas = np.nonzero(links.in_sight[:, cells])
            directions = unit_vectors(vectors_m)[users, cells[antennas]]
            leads = (directions * self._antenna_offsets[antennas]).sum(axis=1, keepdims=True)
            steered = share**0.5 * np.exp(2j * np.pi * leads)
            if self._user_antennas > 1:
                steered = steered * user_phases(directions, self._user_antennas)
            fading[users, :, antennas] = steered + (1 - share) ** 0.5 * fading[users, :, antennas]
        return (np.sqrt(links.direct)[:, None, cells] * fading).reshape(-1, len(cells))

    @cached_property
    def _antenna_offsets(self) -> Array:
        return np.vstack([one.offsets_wavelengths for one in self._layout.station_arrays])

    @cached_property
    def _fader(self) -> Fader:
        scenario = self._layout.scenario
        size = self._user_antennas * len(self._cell_of_antenna)
        return Fader(scenario, lambda key: stream(scenario.seed, "cells", key), size, self._block_s)
