"""Where a scenario's base stations stand, and the ground that they cover."""

import numpy as np

from rissim.model.arrays import Array
from rissim.scenario.hexagons import places_in_hexagons_m
from rissim.scenario.schema import Scenario
from rissim.scenario.stations import Stations


def station_table(scenario: Scenario) -> Stations:
    return Stations.of(scenario.network, scenario.radios, scenario.bs, scenario.channel)


def sites_m(scenario: Scenario) -> Array:
    """(S, 2)."""
    return station_table(scenario).sites_m


def path_loss_models(scenario: Scenario) -> set[str]:
    """The channel models that its cells use."""
    models = {row.path_loss or scenario.channel.model for row in scenario.network.cells}
    return models | {scenario.channel.model} if scenario.network.site_count else models


def is_network(scenario: Scenario) -> bool:
    """Whether its runs log a `cells` table, and its pictures are those of a network."""
    network = scenario.network
    model = scenario.channel.model
    is_indoors = model == "umi" and scenario.users.indoor_fraction > 0
    return network.is_laid_out or is_indoors or model == "uma" or network.policy != "always-on"


def random_places_m(scenario: Scenario, rng: np.random.Generator, count: int) -> Array:
    """(count, 2), uniform over the hexagons, or else over the area."""
    if scenario.network.rings:
        return places_in_hexagons_m(scenario.network, scenario.channel.min_distance_m, rng, count)
    return scenario.area.side_m * (rng.random((count, 2)) - 0.5)
