"""The channels of the statistical models, for any number of cells."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rissim.channel.antennas import LineOfSight
from rissim.channel.clusters.fading import ClusterFading
from rissim.channel.drawn.interference import SurfaceInterference
from rissim.channel.drawn.rician import RicianFading
from rissim.channel.drawn.surroundings import SurroundingsProcess
from rissim.channel.interface import Moment, anchors_m
from rissim.channel.layout import Layout
from rissim.channel.model import ChannelModel, MeanGains, Statistics
from rissim.channel.propagation import Propagation
from rissim.channel.reflection import Incident, Reflection, Sending
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.partition import Partition
from rissim.model.receivers import Interference
from rissim.model.units import SPEED_OF_LIGHT_MPS, from_db


class DrawnChannels(ChannelModel):
    def __init__(self, layout: Layout, block_s: float) -> None:
        super().__init__(layout)
        scenario = layout.scenario
        channel = scenario.channel
        self._propagation = Propagation(layout)
        self._surroundings = SurroundingsProcess(self._propagation)
        self._line_of_sight = LineOfSight(
            SPEED_OF_LIGHT_MPS / channel.carrier_hz, channel.near_field
        )
        self._blocked_gain = from_db(-scenario.blockage.loss_db)
        fading = ClusterFading if scenario.fading.model == "clusters" else RicianFading
        self._fading = fading(self._propagation, self._line_of_sight, block_s)

    def renew(self, moment: Moment) -> None:
        self._places_m = places_m = anchors_m(moment.users)
        around = None
        if self._propagation.is_random:
            around = self._surroundings.at(moment.users, places_m)
        links = self._propagation.gains(places_m, around)
        if blocked := [row for row, user in enumerate(moment.users) if user.blocked]:
            links.block(np.array(blocked), self._blocked_gain)
        self._links = self._fading.renew(moment, places_m, links)

    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        return self._fading.of_cell(moment, users)

    def mean_gains(self) -> MeanGains:
        first_hops = self._propagation.own_first_hops
        return MeanGains(self._links.direct, self._links.second_hops * first_hops, first_hops)

    def statistics(self, cell: int) -> Statistics:
        return self._fading.statistics(cell)

    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        return self._by_surfaces.incidents(cells)

    def _add_interference(
        self,
        heard: Interference,
        cells: Sequence[Sending],
        reflected: Sequence[list[Reflection]],
        serving: Array,
    ) -> None:
        self._fading.add_interference(heard, cells, serving)
        if any(reflected):
            self._by_surfaces.locate(self._places_m, self._links)
            self._by_surfaces.add(heard, cells, reflected, serving)

    @cached_property
    def _by_surfaces(self) -> SurfaceInterference:
        return SurfaceInterference(self._propagation, self._line_of_sight)
