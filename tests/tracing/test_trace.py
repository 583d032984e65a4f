"""`rissim trace`, with the real Sionna RT where it is installed."""

import importlib.util
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.channel.mean_map import mean_map
from rissim.io.path_map import read_layout, read_rays
from rissim.tracing.launch import SIONNA_VERSION, find_llvm
from rissim.tracing.site import read_site

SITE = """
scene = "simple_street_canyon"
side_m = 48
spacing_m = 8
depth = 2
paths = 64
diffraction = false
rays = 100000
bs = {position_m = [-10, 1, 12], facing_deg = 20}
ris = [{position_m = [22, 7, 6], facing_deg = -140}]
"""
# Sionna's own channels, with its own arrays and its own sum over paths.
SIONNA = """
import sys
import drjit as dr, mitsuba as mi, numpy as np, sionna.rt as rt

def cosine(theta, phi):
    return mi.Complex2f(dr.sqrt(dr.pi * dr.maximum(dr.sin(theta) * dr.cos(phi), 0)), 0)

rt.antenna_pattern.register_antenna_pattern(
    "cosine", lambda **_: rt.PolarizedAntennaPattern(v_pattern=cosine, polarization="V")
)
ARRAYS = {"bs": (1, 8, "iso"), "ris": (4, 4, "cosine"), "user": (1, 1, "iso")}
PLACES = {"bs": ([-10, 1, 12], 20), "ris": ([22, 7, 6], -140), "user": (eval(sys.argv[1]), 0)}

def channel(source, target):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern=pattern, polarization="V")
        for rows, columns, pattern in (ARRAYS[source], ARRAYS[target])
    )
    for kind, name in ((rt.Transmitter, source), (rt.Receiver, target)):
        at, facing = PLACES[name]
        scene.add(kind(name, at, orientation=[float(np.radians(facing)), 0, 0]))
    paths = rt.PathSolver()(scene, max_depth=2, samples_per_src=100000, refraction=False)
    return paths.cfr([0.0], normalize_delays=False, out_type="numpy")[0, :, 0, :, 0, 0]

np.savez(
    "sionna.npz",
    direct=channel("bs", "user").conj(),
    bs_ris=channel("bs", "ris"),
    ris_user=channel("ris", "user").conj(),
)
"""


def need_sionna():
    making.need("Sionna RT with LLVM 19", importlib.util.find_spec("sionna") and find_llvm())


@pytest.mark.slow
def test_a_traced_map_gives_sionnas_own_channels():
    need_sionna()
    Path("canyon.toml").write_text(SITE)
    assert making.command("trace", "canyon.toml").stdout.strip() == "canyon.npz"
    layout = read_layout("canyon.npz")
    points_m = layout.points_m[:, :2].tolist()
    assert [16, 0] in points_m
    assert [16, 16] not in points_m  # within a building
    assert len(layout.outlines_m)

    environment = os.environ | {"DRJIT_LIBLLVM_PATH": find_llvm()}
    subprocess.run([sys.executable, "-c", SIONNA, "[6, 1, 1.5]"], check=True, env=environment)
    settings = {"channel.model": "paths", "channel.file": "canyon.npz", "ris.elements": 16}
    lone = {"users.initial": 1, "users.positions_m": [[16, 0]]}
    ours = next(making.observations(rissim.load_scenario("default", settings | lone))).problem
    for name, theirs in np.load("sionna.npz").items():
        error = np.linalg.norm(getattr(ours, name) - theirs) / np.linalg.norm(theirs)
        assert 20 * np.log10(error) < -50, name


@pytest.mark.slow
def test_footprints_are_traced_with_the_lines_of_sight_that_they_give_untraced():
    need_sionna()
    keys = making.write_town("town.geojson", [(7, -8, 17, 9.5, 20), (-31, 13, 5, 31, 15)])
    site = 'scene = "town.geojson"\narea.origin_deg = [48, 11]\nbs.position_m = [0, 0, 10]\n'
    Path("town.toml").write_text(site + "side_m = 60\nspacing_m = 6\nrays = 20000\ndepth = 2")
    making.command("trace", "town.toml")
    places_m = read_layout("town.npz").points_m[:, :2]
    traced = rissim.load_scenario("umi", {"channel.model": "paths", "channel.file": "town.npz"})
    gains, los = mean_map(traced, places_m)
    assert [12, 0] not in places_m.tolist()
    assert (los == mean_map(rissim.load_scenario("umi", keys), places_m).los).all()
    assert (~los).sum() > 10
    round_a_corner = places_m.tolist().index([18, 18])
    assert not los[round_a_corner]
    assert gains[round_a_corner] > 0


