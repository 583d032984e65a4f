"""A scenario and seed keep their world, and their bill for the same decisions.

`python tests/release/test_pinned_runs.py NAME...` stores those runs anew. Do that only for a new
run, or to correct a wrong result.
"""

import hashlib
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parent.parent))

import making
import rissim
from rissim.model import streams

pytestmark = pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")

STORED = Path(__file__).with_name("pinned-runs")
COLUMNS = {
    "slots": [
        "bits",
        "dropped_bits",
        "energy_tx_j",
        "energy_bs_j",
        "energy_users_j",
        "energy_ris_j",
    ],
    "users": ["x_m", "y_m", "cell", "sinr_db", "rate_bps", "interference_w"],
    "cells": ["energy_j"],
}
BUSY = {
    "time.duration_s": 0.24,
    "time.coherence_s": 0.03,
    "bs.antennas": 3,
    "ris.count": 2,
    "ris.elements": 12,
    "ris.ring_radius_m": 40,
    "users.initial": 5,
    "users.arrival_rate_hz": 20,
    "users.mean_stay_s": 0.25,
    "users.rate_window_s": 0.03,
    "blockage.mean_blocked_s": 0.1,
    "mobility.min_speed_mps": 30,
    "mobility.max_speed_mps": 150,
    "network.time_to_trigger_s": 0,
    "network.handover_margin_db": 1,
    "network.interruption_s": 0.01,
}
UMI = {"channel.model": "umi", "ris.pattern": "cosine"}
RICIAN = {"fading.model": "rician", "fading.doppler": True}
JAKES = {"fading.model": "rician", "fading.doppler": "jakes", "channel.near_field": True}
NR = {"link.model": "nr", "traffic.model": "packets", "traffic.max_delay_s": 0.05}
PILOTS = {"csi.model": "pilots", "csi.position_error_m": 1, "csi.group": 4}
NOISY = {"csi.error_fraction": 0.1, "csi.delay_blocks": 1}
SLEEP = {
    "bs.sleep_power_w": 3,
    "bs.sleep_states": [{"name": "nap", "power_w": 1, "wake_s": 0.01, "wake_j": 0.02}],
    "bs.ssb_period_s": 0.05,
    "ris.wake_delay_s": 0.01,
    "ris.switch_energy_j": 0.01,
}
LOSSY = {"ris.states": [{"phase_deg": 120 * step, "gain_db": -step} for step in range(3)]}
HEXAGONS = {"network.rings": 1, "network.spacing_m": 90, "users.initial": 9}
SITES = {"network.sites_m": [[-70, 0], [60, 30], [10, -80]]}
SWITCHED = {"network.policy": "own.py:Nights", "network.wake_s": 0.02, "network.off_power_w": 1}
OWN_SOURCE = {"channel.model": "own.py:Flat"}
RUNS = {
    "power-law": [NOISY, SLEEP, {"fading.correlation": "sinc"}],
    "umi-pilots-nr": [UMI, RICIAN, PILOTS, NR, LOSSY],
    "umi-jakes-cut": [UMI, JAKES, {"ris.count": 4, "ris.use": [1, 3], "ris.facing_deg": 100}],
    "uma-indoors": [RICIAN, NR, {"channel.model": "uma", "users.indoor_fraction": 0.6}],
    "lone-cell-switched": [SWITCHED, SLEEP, {"ris.kind": ["active", "repeater"]}],
    "sites-switched": [SITES, SWITCHED, SLEEP, NR, NOISY],
    "sites-amplifiers": [SITES, JAKES, {"ris.kind": ["active", "repeater"], "ris.use": [0, 1, 3]}],
    "sectors-umi": [HEXAGONS, UMI, RICIAN, PILOTS, NR, LOSSY, {"network.sectors": 3}],
    "hexagons-uma": [
        HEXAGONS,
        {"channel.model": "uma", "bs.height_m": 25, "users.indoor_fraction": 0.5},
        {"ris.positions_m": [[30, 40], [-120, 60]], "ris.elements": [9, 20]},
    ],
    "clusters": [
        SITES,
        {"channel.model": "umi", "fading.model": "clusters", "fading.doppler": True},
        {"channel.subbands": 3, "channel.bandwidth_hz": 20e6, "users.antennas": 2},
        {"bs.antennas": 4, "bs.array": [1, 2, 2], "users.indoor_fraction": 0.3},
    ],
    "town": [
        {"area.buildings": "town.geojson", "area.origin_deg": [48, 11], "area.side_m": 200},
        {"network.sites_m": [[-70, 0], [70, 30]], "users.indoor_fraction": 0.4},
        {"load.file": "load.csv", "load.cell_column": "cell", "load.period_s": 0.2},
        UMI,
        RICIAN,
    ],
    "steady-load": [{"load.profile": [0.5, 1], "load.steady": [0, 0.5]}],
    "own-source": [OWN_SOURCE, PILOTS, {"ris.use": [1]}],
    "own-sources": [OWN_SOURCE, SITES, NR],
}
OWN_CODE = f"""{making.SOURCE}

class Nights:
    def cells_on(self, state):
        return (np.arange(len(state.on)) + int(state.time_s / 0.065)) % 3 != 1
"""


