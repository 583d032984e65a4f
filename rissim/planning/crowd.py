"""Where a scenario's users are: a large sample of places, and short excerpts of its runs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import simpy

from rissim.engine.cell_areas import cell_areas_m
from rissim.errors import InputError
from rissim.mobility.load import LoadProfile
from rissim.mobility.population import Population
from rissim.model.arrays import Array
from rissim.model.clock import ticks
from rissim.model.streams import stream
from rissim.scenario import Scenario

_MOST_MOMENTS = 2000


class Crowd(NamedTuple):
    places_m: Array  # (P, 2). Those who were present together are neighbours
    mean_users: float


def sample_crowd(scenario: Scenario, users: int) -> Crowd:
    """About this many places, from moments all through runs with seeds of their own."""
    rng = stream(scenario.seed, "planning", "crowd")
    duration_s = scenario.time.duration_s
    moments_a_run = int(np.clip(duration_s / scenario.users.mean_stay_s, 1, 200))
    if scenario.mobility.model == "trace":  # it is the same for any seed
        moments_a_run = _MOST_MOMENTS // 4
    moments: list[Array] = []
    areas_m = cell_areas_m(scenario)
    while sum(map(len, moments)) < users and len(moments) < _MOST_MOMENTS:
        times_s = duration_s * (np.arange(moments_a_run) + rng.random()) / moments_a_run
        moments += _places_m(scenario, int(rng.integers(2**62)), times_s, areas_m)
    if not (total := sum(map(len, moments))):
        raise InputError("users.initial: the scenario has no users to place surfaces for")
    thinned = rng.permutation(len(moments))[: math.ceil(len(moments) * users / total)]
    kept = np.vstack([moments[one] for one in np.sort(thinned)])
    return Crowd(kept, total / len(moments))


def excerpts(scenario: Scenario, count: int, length_s: float, stage: str) -> list[dict[str, Any]]:
    """Overrides for short runs that start at evenly spread times, each with the users then present.

    Each `stage` has its own seeds.
    """
    rng = stream(scenario.seed, "planning", stage)
    spare_s = scenario.time.duration_s - length_s
    found: list[dict[str, Any]] = [{"seed": int(seed)} for seed in rng.integers(2**62, size=count)]
    if spare_s <= 0:
        return found
    areas_m = cell_areas_m(scenario)
    for start_s, settings in zip(
        spare_s * (np.arange(count) + rng.random()) / count, found, strict=True
    ):
        settings["time.duration_s"] = length_s
        if scenario.mobility.model == "trace":
            settings["mobility.start_s"] = scenario.mobility.start_s + start_s
            continue
        (places_m,) = _places_m(scenario, int(rng.integers(2**62)), np.array([start_s]), areas_m)
        settings |= {
            "users.initial": len(places_m),
            "users.positions_m": places_m,
            "users.arrival_rate_hz": LoadProfile.of(scenario).rate_hz(start_s),
            "load.profile": (),
        }
    return found


def _places_m(
    scenario: Scenario, seed: int, times_s: Array, areas_m: list[Array]
) -> Iterator[Array]:
    """The users present at each of these rising times."""
    env = simpy.Environment()
    seeded = scenario.model_copy(update={"seed": seed})
    population = Population(env, seeded, lambda *event: None, areas_m)
    for time_s in times_s.tolist():
        while env.peek() <= ticks(time_s):
            env.step()
        present = population.present.values()
        yield np.reshape([user.route.position_m(time_s) for user in present], (-1, 2))
