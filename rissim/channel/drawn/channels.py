"""The channels of the statistical models, for any number of cells."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rissim.channel.antennas import LineOfSight
from rissim.channel.drawn.interference import CrossLinks
from rissim.channel.drawn.own_links import OwnLinks
from rissim.channel.drawn.surroundings import SurroundingsProcess
from rissim.channel.interface import Moment, anchors_m
from rissim.channel.layout import Layout
from rissim.channel.model import ChannelModel, MeanGains, Statistics
from rissim.channel.propagation import Propagation
from rissim.channel.reflection import Incident, Reflection, Sending
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.partition import Partition
from rissim.model.units import SPEED_OF_LIGHT_MPS, from_db


class DrawnChannels(ChannelModel):
    def __init__(self, layout: Layout, block_s: float) -> None:
        super().__init__(layout)
        channel = layout.scenario.channel
        self._block_s = block_s
        self._propagation = Propagation(layout)
        self._surroundings = SurroundingsProcess(self._propagation)
        self._line_of_sight = LineOfSight(
            SPEED_OF_LIGHT_MPS / channel.carrier_hz, channel.near_field
        )
        self._blocked_gain = from_db(-layout.scenario.blockage.loss_db)
        self._cell_count = len(layout.stations)
        self._own_links = [
            OwnLinks(self._propagation, cell, self._line_of_sight, block_s)
            for cell in range(self._cell_count)
        ]
        self._own_columns = [
            np.r_[cell, self._cell_count + surfaces]
            for cell, surfaces in enumerate(layout.surfaces_by_cell.rows)
        ]

    def renew(self, moment: Moment) -> None:
        places_m = anchors_m(moment.users)
        around = None
        if self._propagation.is_random:
            around = self._surroundings.at(moment.users, places_m)
        self._links = self._propagation.gains(places_m, around)
        for row, user in enumerate(moment.users):
            if user.blocked:  # from every site
                self._links.gains[row, : self._cell_count] *= self._blocked_gain
                self._links.in_sight[row, : self._cell_count] = False
        if self._cell_count > 1:
            self._cross_links.renew(moment, places_m, self._links)

    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        cell = moment.cell
        gains = users.part(cell, self._links.gains).take(self._own_columns[cell], axis=1)
        in_sight = users.part(cell, self._links.in_sight).take(self._own_columns[cell], axis=1)
        return self._own_links[cell].channels(moment, gains, in_sight)

    def mean_gains(self) -> MeanGains:
        first_hops = self._propagation.own_first_hops
        return MeanGains(self._links.direct, self._links.second_hops * first_hops, first_hops)

    def statistics(self, cell: int) -> Statistics:
        return self._own_links[cell].statistics

    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        return self._cross_links.incidents(cells)

    def _interference_w(
        self, cells: Sequence[Sending], reflected: Sequence[list[Reflection]], serving: Array
    ) -> Array:
        return self._cross_links.interference_w(cells, reflected, serving)

    @cached_property
    def _cross_links(self) -> CrossLinks:
        return CrossLinks(self._propagation, self._line_of_sight, self._block_s)