@pytest.mark.slow
def test_each_of_several_stations_has_the_paths_that_it_has_alone():
    need_sionna()
    common = SITE.partition("bs =")[0].replace("100000", "20000")
    surface = "{position_m = [22, 7, 6], facing_deg = -140%s}"
    west, east = "position_m = [-10, 1, 12]", "position_m = [6, 1, 9]"
    Path("alone.toml").write_text(f"{common}bs = {{{east}}}\nris = [{surface % ''}]")
    Path("all.toml").write_text(
        f"{common}bs = [{{{west}}}, {{{east}, facing_deg = 180}}, {{{east}}}]\n"
        f"ris = [{surface % ''}, {surface % ', cell = 0'}]"
    )
    making.command("trace", "alone.toml")
    making.command("trace", "all.toml")
    alone, together = read_layout("alone.npz"), read_layout("all.npz")
    assert together.sites_m[:3].tolist() == [[-8, 0, 12], [8, 0, 9], [8, 0, 9]]
    assert together.surface_cell.tolist() == [2, 0]  # the nearer mast's sector that faces it
    same = (alone.points_m[:, None] == together.points_m - [8, 0, 0]).all(axis=2)
    theirs, ours = np.nonzero(same)
    assert len(ours) > 5
    (lone, lone_hops), (rays, hops) = read_rays("alone.npz"), read_rays("all.npz")
    assert (lone.gain[theirs].any(axis=2).sum(axis=0) > 5).all()
    for site, lone_site in ((1, 0), (2, 0), (3, 1)):
        np.testing.assert_allclose(rays.gain[ours, site], lone.gain[theirs, lone_site], atol=1e-7)
    np.testing.assert_allclose(hops.gain[0], lone_hops.gain[0], atol=1e-7)
    # Along the canyon, the west station's strongest paths are the straight ones.
    ours = np.flatnonzero(together.points_m[:, 1] == 0)
    assert len(ours) == 7
    targets_m = np.vstack([together.points_m[ours], together.sites_m[4]])
    lengths_m = 299_792_458 * np.r_[rays.delay_s[ours, 0, 0], hops.delay_s[1, 0]]
    assert lengths_m == pytest.approx(np.linalg.norm(targets_m - [-8, 0, 12], axis=1), rel=1e-3)
    settings = {"channel.model": "paths", "channel.file": "all.npz", "time.duration_s": 0.02}
    run = rissim.simulate(rissim.load_scenario("default", settings), "no-ris")
    assert run.cells.cell.nunique() == 3


def test_a_wrong_llvm_says_what_to_install_and_keeps_the_old_map():
    need_sionna()
    Path("canyon.toml").write_text(SITE)
    Path("canyon.npz").write_text("old")
    assert "--overwrite" in making.command("trace", "canyon.toml", status=2).stderr
    environment = os.environ | {"DRJIT_LIBLLVM_PATH": "/no/libLLVM.so", "CUDA_VISIBLE_DEVICES": ""}
    done = making.command("trace", "canyon.toml", "--overwrite", status=2, env=environment)
    assert "apt install libllvm19" in done.stderr
    assert Path("canyon.npz").read_text() == "old"


def test_another_version_of_sionna_is_refused_with_the_one_to_install():
    Path("canyon.toml").write_text(SITE)
    Path("other/sionna_rt-9.1.dist-info").mkdir(parents=True)
    Path("other/sionna_rt-9.1.dist-info/METADATA").write_text("Name: sionna-rt\nVersion: 9.1\n")
    folders = os.pathsep.join(filter(None, ["other", os.environ.get("PYTHONPATH")]))
    done = making.command(
        "trace", "canyon.toml", status=2, env=os.environ | {"PYTHONPATH": folders}
    )
    assert "9.1 is installed" in done.stderr
    assert f"sionna-rt=={SIONNA_VERSION}" in done.stderr


def test_the_extra_installs_the_version_of_sionna_that_the_tracer_needs():
    project = tomllib.loads((making.ROOT / "pyproject.toml").read_text())["project"]
    assert project["optional-dependencies"]["rt"] == [f"sionna-rt=={SIONNA_VERSION}"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("depth", "deep", "deep: unknown key"),
        ("side_m = 48", "", "side_m: is missing"),
        ("[22, 7, 6]", "[22, 7]", r"ris\[0\].position_m: must be \[x, y, z\]"),
        ("[-10, 1, 12]", "[-10, 1]", r"bs.position_m: must be \[x, y, z\]"),
        ("{position_m = [-10, 1, 12], facing_deg = 20}", "[]", "bs: needs at least one"),
        ("{position_m = [-10, 1, 12], facing_deg = 20}", "[{}]", r"bs\[0\].position_m: must"),
        ("-140", "-140, cell = 1", r"ris\[0\].cell: must be a station's number, 0 to 0"),
        ("spacing_m = 8", "spacing_m = 0.01", "spacing_m: makes 4800 steps"),
        ("simple_street_canyon", "town.xml", "scene: there is no file"),
    ],
)
def test_a_mistake_in_a_site_is_named(old, new, words):
    Path("site.toml").write_text(SITE.replace(old, new))
    with pytest.raises(rissim.InputError, match=f"site.toml: {words}"):
        read_site(Path("site.toml"))


@pytest.mark.slow
def test_proposed_surfaces_are_on_the_canyons_walls_and_in_sight():
    need_sionna()
    Path("canyon.toml").write_text(SITE.replace("100000", "2000") + "propose = 2\n")
    making.command("trace", "canyon.toml")
    layout, hops = read_layout("canyon.npz"), read_rays("canyon.npz")[1]
    assert layout.sites_m[1].tolist() == [32, 6, 6]  # the listed one comes first
    proposed_m = layout.sites_m[2:]
    ends_m = layout.outlines_m
    low_m, high_m = ends_m.min(axis=1) - 0.31, ends_m.max(axis=1) + 0.31
    assert len(proposed_m) == 2
    assert all(((low_m <= at) & (at <= high_m)).all(axis=1).any() for at in proposed_m[:, :2])
    straight_m = np.linalg.norm(proposed_m - layout.sites_m[0], axis=1)
    assert 299_792_458 * hops.delay_s[1:, 0] == pytest.approx(straight_m, abs=0.01)
