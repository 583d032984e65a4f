"""Estimate a scenario's peak number of simultaneous users, without running it."""

import math
import warnings

from rissim.mobility.load import LoadProfile
from rissim.mobility.trace import load_tracks, most_at_once
from rissim.scenario import Scenario

_STEPS = 1000


def likely_most_users(scenario: Scenario) -> int:
    """Exact for a trace. For random arrivals, the peak of the mean plus 3 standard deviations."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the run reads the same files, and warns of them itself
        if scenario.mobility.model == "trace":
            return most_at_once(load_tracks(scenario))
        profile = LoadProfile.of(scenario)
    # The initial users still present are binomial, and the later ones Poisson (an M/M/inf queue).
    initial = scenario.users.initial
    stay_s = scenario.users.mean_stay_s
    step_s = scenario.time.duration_s / _STEPS
    leaving = -math.expm1(-step_s / stay_s)
    window_s = stay_s * leaving if leaving else step_s
    staying = 1.0
    arrived = 0.0
    most = float(initial)
    for step in range(_STEPS):
        staying *= 1 - leaving
        arrived = arrived * (1 - leaving) + profile.rate_hz((step + 0.5) * step_s) * window_s
        deviation = math.sqrt(initial * staying * (1 - staying) + arrived)
        if_none_left = initial + arrived + 3 * math.sqrt(arrived)
        most = max(most, min(initial * staying + arrived + 3 * deviation, if_none_left))
    return round(most)
