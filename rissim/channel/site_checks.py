"""Warnings about a layout that is probably not what its author meant, for any number of cells."""

from collections.abc import Iterator

import numpy as np

from rissim.channel.diagnostics import facing_away
from rissim.channel.layout import Layout
from rissim.channel.propagation import Propagation
from rissim.channel.site_budget import physics_warnings, useless_surface_warnings
from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.hexagons import hexagon_sites_m
from rissim.scenario.radios import rating_warnings

_MODELS = {"umi": ("urban micro-cell", 10), "uma": ("urban macro-cell", 25)}  # and its mast, in m
_LONGEST_LINK_M = 5000  # of TR 38.901's Table 7.4.1-1
_MAP_COORDINATE_M = 1e5  # UTM's eastings start here


def site_warnings(layout: Layout) -> Iterator[str]:
    scenario = layout.scenario
    yield from physics_warnings(layout)
    is_flat = scenario.channel.is_statistical and not scenario._has_clusters
    if is_flat and scenario.channel.subbands > 1:
        yield (
            f"{scenario.fading.model} fading is the same in all sub-bands. For a channel that "
            'varies over the band, set fading.model = "clusters".'
        )
    yield from dict.fromkeys(rating_warnings(scenario._hardware, scenario.radios))
    if scenario.channel.model in ("file", "paths"):  # the file says where everything is
        return
    yield from _coordinate_warnings(scenario)
    yield from _area_warnings(layout)
    if layout.town:
        yield from _building_warnings(layout)
    if scenario.channel.is_statistical:
        yield from _surface_warnings(layout)
    for model, (name, _) in _MODELS.items():
        if outside := list(_outside_tr38901(layout, model)):
            yield f"TR 38.901's {name} does not cover {'; '.join(outside)}."


def _building_warnings(layout: Layout) -> Iterator[str]:
    assert layout.town
    half_m = layout.scenario.area.side_m / 2
    if not (abs(layout.town.walls_m).max(axis=2) <= half_m).any():
        yield "no building stands in the area. See area.origin_deg and area.side_m."
    if len(inside := np.flatnonzero(layout.station_mounts[1] >= 0)):
        names = ", ".join(repr(layout.stations.rows[cell].name) for cell in inside[:6])
        yield (
            f"{len(inside)} of the cells are inside a building, below its roof: {names}"
            f"{', ...' * (len(inside) > 6)}. That building is taken not to block them. Their "
            "height_m should be from the ground."
        )
    if len(hidden := layout.surfaces.numbers[~Propagation(layout).own_hops_in_sight]):
        yield (
            f"buildings hide {len(hidden)} of the surfaces from their cells: "
            f"{', '.join(map(str, hidden[:12]))}{', ...' * (len(hidden) > 12)}. "
            "rissim place finds walls that a cell can see."
        )


def _coordinate_warnings(scenario: Scenario) -> Iterator[str]:
    """Degrees that were given as metres, and a site that was listed for each of its sectors."""
    spots_m = [spot.center_m for spot in scenario.users.hot_spots]
    listed_cells_m = [row.position_m for row in scenario.network.cells if row.position_m]
    for key, listed_m, least_spread_m in (
        ("network.sites_m", scenario.network.sites_m, 5.0),
        ("network.cells", listed_cells_m, 0.2),
        ("ris.positions_m", scenario.ris.positions_m, 0.2),
        ("users.positions_m", scenario.users.positions_m, 0.2),
        ("users.hot_spots", spots_m, 0.2),
    ):
        places_m = np.reshape(listed_m, (-1, 2))
        if len(places_m) < 2 or abs(places_m).max() > 180:
            continue
        if 0 < (spread_m := np.ptp(places_m, axis=0).max()) < least_spread_m:
            yield (
                f"{key}: all {len(places_m)} lie within {spread_m:.2g} m, so they look like "
                "latitude and longitude. They are read as metres, with x east and y north."
            )
    sites_m = np.reshape(scenario.network.sites_m, (-1, 2))
    is_degrees = len(sites_m) and 0 < np.ptp(sites_m, axis=0).max() < 5
    apart_m = np.linalg.norm(sites_m[:, None] - sites_m, axis=2)
    repeats = np.argwhere(np.tril(apart_m <= (0 if is_degrees else 1), -1))
    if len(repeats) and scenario.channel.is_statistical:
        later, earlier = repeats[0]
        yield (
            f"network.sites_m: site {later} is at the place of site {earlier}, and is billed as "
            "another station. List each site once, and set network.sectors = 3 for its sectors."
        )


