"""Where a scenario's base stations stand, and the ground that they cover."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rissim.errors import InputError
from rissim.io.buildings.reading import read_town
from rissim.io.path_map import read_layout
from rissim.model.arrays import Array
from rissim.scenario.hexagons import places_in_hexagons_m
from rissim.scenario.schema import Scenario
from rissim.scenario.sections import HotSpot
from rissim.scenario.stations import Stations

if TYPE_CHECKING:
    from rissim.model.town import Town

_MOST_TRIES = 20_000  # for each place among buildings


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
    is_indoors = model == "umi" and (scenario.users.indoor_fraction > 0 or scenario._has_buildings)
    return network.is_laid_out or is_indoors or model == "uma" or network.policy != "always-on"


def town_of(scenario: Scenario) -> "Town | None":
    """The buildings of `area.buildings`, if its channels take any."""
    area = scenario.area
    if not scenario._has_buildings:
        return None
    return read_town(Path(area.buildings), area.origin_deg, area.crs, area.building_height_m)


def origin_deg(scenario: Scenario) -> tuple[float, ...]:
    """The latitude and longitude of (0, 0); empty if the scenario has no place on the Earth."""
    town = None if scenario.area.origin_deg else town_of(scenario)
    return town.origin_deg if town else scenario.area.origin_deg


def random_places_m(
    scenario: Scenario, rng: np.random.Generator, count: int, spot: HotSpot | None = None
) -> Array:
    """(count, 2), uniform over the hexagons, the area, or a map's points within the area.

    Among buildings, `users.indoor_fraction` of them are inside one, and they may keep to a `spot`.
    """
    if town := town_of(scenario):
        return _among_buildings_m(scenario, town, rng, count, spot)
    if scenario.network.rings:
        return places_in_hexagons_m(scenario.network, scenario.channel.min_distance_m, rng, count)
    if scenario.channel.model == "paths":
        points_m = read_layout(scenario.channel.file).points_m[:, :2]
        if not len(
            points_m := points_m[abs(points_m).max(axis=1) <= scenario.area.side_m / 2 + 1e-6]
        ):
            raise InputError("area.side_m: the square holds no point of the map")
        return rng.choice(points_m, count)
    return scenario.area.side_m * (rng.random((count, 2)) - 0.5)


def _among_buildings_m(
    scenario: Scenario, town: "Town", rng: np.random.Generator, count: int, spot: HotSpot | None
) -> Array:
    """By rejection sampling."""
    is_indoors = rng.random(count) < scenario.users.indoor_fraction
    places_m = np.full((count, 2), np.nan)
    tried = 0
    while len(waiting := np.flatnonzero(np.isnan(places_m[:, 0]))):
        if tried > _MOST_TRIES * max(count - len(waiting), 1):
            what = "building" if is_indoors[waiting[0]] else "street"
            ground = "a hot spot" if spot else "the area"
            raise InputError(
                f"users.indoor_fraction: {ground} holds next to no {what} for its users. See "
                "area.buildings, area.origin_deg and area.side_m."
            )
        units = rng.random((max(2 * len(waiting), 8, min(tried, 10**5)), 2))
        tried += len(units)
        drawn_m = scenario.area.side_m * (units - 0.5)
        if spot:
            offsets_m = spot.radius_m * np.sqrt(units[:, 0]) * np.exp(2j * np.pi * units[:, 1])
            drawn_m = np.c_[offsets_m.real, offsets_m.imag] + spot.center_m
        is_built_on = town.at(drawn_m)[1] > 0
        for indoors in (False, True):
            found_m = drawn_m[is_built_on == indoors]
            takers = waiting[is_indoors[waiting] == indoors][: len(found_m)]
            places_m[takers] = found_m[: len(takers)]
    return places_m
