"""Small problems, scenarios and commands that many tests share."""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rissim

ROOT = Path(__file__).parent.parent
RISSIM = [sys.executable, "-m", "rissim"]
TABLES = ("slots", "users", "ris", "events")
BUILT_IN = (
    "adaptive",
    "joint",
    "all-on",
    "no-ris",
    "random-phase",
    "exhaustive",
    "paper",
    "composed",
    "full-power",
)
PIPELINES = BUILT_IN[:-1]  # those with a choice of scheduler, and a sleep policy
SMALL = {"time.duration_s": 0.3, "bs.antennas": 4, "ris.count": 3, "ris.elements": 32}
CLOSED = {"users.arrival_rate_hz": 0, "users.mean_stay_s": math.inf}
SET_SMALL = [f"--set={key}={value}" for key, value in SMALL.items()]
# A channel source with a data file of its own. A test puts a statement in place of the `pass`.
SOURCE = """
import numpy as np
import rissim

class Flat:
    def __init__(self, path=None):
        self.gain = float(np.load(path)) if path else 1e-3

    def reset(self, context):
        self.rng, self.scenario = context.rng, context.scenario

    def channels(self, moment):
        k, m = len(moment.user_ids), self.scenario.bs.antennas
        q = self.scenario.ris_elements.sum()
        direct, bs_ris, ris_user = (
            self.gain * self.rng.standard_normal((*shape, 2)) @ [1, 1j]
            for shape in ((k, m), (q, m), (k, q))
        )
        given = dict(direct=self.gain * direct, bs_ris=bs_ris, ris_user=ris_user)
        if moment.block == 3:
            pass
        return rissim.Channels(**given)
"""


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / math.sqrt(2)


def problem(seed=0, users=3, antennas=4, elements=(6, 4, 8), **changes):
    """Unit noise, and surfaces of which some are worth their power and some not."""
    rng, total = np.random.default_rng(seed), sum(elements)
    reach = np.repeat(10 ** rng.uniform(-1.5, 0, (users, len(elements))), elements, axis=1)
    arguments = {
        "direct": gaussian(rng, users, antennas),
        "bs_ris": gaussian(rng, total, antennas),
        "ris_user": reach * gaussian(rng, users, total),
        "elements": elements,
        "min_rate_bps": 1e6,
        "noise_w": 1.0,
        "max_power_w": 10.0,
        "bs_circuit_w": 8.0,
        "ris_element_w": 0.2,
    }
    return rissim.Problem.from_arrays(**arguments | changes)


def small(*layers, base="default"):
    overrides = dict(SMALL)
    for layer in layers:
        overrides |= layer
    return rissim.load_scenario(base, overrides)


class Idle:
    """Costs nothing, for tests of the world."""

    def decide(self, observation):
        return rissim.Decision.idle(observation.problem)


def observations(scenario, seed=0):
    simulation = rissim.Simulation(scenario, Idle(), seed)
    while not simulation.done:
        yield simulation.observe()
        simulation.step()


def assert_same_log(one, other):
    for name in (*TABLES, "notes"):
        ours, theirs = (
            getattr(run, name).drop(columns="decide_s", errors="ignore") for run in (one, other)
        )
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def assert_same_numbers(one, other):
    pd.testing.assert_frame_equal(one.runs, other.runs, check_exact=True)
    pd.testing.assert_frame_equal(one.series, other.series, check_exact=True)


def command(*words, status=0, **options):
    done = subprocess.run(
        [*RISSIM, *map(str, words)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def need(tool, found):
    """Skip where an outside tool is missing; CI installs them all, so there it is a failure."""
    if not found:
        stop = pytest.fail if os.environ.get("RISSIM_REQUIRE_TOOLS") else pytest.skip
        stop(f"{tool} is not installed")


def wait_until(condition, what):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)


def write_town(name, boxes, origin_deg=(48.0, 11.0)):
    """GeoJSON of (west, south, east, north, height) in metres from the origin."""
    from rissim.io.geography import unproject_deg

    features = []
    for west, south, east, north, height_m in boxes:
        ring_m = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        ring_deg = unproject_deg(np.array(ring_m, float), origin_deg).tolist()
        geometry = {"type": "Polygon", "coordinates": [ring_deg]}
        properties = {"height": height_m}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return {"area.buildings": name, "area.origin_deg": list(origin_deg)}
