"""Mobility on a path map: users stay on its grid points and the streets between them."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from rissim.errors import InputError
from rissim.io.path_map import MapLayout, read_layout
from rissim.io.traces.tracks import Track
from rissim.mobility.routes import Sampled, draw_spot
from rissim.model.arrays import Array
from rissim.model.user import XY, Route, Standing
from rissim.scenario import Scenario
from rissim.scenario.sections import HotSpot, Mobility

if TYPE_CHECKING:
    from rissim.mobility.street_graph import StreetGraph

_MOST_CHECKS = 10**6  # the most positions checked between one track's samples


@lru_cache(maxsize=2)
def _streets(layout: MapLayout) -> "StreetGraph":
    from rissim.mobility.street_graph import StreetGraph  # SciPy's graphs are slow to import

    return StreetGraph(layout.points_m[:, :2], layout.spacing_m, layout.outlines_m)


class StreetMap:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.layout = read_layout(scenario.channel.file)
        points_m = self.layout.points_m[:, :2]
        name = self.layout.path.name
        self._streets = _streets(self.layout)
        inside = abs(points_m).max(axis=1) <= scenario.area.side_m / 2 + 1e-6
        self._places: dict[HotSpot | None, Array] = {None: np.flatnonzero(inside)}
        if not inside.any():
            raise InputError(f"area.side_m: the square holds no point of {name}")
        for number, spot in enumerate(scenario.users.hot_spots):
            inside = np.linalg.norm(points_m - spot.center_m, axis=1) <= spot.radius_m
            self._places[spot] = np.flatnonzero(inside)
            if not inside.any():
                raise InputError(f"users.hot_spots: number {number} holds no point of {name}")

    def random_route(self, rng: np.random.Generator, start_s: float, start_m: XY | None) -> Route:
        streets = self._streets
        places = self._places[draw_spot(self._scenario, rng)]
        drawn_m = streets.points_m[rng.choice(places)]
        start_m = start_m or tuple(drawn_m.tolist())
        goals = places[streets.components[places] == streets.components[streets.nearest(start_m)]]
        if self._scenario.mobility.model == "static" or len(goals) < 2:
            return Standing(start_m)

        def way_from(place_m: XY) -> Array:
            here = streets.nearest(place_m)
            return np.vstack([place_m, streets.way(here, rng.choice(goals[goals != here]))])

        return StreetWalk(start_m, start_s, way_from, self._scenario.mobility, rng)

    def check_track(self, track: Track) -> None:
        """Refuse a track that leaves the map, before the run starts."""
        times_s = np.array(track.times_s)
        layout = self.layout
        steps_m = np.hypot(np.diff(track.x_m), np.diff(track.y_m)) * (np.diff(times_s) > 0)
        walked_m = np.r_[0, steps_m.cumsum()]
        count = min(math.ceil(4 * walked_m[-1] / layout.spacing_m), _MOST_CHECKS)
        between_s = np.interp(np.linspace(0, walked_m[-1], count), walked_m, times_s)
        last_s = (self._scenario.slot_count - 1) * self._scenario.time.slot_s
        if times_s[0] > last_s:
            return
        for when_s in (times_s.clip(0, last_s), between_s.clip(0, last_s)):
            places_m = np.column_stack(
                [np.interp(when_s, times_s, a) for a in (track.x_m, track.y_m)]
            )
            for first in np.flatnonzero(layout.tree.query(places_m)[0] > layout.spacing_m)[:1]:
                mobility = self._scenario.mobility
                who = (
                    f"{mobility.file}: user {track.id!r} at {when_s[first] + mobility.start_s:g} s"
                )
                layout.check_on_map(places_m[first], who)


class StreetWalk:
    """Random waypoints, each reached by the shortest way along the streets."""

    def __init__(
        self,
        start_m: XY,
        start_s: float,
        way_from: Callable[[XY], Array],
        settings: Mobility,
        rng: np.random.Generator,
    ) -> None:
        self._way_from = way_from
        self._settings = settings
        self._rng = rng
        self._leg: Route = Standing(start_m)
        self._leaves_s = start_s
        self.speed_mps = 0.0

    def position_m(self, time_s: float) -> XY:
        while time_s >= self._leaves_s:
            self._set_out()
        place_m = self._leg.position_m(time_s)
        self.speed_mps = self._leg.speed_mps
        return place_m

    def _set_out(self) -> None:
        settings = self._settings
        way_m = self._way_from(self._leg.position_m(self._leaves_s))
        speed_mps = self._rng.uniform(settings.min_speed_mps, settings.max_speed_mps)
        if speed_mps < 1e-9:
            self._leaves_s = math.inf
            return
        walked_m = np.r_[0, np.linalg.norm(np.diff(way_m, axis=0), axis=1).cumsum()]
        times_s = self._leaves_s + walked_m / speed_mps
        self._leg = Sampled(times_s.tolist(), *way_m.T.tolist())
        self._leaves_s = max(times_s[-1] + settings.pause_s, self._leaves_s + 1e-3)
