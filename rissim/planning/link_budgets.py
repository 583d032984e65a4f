"""Mean power gains to a sample of users: from each station, and by way of any mount."""

from typing import NamedTuple

import numpy as np

from rissim.channel.network.layout import NetworkLayout
from rissim.channel.network.sourced import mean_gains_at
from rissim.channel.tr38901 import Buildings
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import from_db
from rissim.planning.mounts import Mounts, layout_of
from rissim.scenario import Scenario


class Hops(NamedTuple):
    """Of one element."""

    first: Array  # (J,), from one antenna of the mount's own cell
    second: Array  # (J, users)


class DrawnBudgets:
    """A user has the same shadowing toward every mount, so that none wins by luck."""

    def __init__(self, scenario: Scenario, places_m: Array) -> None:
        self._scenario = scenario
        self._places_m = places_m
        rng = stream(scenario.seed, "planning", "shadowing")
        channel = scenario.channel
        count = len(places_m)
        sites = scenario.network.site_count
        indoors = scenario.users.indoor_fraction * (channel.model != "power-law")
        self._buildings = Buildings.draw(rng, count, indoors, channel.carrier_hz)
        self._normals = rng.standard_normal((count, 3, sites + 1))
        self._uniforms = rng.random((count, sites))
        gains = NetworkLayout(scenario).gains(
            places_m, self._buildings, self._normals[..., :sites], self._uniforms
        )
        blocked = rng.random((count, 1)) < scenario.blockage.fraction
        self.direct = gains.direct * from_db(-scenario.blockage.loss_db * blocked)  # (P, C)

    def hops(self, mounts: Mounts, users: Array) -> Hops:
        layout = layout_of(self._scenario, mounts)
        sites = self._scenario.network.site_count
        links = np.arange(sites + len(mounts.cells)).clip(max=sites)
        gains = layout.gains(
            self._places_m[users],
            Buildings(*(part[users] for part in self._buildings)),
            self._normals[users][..., links],
            self._uniforms[users],
        )
        return Hops(layout.hops[np.arange(len(mounts.cells)), mounts.cells], gains.surfaces.T)


class SourcedBudgets:
    """From a path map or a user's own source, for the surfaces that it lists."""

    def __init__(self, scenario: Scenario, places_m: Array) -> None:
        if scenario.channel.model == "paths":  # its mean gains need only one element
            ris = scenario.ris.model_copy(update={"elements": 1})
            scenario = scenario.model_copy(update={"ris": ris})
        self.direct, self._reflected, self._first = mean_gains_at(NetworkLayout(scenario), places_m)

    def hops(self, mounts: Mounts, users: Array) -> Hops:
        first = self._first[mounts.numbers]
        return Hops(first, (self._reflected[np.ix_(users, mounts.numbers)] / (first + 1e-300)).T)
