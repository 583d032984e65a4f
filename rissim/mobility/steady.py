"""A year as a weighted mean of a few steady loads."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rissim.mobility.load import LoadProfile
from rissim.scenario import Scenario

_BUSY_HOUR = 1 / 24
# The quiet, middle and busy thirds of the other hours. With halves, the energy of a station that
# saturates at a third of the peak load would be over 3% too high.
_EDGES = (*np.linspace(0, 1 - _BUSY_HOUR, 4).tolist(), 1.0)


class SteadyLoad(NamedTuple):
    share: float  # of the time
    overrides: dict[str, Any]


def steady_loads(scenario: Scenario) -> list[SteadyLoad]:
    """From the quietest to the busy hour. A scenario with no load profile is run as it is."""
    if not _follows_profile(scenario):
        return [SteadyLoad(1.0, {})]
    profile = LoadProfile.of(scenario)
    levels_hz, level_of_step = np.unique(profile.rates_hz, return_inverse=True)
    edges = _EDGES
    if len(levels_hz) < len(_EDGES):  # few enough to run each
        lengths_s = np.bincount(level_of_step, profile.lengths_s)
        edges = (0.0, *(lengths_s.cumsum()[:-1] / lengths_s.sum()).tolist(), 1.0)
    return [SteadyLoad(high - low, {"load.steady": (low, high)}) for low, high in pairwise(edges)]


def has_steady_state(scenario: Scenario) -> bool:
    """Not if a load profile brings users who never leave."""
    return not _follows_profile(scenario) or math.isfinite(scenario.users.mean_stay_s)


def _follows_profile(scenario: Scenario) -> bool:
    load = scenario.load
    if scenario.mobility.model == "trace" or load.steady:
        return False
    return bool(load.file or (load.profile and scenario.users.arrival_rate_hz))
