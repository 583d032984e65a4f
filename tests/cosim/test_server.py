import io
import json
import shutil
import subprocess
import sysconfig
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rissim
from making import CLOSED, ROOT, SET_SMALL, assert_same_log, command, gaussian, need, small
from rissim.cosim import server
from rissim.io.path_map import read_layout
from rissim.scenario.sections import MOST_USERS

A, B = {"id": "a", "x_m": 90, "y_m": 10}, {"id": "b", "x_m": -40, "y_m": 70}
QUEUES = {"traffic.model": "packets"}


def lines(*requests):
    return "".join(f"{one if isinstance(one, str) else json.dumps(one)}\n" for one in requests)


def step(*users, **more):
    return {"type": "step", "users": users} | more


def talk(*requests, settings=None):
    replies, scenario = io.StringIO(), small(server.EMPTY_WORLD, settings or {})
    server.serve(scenario, io.BytesIO(lines(*requests).encode()), replies)
    return [json.loads(line) for line in replies.getvalue().splitlines()]


def test_the_command_gives_the_run_that_stepping_gives():
    script = lines(
        {"type": "step", "until_s": 0.1, "users": [A, B]},
        {"type": "step", "until_s": 0.3, "users": [B | {"x_m": 0}], "failed": [1]},
        {"type": "end"},
    )
    shown = command("serve", *SET_SMALL, "--out=run", input=script).stdout
    hello, first, second, summary = map(json.loads, shown.splitlines())

    simulation = rissim.Simulation(small(CLOSED, {"users.initial": 0}))
    simulation.add_user("a", (90, 10))
    simulation.add_user("b", (-40, 70))
    for _ in range(10):
        simulation.step()
    simulation.fail_surface(1)
    simulation.remove_user("a")
    simulation.move_user("b", (0, 70))
    run = simulation.run()

    assert_same_log(rissim.load_result("run"), run)
    assert (hello["protocol"], first["slots"], second["ris_state"][1]) == (1, 10, "failed")
    rates_bps = run.users.query("slot < 10").groupby("user").rate_bps.mean()
    assert first["rate_bps"] == pytest.approx(rates_bps[first["user_ids"]].tolist())
    assert first["energy_j"] + second["energy_j"] == pytest.approx(summary["energy_j"])


def test_offered_bits_are_delivered_and_no_more():
    report = talk(step(A | {"offered_bits": 5000}, until_s=0.2), settings=QUEUES)[1]
    assert (report["bits"], *report["backlog_bits"]) == pytest.approx((5000, 0))
    assert report["delay_s"] == pytest.approx([0.01])


@pytest.mark.parametrize(
    ("request_", "said"),
    [
        ("step", "not JSON"),
        ({"type": "stp"}, "Did you mean 'step'"),
        ({"type": "step", "until_s": 1e9, "users": []}, "until_s"),
        ({"type": "step", "users": [B, B]}, "listed twice"),
        ({"type": "step", "users": [B, A | {"x_m": "far"}]}, "x_m of 'a'"),
        ({"type": "step", "users": [B | {"offered_bits": 1}]}, "traffic.model=packets"),
        ({"type": "step", "users": [], "failed": [3]}, "from 0 to 2"),
    ],
)
def test_a_bad_request_names_its_line_and_changes_nothing(request_, said):
    before, after = {"type": "step", "users": [A]}, {"type": "step"}
    replies = talk(before, request_, after)
    error = replies.pop(2)
    assert (error["type"], error["line"]) == ("error", 2)
    assert said in error["message"]
    assert replies == talk(before, after)


def assert_refused_without_trace(scenario, requests, refused, said):
    """The replies and the whole log are those of a run that never got request number `refused`."""

    def run(name, requests):
        replies = io.StringIO()
        server.serve(scenario, io.BytesIO(lines(*requests).encode()), replies, Path(name))
        return [*map(json.loads, replies.getvalue().splitlines())], rissim.load_result(name)

    replies, log = run("with", requests)
    error = replies.pop(refused + 1)
    assert (error["type"], error["line"]) == ("error", refused + 1)
    assert said in error["message"]
    expected, expected_log = run("without", requests[:refused] + requests[refused + 1 :])
    assert "error" not in [reply["type"] for reply in expected]
    assert replies == expected
    assert_same_log(log, expected_log)


