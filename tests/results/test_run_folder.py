import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import rissim
from making import RISSIM, ROOT, SET_SMALL, assert_same_log, command, small, wait_until
from rissim.results import recorder


@pytest.fixture
def run():
    return rissim.simulate(small(), seed=3, out="run")


def manifest(folder="run"):
    return json.loads(Path(folder, "run.json").read_text())


def test_a_saved_run_loads_whole():
    run = rissim.simulate(small(), seed=3)
    run.save("run")
    for lazy in (False, True):
        loaded = rissim.load_result("run", lazy=lazy)
        assert_same_log(loaded, run)
        assert loaded.summary() == run.summary()
        assert (loaded.seed, loaded.controller, loaded.complete) == (3, "adaptive", True)
        assert loaded.scenario == run.scenario
        assert {"rissim", "numpy", "python"} <= set(loaded.versions)


def test_flushing_often_changes_nothing(monkeypatch):
    whole = rissim.simulate(small())
    monkeypatch.setattr(recorder, "_FLUSH_ROWS", 50)
    in_parts = rissim.simulate(small(), out="run")
    assert manifest()["parts"] >= 10
    assert_same_log(in_parts, whole)
    assert in_parts.summary() == whole.summary()


def test_a_folder_repeats_its_run_after_it_has_moved_and_its_inputs_have_gone():
    shutil.copytree(ROOT / "scenarios", "mine")
    scenario = rissim.load_scenario("mine/crossing.toml", {"time.duration_s": 0.3})
    first = rissim.simulate(scenario, "mine/controllers/nearest.py:Nearest", 7, out="run")
    shutil.rmtree("mine")
    Path("run").rename("moved")
    assert_same_log(rissim.simulate(rissim.load_scenario("moved")), first)


def test_a_run_is_never_overwritten_unasked(run):
    with pytest.raises(rissim.InputError, match="already holds a run"):
        rissim.simulate(small(), seed=4, out="run")
    assert_same_log(rissim.load_result("run"), run)
    Path("run/notes.txt").write_text("mine")
    rissim.simulate(small(), seed=4, out="run", overwrite=True)
    assert rissim.load_result("run").seed == 4
    assert Path("run/notes.txt").read_text() == "mine"


def test_a_folder_of_other_files_is_refused_even_when_overwriting(run):
    Path("thesis/users").mkdir(parents=True)
    with pytest.raises(rissim.InputError, match="holds other files"):
        run.save("thesis", overwrite=True)
    assert Path("thesis/users").is_dir()


def test_a_lazy_run_can_be_saved_over_itself(run):
    rissim.load_result("run", lazy=True).save("run", overwrite=True)
    assert_same_log(rissim.load_result("run"), run)


def test_a_controllers_exception_keeps_the_slots_so_far():
    class Fragile:
        def decide(self, observation):
            assert observation.slot < 7, "too late"
            return rissim.Decision.idle(observation.problem)

    with pytest.raises(rissim.ControllerError, match="slot 7"):
        rissim.simulate(small(), Fragile(), out="run")
    kept = rissim.load_result("run")
    assert (len(kept.slots), kept.complete) == (7, False)
    assert "too late" in kept.stop_reason


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
@pytest.mark.slow
def test_a_stopped_process_leaves_a_folder_that_loads(name, status):
    def as_in_a_terminal():  # a shell's background jobs ignore SIGINT, and children inherit that
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    words = [*RISSIM, "run", *SET_SMALL, "--set=time.duration_s=1e5", "--out=run"]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL, preexec_fn=as_in_a_terminal) as child:
        try:
            wait_until(lambda: Path("run/slots/000001.parquet").exists(), "two flushes")
            flushed = manifest()["rows"]["slots"]
            child.send_signal(getattr(signal, name))
            assert child.wait(60) == status
        finally:
            child.kill()
    kept = rissim.load_result("run")
    assert not kept.complete
    assert len(kept.slots) >= flushed > 0
    assert kept.slots.slot.tolist() == list(range(len(kept.slots)))
    assert len(kept.ris) == 3 * len(kept.slots)


FILLS_THE_DISK = """
import gc, resource
import rissim
from rissim.results import recorder

recorder._FLUSH_S = 1e6  # no flush by the clock

class Filling:
    def decide(self, observation):
        if observation.slot == 5:
            next(one for one in gc.get_objects() if type(one) is recorder.Recorder).flush()
            resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        return rissim.Decision.idle(observation.problem)
"""


def test_a_write_that_fails_names_its_file_and_keeps_what_was_flushed():
    pytest.importorskip("resource")
    # The controller flushes five slots, and then caps the size of files below that of any part.
    Path("filling.py").write_text(FILLS_THE_DISK)
    words = ["run", *SET_SMALL, "--controller=filling.py:Filling", "--out=run"]
    assert "000001.parquet" in command(*words, status=1).stderr
    kept = rissim.load_result("run")
    assert not kept.complete
    assert list(kept.slots.slot) == [0, 1, 2, 3, 4]


def halve(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"PAR1") + 120] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("name", "damage", "said"),
    [
        ("users/000000.parquet", halve, "damaged or cut short"),
        ("slots/000000.parquet", flip_a_bit, "damaged or cut short"),
        ("ris/000000.parquet", Path.unlink, "is missing"),
        ("run.json", halve, "is damaged"),
        ("run.json", Path.unlink, "not a run folder"),
        ("scenario.toml", Path.unlink, "is damaged"),
    ],
)
def test_damage_names_the_file(run, name, damage, said):
    damage(Path("run", name))
    with pytest.raises(rissim.InputError, match=said) as raised:
        rissim.load_result("run")
    assert Path(name).name in str(raised.value)


def test_a_newer_format_asks_for_an_upgrade(run):
    Path("run/run.json").write_text(json.dumps(manifest() | {"format_version": 99}))
    with pytest.raises(rissim.InputError, match=r"version 99.*Upgrade rissim"):
        rissim.load_result("run")
