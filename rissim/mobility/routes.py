"""Mobility models: a user's position over time. Each route is queried at non-decreasing times."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from rissim.model.user import XY, Route, Standing
from rissim.scenario import Scenario
from rissim.scenario.sections import HotSpot, Mobility
from rissim.scenario.sites import random_places_m


class RandomWaypoint:
    """Random waypoint model: straight legs between random points, with random speeds and pauses."""

    def __init__(
        self,
        start_m: XY,
        start_s: float,
        place: Callable[[], XY],
        settings: Mobility,
        rng: np.random.Generator,
    ) -> None:
        self._place = place
        self._settings = settings
        self._rng = rng
        self._from = self._to = start_m
        self._left_s = self._arrives_s = self._leaves_s = start_s
        self.speed_mps = self._leg_mps = 0.0

    def position_m(self, time_s: float) -> XY:
        while time_s >= self._leaves_s:
            settings = self._settings
            self._from, self._to, self._left_s = self._to, self._place(), self._leaves_s
            self._leg_mps = self._rng.uniform(settings.min_speed_mps, settings.max_speed_mps)
            length_m = math.dist(self._from, self._to)
            leg_s = max(length_m / self._leg_mps, 1e-3) if self._leg_mps else math.inf
            self._arrives_s = self._left_s + leg_s
            self._leaves_s = self._arrives_s + settings.pause_s
        share = min((time_s - self._left_s) / (self._arrives_s - self._left_s), 1.0)
        self.speed_mps = self._leg_mps if share < 1 else 0.0
        (x0, y0) = self._from
        (x1, y1) = self._to
        return x0 + share * (x1 - x0), y0 + share * (y1 - y0)


class Sampled:
    """Linear interpolation between samples. Two samples at the same time are a jump."""

    def __init__(
        self, times_s: Sequence[float], x_m: Sequence[float], y_m: Sequence[float]
    ) -> None:
        self._times_s = times_s
        self._x_m = x_m
        self._y_m = y_m
        self.speed_mps = 0.0

    def position_m(self, time_s: float) -> XY:
        times_s = self._times_s
        x_m = self._x_m
        y_m = self._y_m
        after = bisect_right(times_s, time_s + 1e-10)
        before = max(after - 1, 0)
        if after in (0, len(times_s)):
            self.speed_mps = 0.0
            return x_m[before], y_m[before]
        span_s = times_s[after] - times_s[before]
        dx = x_m[after] - x_m[before]
        dy = y_m[after] - y_m[before]
        self.speed_mps = math.hypot(dx, dy) / span_s
        share = (time_s - times_s[before]) / span_s
        return x_m[before] + share * dx, y_m[before] + share * dy


def random_route(
    scenario: Scenario, rng: np.random.Generator, start_s: float, start_m: XY | None
) -> Route:
    """Draw a route for a generated user. A user in a hot spot stays within it."""
    spot = draw_spot(scenario, rng)

    def place() -> XY:
        if scenario.network.rings and spot is None:
            x_m, y_m = random_places_m(scenario, rng, 1)[0].tolist()
            return x_m, y_m
        return _place(rng, scenario.area.side_m, spot)

    drawn_m = place()
    if scenario.mobility.model == "static":
        return Standing(start_m or drawn_m)
    return RandomWaypoint(start_m or drawn_m, start_s, place, scenario.mobility, rng)


def draw_spot(scenario: Scenario, rng: np.random.Generator) -> HotSpot | None:
    draw = rng.random()
    for spot in scenario.users.hot_spots:
        draw -= spot.share
        if draw < 0:
            return spot
    return None


def _place(rng: np.random.Generator, side_m: float, spot: HotSpot | None) -> XY:
    u, v = rng.random(2).tolist()
    if spot is None:
        return side_m * (u - 0.5), side_m * (v - 0.5)
    radius_m = spot.radius_m * math.sqrt(u)
    angle = 2 * math.pi * v
    x_m, y_m = spot.center_m
    return x_m + radius_m * math.cos(angle), y_m + radius_m * math.sin(angle)