class Fixed:
    """Matched beams on random surfaces. It optimises nothing, so no rounding error can grow."""

    def reset(self, context):
        self.rng = context.rng
        self.states = [state.name for state in context.scenario.bs.sleep_states]

    def decide(self, observation):
        problem = observation.problem
        on = self.rng.random(problem.ris_count) < 0.8
        phases = self.rng.uniform(0, 2 * np.pi, problem.element_count)
        beams = problem.effective_channel(on, phases).conj().T
        beams = beams / (np.linalg.norm(beams, axis=0) + 1e-300) / max(problem.user_count, 1) ** 0.5
        sleep = self.states[0] if self.states and self.rng.random() < 0.15 else None
        return rissim.Decision(on, phases, beams, sleep=sleep)


class Training(Fixed):
    """It sounds for itself, and lets the first antenna's estimate turn its beams."""

    def train(self, observation, sound):
        pattern = np.zeros((1, observation.problem.element_count))
        self.heard = sound(pattern)[0] if sound.symbols_left else 1

    def decide(self, observation):
        idle = rissim.Decision.idle(observation.problem)
        beams = np.exp(-1j * np.angle(self.heard)).T * np.ones(idle.beamformers.shape) / 3
        return rissim.Decision(~idle.on, idle.phases, beams)


def numbers_of(name):
    Path("own.py").write_text(OWN_CODE)
    Path("load.csv").write_text("time,cell,factor\n00:00,0,1\n00:00,1,3\n12:00,0,2\n")
    making.write_town("town.geojson", [(15, -30, 60, 20, 20), (-60, 10, -20, 50, 8)])
    if name == "coverage":
        table = rissim.coverage(making.small(BUSY, *RUNS["hexagons-uma"]), users=50)
        return {column: table[column].to_numpy() for column in table.columns[:6]}
    layers = RUNS["sectors-umi" if name == "own-training" else name]
    controller = Training if name == "own-training" else Fixed
    run = rissim.simulate(making.small(BUSY, *layers), controller, seed=7)
    return {
        f"{table}.{column}": getattr(run, table)[column].to_numpy()
        for table, columns in COLUMNS.items()
        for column in columns
    }


NAMES = [*RUNS, "own-training", "coverage"]


@pytest.mark.parametrize("name", NAMES)
def test_the_numbers_are_the_stored_ones(name):
    found = numbers_of(name)
    with np.load(STORED / f"{name}.npz") as stored:
        assert set(found) == set(stored)
        for column, values in found.items():
            near_zero = 1e-9 if column.endswith(("_db", "_m", "bits")) else 0
            tolerance = 1e-9
            if name == "clusters":  # its rays are summed in single precision
                tolerance = 1e-3
                near_zero *= 1e7
            np.testing.assert_allclose(values, stored[column], tolerance, near_zero, err_msg=column)


def test_the_runs_draw_from_every_random_stream(monkeypatch):
    source = " ".join(path.read_text() for path in (making.ROOT / "rissim").rglob("*.py"))
    purposes = set(re.findall(r'stream\([\w.]*seed, "([^"]+)"', source))
    drawn = set()

    class Spy:
        @staticmethod
        def sha256(name):
            drawn.add(name.decode().partition("\0")[0])
            return hashlib.sha256(name)

    monkeypatch.setattr(streams, "hashlib", Spy)
    for name in NAMES:
        numbers_of(name)
    assert len(purposes) > 15
    assert purposes - drawn == {"planning", "starts"}  # which choose, and are no part of a world


if __name__ == "__main__":
    warnings.simplefilter("ignore", rissim.ScenarioWarning)
    STORED = STORED.resolve()
    STORED.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name in sys.argv[1:]:
            np.savez_compressed(STORED / f"{name}.npz", **numbers_of(name))
