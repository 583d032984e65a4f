"""Mobility among buildings: a user stays in the streets, or inside its own building."""

import math
from typing import TYPE_CHECKING

import numpy as np

from rissim.mobility.routes import RandomWaypoint, draw_spot
from rissim.model.user import XY, Route, Standing
from rissim.scenario import Scenario
from rissim.scenario.sites import random_places_m

if TYPE_CHECKING:
    from rissim.model.town import Town

_LONGEST_LEG_M = 40.0  # an assumption: about the length of a block
_TRIES_A_LEG = 16


def town_route(
    scenario: Scenario, town: "Town", rng: np.random.Generator, start_s: float, start_m: XY | None
) -> Route:
    """Random waypoints, each a straight walk from the last that meets no wall."""
    spot = draw_spot(scenario, rng)
    x_m, y_m = start_m or random_places_m(scenario, rng, 1, spot)[0].tolist()
    if scenario.mobility.model == "static":
        return Standing((x_m, y_m))
    here_m = np.array([x_m, y_m])

    def next_place() -> XY:
        nonlocal here_m
        lengths, turns = rng.random((2, _TRIES_A_LEG))
        steps = _LONGEST_LEG_M * lengths * np.exp(2j * math.pi * turns)
        tried_m = here_m + np.c_[steps.real, steps.imag]
        if spot:
            is_allowed = np.hypot(*(tried_m - spot.center_m).T) <= spot.radius_m
        else:
            is_allowed = abs(tried_m).max(axis=1) <= scenario.area.side_m / 2
        is_allowed &= town.sees(np.r_[here_m, 0][None], np.c_[tried_m, 0 * lengths])[0]
        if is_allowed.any():
            here_m = tried_m[is_allowed.argmax()]
        return float(here_m[0]), float(here_m[1])

    return RandomWaypoint((x_m, y_m), start_s, next_place, scenario.mobility, rng)
