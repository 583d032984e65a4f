import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import rissim
from making import BUILT_IN, SET_SMALL, command, small

CHATTY = """
import rissim

class Chatty:
    def decide(self, observation):
        print("thinking")
        return rissim.solve(observation.problem, "all-on") if observation.slot < LAST else 1 / 0
"""


def test_with_json_standard_output_is_only_the_summary():
    Path("mine.py").write_text(CHATTY.replace("LAST", "99"))
    done = command("run", *SET_SMALL, "--controller=mine.py:Chatty", "--seed=2", "--json")
    assert json.loads(done.stdout) == rissim.simulate(small(), "mine.py:Chatty", 2).summary()
    assert "thinking" in done.stderr
    (folder,) = Path("runs").iterdir()
    assert (folder / "overview.png").read_bytes().startswith(b"\x89PNG")


def test_a_controllers_fault_names_its_line_and_where_the_slots_are():
    Path("mine.py").write_text(CHATTY.replace("LAST", "3"))
    said = command("run", *SET_SMALL, "--controller=mine.py:Chatty", "--out=kept", status=1).stderr
    assert all(part in said for part in ("slot 3", "ZeroDivisionError", "line 7", "in kept"))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["run", "defualt"], "Did you mean 'default'"),
        (["run", "--set", "bs.antennas=nan"], "bs.antennas"),
        (["run", "--controller", "jiont"], "Did you mean 'joint'"),
        (["sweep", "--vary", "ris.count"], "KEY="),
        (["report", "nowhere"], "nowhere"),
        (["paper", "powr"], "Did you mean 'power'"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(words, said):
    done = command(*words, status=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert said in done.stderr
    assert not Path("runs").exists()


def test_the_lists_name_what_there_is_and_a_printed_scenario_loads():
    listed = {line.split()[0] for line in command("controllers").stdout.splitlines()}
    assert listed >= {*BUILT_IN, "external"}
    assert "paper-figures" in command("scenarios").stdout
    Path("mine.toml").write_text(command("scenarios", "umi").stdout)
    assert rissim.load_scenario("mine.toml") == rissim.load_scenario("umi")


@pytest.mark.slow
def test_a_figure_of_the_paper_comes_with_its_data():
    command("paper", "power", "--effort=0.01", "--starts=3", "--jobs=1", "--out=figures")
    assert {"DRIS", "CRIS", "AFR", "joint"} <= set(pd.read_csv("figures/power.csv").curve)
    assert Path("figures/power.png").exists()


@pytest.mark.parametrize("words", [["-c", "import rissim"], ["-m", "rissim", "--help"]])
def test_starting_loads_no_heavy_library(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *words], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "rissim" in loaded
    assert not loaded & {"cvxpy", "matplotlib"}


@pytest.mark.parametrize(
    ("module", "code", "extra"),
    [
        ("gymnasium", "import rissim.cosim.gym", "gym"),
        ("pettingzoo", "import rissim.cosim.pettingzoo", "pettingzoo"),
        ("distributed", "rissim.sweep('default', {'ris.count': [1]}, scheduler='unused')", "dask"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(module, code, extra):
    script = f"import sys, rissim; sys.modules[{module!r}] = None; {code}"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "pip install" in said
    assert f"[{extra}]" in said