def _area_warnings(layout: Layout) -> Iterator[str]:
    """Generated users keep to the area, so what lies outside it is likely a slip."""
    scenario = layout.scenario
    users = layout.scenario.users
    if scenario.mobility.model == "trace":  # its reader compares it with the sites
        return
    sites_m = np.reshape(scenario.network.sites_m, (-1, 2))
    listed = np.arange(scenario.cell_count - len(scenario.network.cells), scenario.cell_count)
    things: list[tuple[str, str, Array, Array]] = [
        ("network.sites_m", "site", sites_m, np.arange(len(sites_m))),
        ("network.cells", "cell", layout.stations.positions_m[listed], listed),
    ]
    if scenario.channel.is_statistical:
        spots_m = np.reshape([spot.center_m for spot in users.hot_spots], (-1, 2))
        things.append(("users.hot_spots", "hot spot", spots_m, np.arange(len(spots_m))))
        if scenario.ris.positions_m:
            things.append(
                ("ris.positions_m", "surface", layout.surfaces.positions_m, layout.surfaces.numbers)
            )
        else:  # a ring goes with its site, and may overhang the ground if the site is near the edge
            ring_m = (
                layout.surfaces.positions_m - layout.stations.positions_m[layout.surfaces.owner]
            )
            things.append(("ris.ring_radius_m", "surface", ring_m, layout.surfaces.numbers))
    for key, thing, places_m, numbers in things:
        is_outside, area = _outside(layout, places_m)
        if len(outside := np.flatnonzero(is_outside)):
            x_m, y_m = places_m[outside[0]]
            number = numbers[outside[0]]
            more = f", as are {len(outside) - 1} more" * (len(outside) > 1)
            hint = ""
            if max(abs(x_m), abs(y_m)) > _MAP_COORDINATE_M:
                hint = " These look like map coordinates, such as UTM: subtract the area's centre."
            yield (
                f"{key}: {thing} {number}, at ({x_m:.0f}, {y_m:.0f}), is outside the area{more}. "
                f"{area}{hint}"
            )


def _outside(layout: Layout, places_m: Array) -> tuple[Array, str]:
    """Which places are off the ground that users keep to; and a sentence on that ground."""
    scenario = layout.scenario
    users = layout.scenario.users
    if len(users.positions_m) == users.initial and not users.arrival_rate_hz:
        if not users.initial:  # an outside program brings them
            return np.zeros(len(places_m), bool), ""
        apart_m = np.linalg.norm(places_m[:, None] - users.positions_m, axis=2).min(axis=1)
        return apart_m > 10 * _LONGEST_LINK_M, "Every user of users.positions_m is far from it."
    if scenario.network.rings:
        nearest_m = np.linalg.norm(
            places_m[:, None] - hexagon_sites_m(scenario.network), axis=2
        ).min(axis=1)
        corner_m = scenario.network.spacing_m / 3**0.5
        return nearest_m > corner_m + 1e-6, "That is the hexagons of network.rings and spacing_m."
    half_m = scenario.area.side_m / 2
    words = f"area.side_m makes it reach {half_m:g} m each way from (0, 0)."
    return abs(places_m).max(axis=1) > half_m + 1e-6, words


def _surface_warnings(layout: Layout) -> Iterator[str]:
    scenario = layout.scenario
    ris = layout.scenario.ris
    if not layout.surfaces.size:
        return
    is_dark = Propagation(layout).own_first_hops == 0
    if ris.pattern == "cosine":
        yield from facing_away(
            layout.surfaces.numbers[is_dark], "so it reflects nothing. See ris.facing_deg"
        )
        if ris.element_gain_db > 0:
            yield (
                "the cosine pattern includes an element's aperture gain, and ris.element_gain_db "
                f"adds {ris.element_gain_db:g} dB more on each hop. Set it to 0."
            )
    elif ris.facing_deg != ():
        facing = np.radians(layout.surfaces.facing_deg)
        is_behind = (layout.surfaces.local_m * np.c_[np.cos(facing), np.sin(facing)]).sum(
            axis=1
        ) > 0
        advice = 'yet reflects, as its elements are isotropic. Set ris.pattern = "cosine"'
        yield from facing_away(layout.surfaces.numbers[is_behind], advice)
    kinds = layout.surfaces.kinds
    if not is_dark.all() and not scenario.relay.enabled and (kinds == "passive").all():
        yield from useless_surface_warnings(layout)


def _outside_tr38901(layout: Layout, model: str) -> Iterator[str]:
    """Table 7.4.1-1, for the cells of one `model`. A surface is the first hop's terminal."""
    scenario = layout.scenario
    has_model = np.array([row.channel_model == model for row in layout.stations.rows])
    if not has_model.any():
        return
    mast_m = _MODELS[model][1]
    mast_key = "a cell's height_m" if scenario.network.cells else "bs.height_m"
    for key, values, least, most in (
        (mast_key, layout.stations.heights_m[has_model], mast_m, mast_m),
        ("ris.height_m", layout.surfaces.heights_m[has_model[layout.surfaces.owner]], 1.5, 22.5),
        ("users.height_m", [scenario.users.height_m], 1.5, 22.5),
        ("channel.min_distance_m", [scenario.channel.min_distance_m], 10, _LONGEST_LINK_M),
    ):
        if odd := [value for value in values if not least <= value <= most]:
            covered = f"{least} to {most}" if least < most else least
            yield f"{key} = {odd[0]:g} (it has {covered})"
    if (reach_m := _longest_link_m(layout)) > _LONGEST_LINK_M:
        key = "network.spacing_m" if scenario.network.rings else "area.side_m"
        yield f"links of {reach_m:.0f} m (it has up to {_LONGEST_LINK_M}; see {key})"


def _longest_link_m(layout: Layout) -> float:
    """From a surface to its station, or from the ground's corners to the nearest station."""
    scenario = layout.scenario

    def to_nearest_m(places_m: Array) -> Array:
        return np.linalg.norm(layout.offsets_m(places_m), axis=2).min(axis=1)

    corners_m = scenario.area.side_m / 2 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    ground_m = to_nearest_m(corners_m).max()
    if scenario.network.rings:
        ground_m = scenario.network.spacing_m / 3**0.5
    spots_m = [
        to_nearest_m(np.array([spot.center_m]))[0] + spot.radius_m
        for spot in scenario.users.hot_spots
    ]
    return max([ground_m, *np.linalg.norm(layout.surfaces.local_m, axis=1), *spots_m])