@pytest.mark.parametrize("far", ["b", "new"])
def test_a_place_off_the_map_changes_nothing(far):
    x_m, y_m = read_layout(rissim.load_scenario("munich").channel.file).points_m[0, :2].tolist()
    a, b, c, d = ({"id": name, "x_m": x_m, "y_m": y_m} for name in "abcd")
    bad = step(c | {"offered_bits": 900}, d, {"id": far, "x_m": 9e4, "y_m": 0}, failed=[0])
    scenario = rissim.load_scenario("munich", server.EMPTY_WORLD | QUEUES)
    requests = [step(a, b, c), bad, {"type": "step"}, step(a, d)]
    assert_refused_without_trace(scenario, requests, 1, f"user '{far}' is off the map")


def test_too_many_users_change_nothing():
    crowd = [A | {"id": number} for number in range(MOST_USERS + 1)]
    requests = [step(A), step(*crowd, failed=[0]), {"type": "step"}]
    assert_refused_without_trace(small(server.EMPTY_WORLD), requests, 1, "the limit is")


@pytest.mark.parametrize(
    ("bad", "place", "said"),
    [
        ({"type": "step"}, 0, "holds 2 users, not 0"),
        (step(B), 0, "holds 2 users, not 1"),
        (step(A), 1, "must stay throughout"),
        (step(A, B | {"id": "c"}), 1, "must stay throughout"),
        (step(A, B, B | {"id": "c"}, until_s=0), 1, "must stay throughout"),
    ],
)
def test_other_users_than_a_channel_files_change_nothing(bad, place, said):
    rng = np.random.default_rng(0)
    shapes = {"direct": (30, 2, 4), "bs_ris": (30, 96, 4), "ris_user": (30, 2, 96)}
    np.savez("h.npz", **{name: 1e-4 * gaussian(rng, *shape) for name, shape in shapes.items()})
    scenario = small(server.EMPTY_WORLD, {"channel.model": "file", "channel.file": "h.npz"})
    requests = [step(A, B), step(B, A), {"type": "step"}]
    requests.insert(place, bad | {"failed": [0]})
    assert_refused_without_trace(scenario, requests, place, said)


def test_the_scenarios_load_file_brings_no_users():
    Path("load.csv").write_text("time_s,rate_hz\n0,200\n10,200\n")
    replies, own = io.StringIO(), small({"load.file": "load.csv"})
    requests = io.BytesIO(lines(step(A, until_s=0.1), {"type": "step"}).encode())
    server.serve(rissim.load_scenario(own, server.EMPTY_WORLD), requests, replies)
    assert json.loads(replies.getvalue().splitlines()[2])["user_ids"] == ["a"]


@pytest.mark.slow
def test_throughput_in_ns3_follows_our_rates():
    modules = [f"ns3-{name}" for name in ("applications", "internet", "mobility", "point-to-point")]
    need("g++ or pkg-config", shutil.which("g++") and shutil.which("pkg-config"))
    found = subprocess.run(["pkg-config", "--libs", *modules], capture_output=True, text=True)
    need("ns-3", found.returncode == 0)
    source = ROOT / "scenarios/ns3/udp_over_ris.cc"
    subprocess.run(["g++", "-std=c++17", source, "-o", "udp", *found.stdout.split()], check=True)
    program = Path(sysconfig.get_path("scripts"), "rissim")
    words = ["./udp", "--users=3", "--duration=4", f"--rissim={program}"]
    table = pd.read_csv(io.BytesIO(subprocess.check_output(words, timeout=200)))
    assert table.rissim_bps.std() > 0.1 * table.rissim_bps.mean()
    assert table.received_bps.tolist() == pytest.approx(table.rissim_bps.tolist(), rel=0.05)

    Path("spy").write_text('#!/bin/sh\necho "$@" > words\n')
    Path("spy").chmod(0o700)
    subprocess.run(["./udp", "--rissim=./spy", "--RngRun=2"], capture_output=True, timeout=200)
    assert Path("words").read_text().split() == ["serve", f"--seed={2**32 + 2}"]


