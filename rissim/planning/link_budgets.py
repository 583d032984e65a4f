"""Mean power gains to a sample of users: from each station, and by way of any mount."""

from typing import NamedTuple

import numpy as np

from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.channel.sources.channels import mean_gains_at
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
        bare = Propagation(Layout.without_surfaces(scenario))
        self._around = bare.draw_surroundings(rng, len(places_m), bare.site_count + 1)
        blocked = rng.random((len(places_m), 1)) < scenario.blockage.fraction
        direct = bare.gains(places_m, self._around).direct
        self.direct = direct * from_db(-scenario.blockage.loss_db * blocked)  # (P, C)

    def hops(self, mounts: Mounts, users: Array) -> Hops:
        propagation = Propagation(layout_of(self._scenario, mounts))
        columns = np.arange(propagation.draw_count).clip(max=propagation.site_count)
        around = self._around.of_users(users).of_links(columns)
        second = propagation.gains(self._places_m[users], around).second_hops
        return Hops(propagation.own_first_hops, second.T)


class SourcedBudgets:
    """From a path map or a user's own source, for the surfaces that it lists."""

    def __init__(self, scenario: Scenario, places_m: Array) -> None:
        if scenario.channel.model == "paths":  # its mean gains need only one element
            ris = scenario.ris.model_copy(update={"elements": 1})
            scenario = scenario.model_copy(update={"ris": ris})
        self.direct, self._reflected, self._first = mean_gains_at(Layout(scenario), places_m)

    def hops(self, mounts: Mounts, users: Array) -> Hops:
        first = self._first[mounts.numbers]
        return Hops(first, (self._reflected[np.ix_(users, mounts.numbers)] / (first + 1e-300)).T)
