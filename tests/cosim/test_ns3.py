"""The module as `rissim ns3` writes it, built against the installed ns-3."""

import json
import os
import shutil
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

import filelock
import pytest

import rissim
from making import ROOT, command, need

PROGRAM = Path(sysconfig.get_path("scripts"), "rissim")
ADD_PROGRAM = """
build_lib_example(NAME program SOURCE_FILES program.cc
  LIBRARIES_TO_LINK ${libapplications} ${libflow-monitor} ${libinternet})
"""
pytestmark = pytest.mark.slow  # they share a C++ build
FLOOD = "--rate=50Mbps"  # several times what the user's link carries
FAULTY = """
import rissim

class Faulty(rissim.Composed):
    def decide(self, observation):
        if observation.slot == 3:
            raise ValueError('no "luck" für Zoë')
        return super().decide(observation)
"""


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    need("CMake or g++", shutil.which("cmake") and shutil.which("g++"))
    need("ns-3", any(Path(top, "include/ns3").exists() for top in ("/usr", "/usr/local")))
    shared = tmp_path_factory.getbasetemp()
    shared = shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared
    with filelock.FileLock(shared / "ns3.lock"):  # parallel workers build it once
        if not (shared / "module/build/program").exists():
            command("ns3", module := shared / "module")
            shutil.copy(Path(__file__).with_name("ns3_program.cc"), module / "examples/program.cc")
            with (module / "examples/CMakeLists.txt").open("a") as file:
                file.write(ADD_PROGRAM)
            unoptimised = "-DCMAKE_BUILD_TYPE=None"
            subprocess.run(["cmake", "-S", module, "-B", module / "build", unoptimised], check=True)
            subprocess.run(["cmake", "--build", module / "build", "-j2"], check=True)
    return shared / "module/build"


