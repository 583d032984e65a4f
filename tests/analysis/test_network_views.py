"""Tables, pictures, reports and studies of a network."""

import html
import json
import math
import os
import re
import runpy
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection
from scipy.io import loadmat

import making
import rissim
from rissim import analysis
from rissim.analysis.canvas import new_figure
from rissim.analysis.station import state_shares
from rissim.engine.coverage import mean_coverage
from rissim.mobility.trace import load_tracks
from rissim.results.batch_means import correlation_time_s

TWO = making.CLOSED | {
    "network.sites_m": [[-100, 0], [100, 0]],
    "users.initial": 3,
    "users.positions_m": [[-90, 20], [-80, -20], [90, 20]],
    "mobility.model": "static",
    "blockage.fraction": 0,
    "ris.count": 1,
    "ris.ring_radius_m": 30,
}
PLUG_INS = """
import numpy as np
import rissim

class Night:
    def cells_on(self, state):
        return [True, not 0.095 < state.time_s < 0.195]

class InverseSquare:
    def channels(self, moment):
        direct = np.ones((1, 4)) / np.hypot(*moment.positions_m.T)[:, None]
        return rissim.Channels(1e-3 * direct, np.zeros((32, 4)), np.zeros((len(direct), 32)))
"""


@pytest.fixture(scope="module")
def plug_ins(tmp_path_factory):
    path = tmp_path_factory.mktemp("code") / "mine.py"
    path.write_text(PLUG_INS)
    return path


@pytest.fixture(scope="module")
def night(plug_ins):
    """Of 30 slots, cell 1 is off in 10 to 19 and starts up in 20 and 21."""
    keys = {"policy": f"{plug_ins}:Night", "wake_s": 0.02, "time_to_trigger_s": 0.03}
    keys = {f"network.{key}": value for key, value in (keys | {"interruption_s": 0}).items()}
    return rissim.simulate(making.small(TWO, keys), "all-on")


def test_per_cell_follows_a_user_out_of_a_cell_and_back(night):
    cells, summary = analysis.per_cell(night), night.summary()
    assert cells.off_fraction.tolist() == pytest.approx([0, 10 / 30])
    assert cells.mean_users.tolist() == pytest.approx([2.5, 0.5])  # away in slots 10 to 24
    assert cells.handovers_in.tolist() == [1, 1]
    assert cells.bits.sum() == pytest.approx(summary["bits"])
    assert cells.energy_j.sum() == pytest.approx(summary["energy_j"])
    assert analysis.per_cell(night.between(0.15)).handovers_in.tolist() == [0, 1]
    assert analysis.per_cell(night.between(9)).mean_users.isna().all()
    assert analysis.per_surface(night).toggles.sum() == summary["toggles"]
    assert re.search(r"Cells on +1.67 of 2 on average\nHandovers +2", repr(night))
    assert re.search(r"2 cells on 2 sites.*Surfaces +2, with 64", repr(night.scenario), re.S)


def test_a_lone_cell_is_the_whole_run():
    run = rissim.simulate(making.small({"time.duration_s": 0.05}), "all-on")
    (cell,) = analysis.per_cell(run).to_dict("records")
    for name in ("bits", "energy_j", "energy_efficiency_bpj", "mean_users"):
        assert cell[name] == pytest.approx(run.summary()[name])


@pytest.mark.parametrize("batch_rows", [7, 2**15])
def test_the_cells_states_are_pooled(night, monkeypatch, batch_rows):
    monkeypatch.setattr("rissim.results.result._BATCH_ROWS", batch_rows)
    slots = (60 * state_shares(night, 1)).iloc[0].to_dict()
    assert slots == pytest.approx({"sending": 45, "idle": 3, "waking": 2, "off": 10})


def test_the_timeline_shows_users_and_time_off(night):
    users, off = analysis.plot_cells(night, new_figure(6, 3).subplots()).images
    assert users.get_array()[1].tolist() == [1] * 10 + [0] * 15 + [1] * 5
    assert off.get_array()[1, :, 3].tolist() == [0] * 10 + [1] * 10 + [0] * 10


def test_exports_hold_the_cells(night):
    analysis.export(night, "csv", "out")
    pd.testing.assert_frame_equal(pd.read_csv("out/cells.csv"), night.cells, check_dtype=False)
    cells = loadmat(*analysis.export(night, "mat", "out"), simplify_cells=True)["cells"]
    assert cells["state"].tolist() == night.cells.state.tolist()


