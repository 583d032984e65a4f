"""A point's paths must not depend on the points that are traced with it."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import making
from rissim.tracing.launch import find_llvm

# Stock Sionna RT, with one point a call and a hash table so large that collisions are rare.
ALONE = """
import json, sys
import numpy as np, sionna.rt as rt

path_map, points = np.load(sys.argv[1]), json.loads(sys.argv[2])
site = json.loads(str(path_map["settings"]))
scene = rt.load_scene(getattr(rt.scene, site["scene"]))
scene.frequency = site["carrier_hz"]
scene.tx_array = scene.rx_array = rt.PlanarArray(
    num_rows=1, num_cols=1, pattern="iso", polarization="V"
)
station = site["bs"]["position_m"]
scene.add(rt.Transmitter("station", station))
scene.add(user := rt.Receiver("user", [0, 0, 0]))
gains = []
for point_m in path_map["points_m"][points]:
    user.position = (point_m + [*station[:2], 0]).tolist()
    paths = rt.PathSolver(deterministic=True)(
        scene,
        max_depth=site["depth"],
        samples_per_src=site["rays"],
        max_num_paths_per_src=5_000_000,
        diffraction=site["diffraction"],
        refraction=False,
    )
    gains.append(paths.cir(normalize_delays=False, out_type="numpy")[0].ravel())
np.savez("alone.npz", *gains)
"""
CANYON = """
scene = "simple_street_canyon"
side_m = 80
spacing_m = 4
depth = 4
paths = 32
rays = 20000
bs = {position_m = [-10, 1, 12]}
"""


@pytest.fixture(autouse=True)
def _sionna():
    making.need("Sionna RT with LLVM 19", importlib.util.find_spec("sionna") and find_llvm())


def traced(site):
    Path("site.toml").write_text(site)
    making.command("trace", "site.toml")
    return Path("site.npz")


def in_the_map_and_alone(path, count):
    """Path amplitudes from the station to `count` points, which range from weakest to strongest."""
    gain = np.load(path)["gain"][:, 0]
    reached = np.flatnonzero(gain[:, 0])
    by_power = reached[np.argsort(np.linalg.norm(gain[reached], axis=1))]
    points = by_power[np.linspace(0, len(reached) - 1, count).astype(int)].tolist()
    environment = os.environ | {"DRJIT_LIBLLVM_PATH": find_llvm()}
    subprocess.run([sys.executable, "-c", ALONE, path, str(points)], check=True, env=environment)
    for point, alone in zip(points, np.load("alone.npz").values(), strict=True):
        # A map keeps the strongest paths, down to -170 dB and to 60 dB below the first.
        theirs = np.sort(abs(alone))[::-1][: gain.shape[1]]
        theirs = theirs[theirs > max(10 ** (-170 / 20), 1e-3 * theirs[0])]
        yield abs(gain[point][gain[point] != 0]), theirs


@pytest.mark.slow
def test_points_in_a_batch_have_the_paths_that_sionna_finds_for_each_alone():
    for ours, theirs in in_the_map_and_alone(traced(CANYON), 20):
        assert 20 * np.log10(ours) == pytest.approx(20 * np.log10(theirs), abs=0.2)


@pytest.mark.slow
def test_munichs_map_has_the_power_that_sionna_finds_for_each_point_alone():
    # Not path by path: in a city, even one point alone loses an occasional path to a collision.
    munich = making.ROOT / "rissim/scenario/builtin/munich.npz"
    for ours, theirs in in_the_map_and_alone(munich, 20):
        assert abs(20 * np.log10(np.linalg.norm(ours) / np.linalg.norm(theirs))) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("depth", [0, 2])
def test_points_that_no_reflection_reaches_keep_their_direct_path(depth):
    # The scene is one small plate, 900 m from the station and its points.
    site = f"""
        scene = "simple_reflector"
        side_m = 8
        spacing_m = 4
        depth = {depth}
        rays = 1000
        bs = {{position_m = [900, 0, 10]}}
    """
    path_map = np.load(traced(site))
    distances_m = np.linalg.norm(path_map["points_m"] - [0, 0, 10], axis=1)
    friis = 299_792_458 / 3.5e9 / (4 * np.pi * distances_m)
    assert abs(path_map["gain"][:, 0, 0]) == pytest.approx(friis, rel=1e-3)
    assert not path_map["gain"][:, 0, 1:].any()