def test_a_report_says_that_the_station_sleeps():
    sleepy = {"users.rate_window_s": 0.1, "bs.sleep_states": [{"name": "deep", "power_w": 1}]}
    report = talk({"type": "step", "until_s": 0.2}, settings=sleepy)[1]
    assert (report["bs_state"], report["energy_bs_j"]) == ("deep", pytest.approx(0.2))


def test_a_report_bills_the_synchronisation_signals():
    """Ten of 1 ms, with 10 W radiated from 12.5 W."""
    signals = {"bs.ssb_period_s": 0.02, "bs.ssb_duration_s": 0.001}
    report = talk({"type": "step", "until_s": 0.2}, settings=signals)[1]
    assert report["energy_tx_j"] == pytest.approx(0.125)


def test_a_report_counts_transport_blocks():
    nr = QUEUES | {"link.model": "nr"}
    report = talk(step(A | {"offered_bits": 5000}, until_s=0.2), settings=nr)[1]
    assert (report["bits"], report["first_attempts"]) == pytest.approx((5000, 1))


TWO_CELLS = {"network.sites_m": [[-100, 0], [100, 0]], "ris.count": 2, "ris.ring_radius_m": 30}


def test_a_network_is_described_and_its_cells_are_reported():
    hello, none, first, second, error, summary = talk(
        step(A, B, until_s=0),
        step(A, B, until_s=0.02, failed=[3]),
        step(A | {"x_m": -110}, B, until_s=0.3),
        {"type": "step", "failed": [4]},
        settings=TWO_CELLS | {"time.duration_s": 1},
    )
    assert (hello["cells"], hello["stations_m"]) == (2, [[-100, 0], [100, 0]])
    assert np.round(hello["surfaces_m"]).tolist() == [[-130, 0], [-70, 0], [70, 0], [130, 0]]
    assert hello["surface_cell"] == [0, 0, 1, 1]
    assert (none["user_cell"], first["user_cell"], second["user_cell"]) == (None, [1, 0], [0, 0])
    assert [state == "failed" for state in first["ris_state"]] == [False, False, False, True]
    assert first["cell_state"] == ["awake", "awake"]
    assert min(first["interference_w"]) > 0
    assert first["cell_bits"] == pytest.approx([0.02 * rate for rate in first["rate_bps"][::-1]])
    assert sum(first["cell_energy_j"] + second["cell_energy_j"]) == pytest.approx(
        summary["energy_j"]
    )
    assert "from 0 to 3" in error["message"]


def test_a_report_says_which_cells_are_off():
    Path("policy.py").write_text("class West:\n    def cells_on(self, state): return [True, False]")
    policy = {"network.policy": "policy.py:West", "network.off_power_w": 2}
    report = talk(step(A, until_s=0.1), settings=TWO_CELLS | policy)[1]
    assert (report["cell_state"], report["user_cell"]) == (["awake", "off"], [0])
    assert report["cell_energy_j"][1] == pytest.approx(0.2)


def test_sectors_that_switch_by_load_carry_the_clients_traffic():
    settings = {"network.sectors": 3, "network.policy": "by-load", "channel.model": "uma"}
    request = step(A | {"offered_bits": 5000}, until_s=0.2)
    hello, report, _ = talk(request, settings=settings | QUEUES)
    assert (len(hello["stations_m"]), len(hello["surfaces_m"])) == (3, 9)
    assert report["cell_bits"][report["user_cell"][0]] == pytest.approx(5000)


def test_each_offer_is_a_file_under_ftp_with_a_shipped_radio():
    settings = {"traffic.model": "ftp", "bs.radio": "measured-64t", "bs.antennas": 64}
    _, report, _ = talk(
        step(A | {"offered_bits": 2e4}, until_s=0.2), {"type": "end"}, settings=settings
    )
    (file,) = report["files"]
    assert (file["user"], file["arrival_s"], file["bits"]) == ("a", 0, 2e4)
    assert file["throughput_bps"] == pytest.approx(2e4 / file["finish_s"])
    assert 0 < report["resource_use"] < 0.05