@pytest.mark.slow
def test_the_replay_shows_who_is_off_and_who_serves(night):
    making.need("Chromium", browser := shutil.which("chromium") or shutil.which("chromium-browser"))
    drive = """<script>slider.value = 15; show(); document.title = JSON.stringify(
        [".cell.off", ".link"].map((kind) => [...map.querySelectorAll(kind)].map(
            (one) => one.textContent || one.getAttribute("d").split("L")[1])))</script>"""
    page = analysis.report(night, "page.html")
    page.write_text(page.read_text("utf-8").replace("</body>", drive + "</body>"), "utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--disable-quic", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *flags, f"--user-data-dir={Path.cwd() / 'profile'}", page.resolve().as_uri()]
    shown = subprocess.run(words, capture_output=True, timeout=120, check=True).stdout.decode()
    off, ends = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert off == ["cell 1: off"]
    assert [float(end.split()[0]) < 0 for end in ends] == [True] * 3  # all at the western site
    assert "Handovers in" in shown


def test_the_map_matches_a_hand_calculation(plug_ins):
    quiet, place_m = {"channel.noise_dbm": -170}, np.array([[50.0, 0]])
    for keys, exponent in (
        ({"channel.direct_exponent": 3}, 3),
        ({"channel.model": f"{plug_ins}:InverseSquare"}, 2),
    ):
        found = mean_coverage(making.small(TWO, quiet, keys), place_m).iloc[0]
        assert (found.cell, found.sinr_db) == (1, pytest.approx(10 * exponent * math.log10(3)))


def test_the_map_is_the_mean_in_decibels_over_line_of_sight():
    """UMi at 100 m and 6 GHz, by tables 7.4.1-1 and 7.4.2-1 of TR 38.901."""
    lone = rissim.load_scenario("3gpp-umi", {"network.rings": 0, "network.sectors": 1})
    length, ghz = math.log10(math.hypot(100, 8.5)), math.log10(6)
    seen_db, hidden_db = 32.4 + 21 * length + 20 * ghz, 22.4 + 35.3 * length + 21.3 * ghz
    chance = 0.18 + 0.82 * math.exp(-100 / 36)
    gain_db = mean_coverage(lone, np.array([[100.0, 0]])).coupling_gain_db[0]
    assert -gain_db == pytest.approx(chance * seen_db + (1 - chance) * hidden_db)


def test_the_site_has_its_border_halfway_and_every_surface():
    ax = analysis.plot_site(making.small(TWO), new_figure(6, 6).subplots())
    (borders,) = (one for one in ax.collections if isinstance(one, LineCollection))
    assert abs(np.array(borders.get_segments())[..., 0]).max() < 1e-9
    marks = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert marks["Base station"].tolist() == [-100, 100]
    assert marks["Surface"] == pytest.approx([-70, 130])


def test_a_trace_is_far_only_if_it_is_far_from_every_site():
    Path("walk.csv").write_text("time,user,x,y\n0,a,900,0\n1,a,910,0\n")
    walk = {"mobility.model": "trace", "mobility.file": "walk.csv"}
    with warnings.catch_warnings(action="error"):
        load_tracks(making.small(walk, {"network.rings": 2, "network.spacing_m": 500}))
        load_tracks(making.small(walk, {"network.sites_m": [[0, 0], [1000, 0]]}))
    with pytest.warns(rissim.ScenarioWarning, match=r"2095 m from the nearest.*\[2595, 0\]"):
        load_tracks(making.small(walk, {"network.sites_m": [[3000, 0], [4000, 0]]}))


def test_batches_outlast_a_walk_across_the_network_and_its_policy():
    walkers = making.CLOSED | {"mobility.min_speed_mps": 2, "mobility.max_speed_mps": 2}
    assert correlation_time_s(making.small(walkers, {"network.rings": 2})) == 1000 / 2
    still = TWO | {"time.coherence_s": 0.01}
    slow = {"network.policy": "by-load", "network.options.period_s": 60, "network.wake_s": 5}
    assert correlation_time_s(making.small(still, slow)) == 65
    assert correlation_time_s(making.small(still, {"channel.model": "uma"})) == math.inf


@pytest.mark.slow
def test_a_sweep_of_network_keys_resumes_and_matches_single_runs(night):
    def sweep(watts):
        vary = {"network.off_power_w": watts}
        return rissim.sweep(night.scenario, vary, seeds=1, controller="all-on", out="grid", jobs=1)

    sweep([0])
    runs = sweep([0, 3]).runs
    assert (runs.energy_j - night.summary()["energy_j"]).tolist() == pytest.approx([0, 3 * 0.1])


def test_coverage_is_within_the_companies_range_at_all_114_points():
    script = runpy.run_path(str(making.ROOT / "analysis" / "calibration.py"))
    values_db = script["drop"](users=10_000)
    outside_db = script["excess_db"](values_db)
    assert outside_db.size == 114
    assert outside_db.max() <= 0.3
    assert script["excess_db"](values_db + 3).max() > 1
