"""A run's user-perceived throughput (UPT) and resource use, against hand calculations."""

import math
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

import rissim
from making import CLOSED, ROOT, Idle, small
from rissim import analysis
from rissim.analysis.axis_labels import Varied
from rissim.analysis.station import state_shares

FTP = {"traffic.model": "ftp", "traffic.rate_bps": 0, "users.initial": 0, "time.duration_s": 0.06}


class Shares:
    """Sends one beam in half of slot 1 and a quarter of slot 2."""

    def decide(self, observation):
        idle = Idle().decide(observation)
        if not (share := {1: 0.5, 2: 0.25}.get(observation.slot)):
            return idle
        direct = observation.problem.direct
        beams = 0.1 * direct.conj().T / np.linalg.norm(direct)
        return replace(idle, beamformers=beams, time_share=share)


@pytest.fixture(scope="module")
def run():
    """Files of 20, 50 and 0 kbit/s: 400 bits in two slots, 500 in one, and one never sent."""
    simulation = rissim.Simulation(small(CLOSED, FTP), Shares())
    simulation.add_user("007", (20, 0))
    for bits in (400, 0, 500):
        if bits:
            simulation.offer_traffic("007", bits)
        simulation.step()
    simulation.add_user("b", (30, 0))
    simulation.add_user("c", (40, 0))
    simulation.offer_traffic("b", 100)
    return simulation.run()


def test_the_printed_summary(run):
    lines = dict(run._sheet().rows)
    assert lines["Throughput (UPT)"] == "23.33 kbit/s on average; 2 kbit/s at the 5th percentile"
    assert lines["Files"] == "3, of which 1 unfinished"
    assert lines["Resource use"] == "12.5% of the data symbols"
    assert "not delivered whole" in repr(run)
    assert "fewer than 100 files" in repr(run)


@pytest.mark.parametrize(("model", "shows_use"), [("packets", True), ("full-buffer", False)])
def test_other_traffic_prints_no_throughput(model, shows_use):
    text = repr(rissim.simulate(small({"traffic.model": model}), Idle))
    assert "UPT" not in text
    assert ("Resource use" in text) == shows_use


def test_a_file_belongs_to_the_window_of_its_arrival(run):
    windows = analysis.windowed(run, 0.02)
    assert windows.files.tolist() == [1, 2, 0]
    np.testing.assert_allclose(windows.upt_mean_bps, [20e3, 25e3, math.nan])
    np.testing.assert_allclose(windows.resource_use, [0.25, 0.125, 0])


def test_a_file_from_the_warm_up_is_left_out_though_it_ends_later(run):
    later = analysis.cut_warmup(run, 0.01)
    assert later.summary()["upt_mean_bps"] == pytest.approx(25e3)
    assert analysis.windowed(later, 0.02).files.tolist() == [1, 1, 0]


def test_each_user_has_its_own_throughput(run):
    users = analysis.per_user(run)
    assert users.files.to_dict() == {"007": 2, "b": 1, "c": 0}
    np.testing.assert_allclose(users.upt_mean_bps, [35e3, 0, math.nan])


def test_the_cdf_shows_the_unfinished_files(run):
    ax = analysis.plot_throughput_distribution(run, Figure().subplots())
    cdf, low, mean = ax.lines
    np.testing.assert_allclose(cdf.get_xydata(), [[0, 0], [0, 1 / 3], [0.02, 2 / 3], [0.05, 1]])
    assert [low.get_xdata()[0], mean.get_xdata()[0]] == pytest.approx([0.002, 0.07 / 3])
    assert "unfinished (33.3%)" in ax.get_legend_handles_labels()[1]


def test_a_station_sends_for_its_resource_use(run):
    shares = state_shares(run, 3)
    np.testing.assert_allclose(shares[["sending", "idle"]], [[0.25, 0.75], [0.125, 0.875], [0, 1]])


@pytest.mark.parametrize("number", [1, 3])  # one cell, and a network
def test_an_older_run_sends_in_whole_slots(number):
    older = rissim.load_result(shutil.copytree(ROOT / f"tests/release/format-{number}/run", "run"))
    beams = older.users.query("sinr_db > -200")[["slot", "cell"]].drop_duplicates()
    assert state_shares(older, 1).sending.item() == pytest.approx(len(beams) / len(older.cells))
    assert older.cells.resource_use.sum() == len(beams)


def test_exports_and_the_report_hold_the_files(run):
    analysis.export(run, "csv", "out")
    pd.testing.assert_frame_equal(pd.read_csv("out/files.csv"), run.files, check_dtype=False)
    files = loadmat(*analysis.export(run, "mat", "out"), simplify_cells=True)["files"]
    assert files["user"].tolist() == ["007", "007", "b"]
    np.testing.assert_allclose(files["finish_s"], [0.02, 0.03, math.nan])
    figures = {path.stem for path in analysis.export(run, "svg", "out")}
    assert {"throughput-distribution", "station"} <= figures
    assert "Mean UPT (Mbit/s)" in analysis.report(run, "report.html").read_text()


def test_a_run_in_which_no_file_arrived_has_a_report():
    empty = rissim.simulate(small(CLOSED, FTP), Idle)
    assert "Throughput (UPT)" not in analysis.report(empty, "report.html").read_text()


def test_the_radios_keys_have_labels():
    assert Varied("link.subcarrier_hz", [15e3, 30e3]).phrase(30e3) == "Subcarrier spacing: 30 kHz"
    assert Varied("bs.muting", [False, True]).phrase(True) == "Antenna muting: on"