def run(program, *words):
    done = subprocess.run([program, f"--rissim={PROGRAM}", *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def assert_bytes_add_up(last):
    parts = (last[f"{part}_bytes"] for part in ("delivered", "queued", "dropped"))
    assert last["offered_bytes"] == sum(parts) > 0


def test_tcp_gets_what_rissim_delivers_for_the_same_joules_and_twins_agree(build):
    words = build / "tcp-download", "--users=3", "--duration=2"
    (last,) = run(*words, "--out=run")
    ours = last["rissim"]
    assert_bytes_add_up(last)
    assert last["energy_j"] == pytest.approx(ours["energy_j"], rel=1e-6)
    assert 0.85 * ours["bits"] <= last["received_bits"] <= ours["bits"]
    assert 0 <= ours["bits"] / 8 - last["delivered_bytes"] <= 3 * 1500  # a part of a packet each
    assert rissim.load_result("run").summary()["bits"] == ours["bits"]
    assert run(*words) == [last]


def test_blocks_that_harq_gives_up_are_dropped_packets(build):
    settings = "link.model=nr;csi.error_fraction=0.1;link.harq_attempts=1;users.rate_window_s=0.1"
    *_, last = run(build / "udp-visitors", "--rate=1Mbps", f"--settings={settings}")
    assert_bytes_add_up(last)
    assert last["rissim"]["drop_fraction"] > 0.03
    assert 0.85 * last["rissim"]["bits"] < 8 * last["delivered_bytes"] <= last["rissim"]["bits"]


def test_one_macro_cell_with_indoor_users_is_the_same_wherever_its_site_is(build):
    def summary(site):
        settings = f"channel.model=uma;users.indoor_fraction=0.5;network.sites_m=[{site}]"
        words = "--users=2", "--duration=0.3", f"--settings={settings}"
        return run(build / "tcp-download", *words)[0]["rissim"]

    here, there = summary([0, 0]), summary([4096, 0])
    assert here["bits"] > 0
    assert (there["bits"], there["energy_j"]) == pytest.approx((here["bits"], here["energy_j"]))


def test_visitors_drops_sleep_and_the_usual_tools(build):
    settings = "traffic.max_delay_s=0.04;users.rate_window_s=0.04;traffic.buffer_bits=1e5"
    settings += ';bs.sleep_states=[{name="deep",power_w=1}]'
    *lines, last = run(build / "udp-visitors", "--rate=12Mbps", f"--settings={settings}")
    ours, (stays, visits) = last["rissim"], (line for line in lines if "flow" in line)
    assert_bytes_add_up(last)
    assert stays["received_bytes"] + visits["received_bytes"] == last["delivered_bytes"]
    assert 1 < visits["first_s"] < visits["last_s"] < 2 < stays["last_s"]
    # Beside rissim's bits, the rest of their packets is dropped, and two seconds of the visitor's.
    assert 0 < ours["dropped_bits"] < 8 * last["dropped_bytes"] - 2 * 12e6
    assert 0.85 * ours["bits"] < 8 * last["delivered_bytes"] <= ours["bits"]

    station_j, users_j, *surfaces_j = (line["part_j"] for line in lines if "part_j" in line)
    assert station_j == pytest.approx(ours["energy_bs_j"] + ours["energy_tx_j"])
    assert (users_j, sum(surfaces_j)) == pytest.approx(
        (ours["energy_users_j"], ours["energy_ris_j"])
    )
    assert sum("surface" in line for line in lines) == ours["toggles"] > 0
    assert {line["station"] for line in lines if "station" in line} == {"deep", "awake"}

    capture, numbers, at = Path("udp-visitors-1-0.pcap").read_bytes(), [], 24
    while at < len(capture):
        (size,), frame = struct.unpack_from("<I", capture, at + 8), capture[at + 16 : at + 50]
        numbers += struct.unpack_from(">H", frame, 18) if frame[12:14] == b"\x08\0" else ()
        at += 16 + size
    assert 1000 * len(numbers) == stays["received_bytes"]
    assert numbers == sorted(set(numbers))  # IP's count of packets


def test_an_emptied_battery_is_never_overdrawn(build):
    """With asserts on, ns-3 aborts just where the remaining energy would turn negative."""
    words = [build / "program", f"--rissim={PROGRAM}", "--battery=5"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    last = json.loads(done.stdout)
    assert 0 <= last["least_j"] <= last["remaining_j"] < 1e-5
    assert last["rissim"]["energy_j"] > 10
    assert last["flows"][0]["last_s"] > 1.8
    assert done.stderr.count("the energy source ran out") == 1


@pytest.mark.parametrize("order", ["before", "after"])
def test_codel_drops_by_its_control_law(build, order):
    """RFC 8289: drop n comes 0.1 s / sqrt(n) after the last, so 2 s of overload see about 100."""
    words = FLOOD, "--disc=ns3::CoDelQueueDisc", "--ns3::CoDelQueueDisc::MaxSize=100000p"
    (last,) = run(build / "program", *words, f"--order={order}")
    assert 85 <= last["disc_drops"] <= 110


def test_a_queue_disc_cuts_the_delay_and_keeps_the_link_busy(build):
    (plain,) = run(build / "program", FLOOD)
    words = "--ns3::RissimChannel::UseDefaultQueueDisc=1", "--order=replace"
    (pie,) = run(build / "program", FLOOD, *words, "--disc=ns3::PieQueueDisc")
    assert plain["disc_drops"] == 0
    assert pie["flows"][0]["delay_s"] < 0.2 * plain["flows"][0]["delay_s"]
    assert pie["flows"][0]["bytes"] > 0.9 * plain["flows"][0]["bytes"]


@pytest.mark.parametrize(
    "word", ["--disc=ns3::FqCoDelQueueDisc", "--ns3::RissimChannel::UseDefaultQueueDisc=1"]
)
def test_fq_codel_spares_a_light_user_while_others_leave_and_join(build, word):
    (last,) = run(build / "program", FLOOD, "--leave=0.5", word)
    heavy, light, late = last["flows"]
    assert last["disc_drops"] > 0
    assert light["delay_s"] < 0.05 < heavy["delay_s"]
    assert light["bytes"] >= 24_000  # of 25 packets
    assert min(heavy["last_s"], late["last_s"]) > 1.8


@pytest.mark.parametrize(
    ("words", "seed"),
    [
        ([], 0),
        (["--RngRun=2"], 2**32 + 2),
        (["--RngSeed=3"], 3 * 2**32 + 1),
        (["--RngRun=2", "--seed=7"], 7),
        (["--RngRun=2", "--settings=seed = 8"], 8),
    ],
)
def test_rng_run_chooses_the_seed_unless_one_is_given(build, words, seed):
    run(build / "tcp-download", "--users=1", "--duration=0.01", "--out=run", *words)
    assert rissim.load_result("run").seed == seed


@pytest.mark.parametrize(
    ("word", "said"),
    [
        (
            "--controller=faulty.py:Faulty",
            'slot 3: decide raised ValueError: no "luck" für Zoë", +0.03',
        ),
        ("--scenario=swiching", "Did you mean 'switching'"),
        ("--settings=network.sectors=3", "models one cell, but this scenario has 3"),
        ("--rissim=no-such-program", "cannot start 'no-such-program'"),
    ],
)
def test_ns3_stops_with_rissims_message(build, word, said):
    Path("faulty.py").write_text(FAULTY, "utf-8")
    words = [build / "tcp-download", f"--rissim={PROGRAM}", word]
    done = subprocess.run(words, capture_output=True, encoding="utf-8")
    assert done.returncode
    assert said in done.stderr


def test_the_page_load_study_runs(build):
    script = ROOT / "scenarios/page_load_against_energy.py"
    words = [sys.executable, script, f"--build={build}", "--duration-s=0.1", "--seeds=1"]
    assert "answer.png" in subprocess.check_output(words, text=True)


def test_writing_the_module_again_keeps_edits():
    from rissim.cosim.ns3 import write_module

    write_module(Path("module"), overwrite=False)
    write_module(Path("module"), overwrite=False)
    Path("module/examples/tcp-download.cc").write_text("mine")
    with pytest.raises(rissim.InputError, match=r"tcp-download\.cc: exists"):
        write_module(Path("module"), overwrite=False)
    assert Path("module/examples/tcp-download.cc").read_text() == "mine"
