import subprocess
import sys

import pytest

import making
import rissim

STUDY = ["--duration-s=0.1", "--seeds=2", "--out=study"]
SCRIPTS = {
    "scenarios/distributed_or_central.py": (STUDY, "answer.png"),
    "scenarios/efficiency_against_load.py": (["--duration-s=0.03", "--seeds=1"], "answer.png"),
    "scenarios/energy_against_delay.py": (["--duration-s=0.01", "--seeds=1"], "answer.png"),
    "scenarios/efficiency_against_block_length.py": (
        ["--duration-s=0.03", "--seeds=1"],
        "answer.png",
    ),
    "scenarios/goodput_against_snr.py": (["--duration-s=0.02", "--step-db=10"], "answer.png"),
    "scenarios/switching_cost.py": (STUDY, "answer.png"),
    "scenarios/verdict.py": (
        ["--places=mmwave-street", "--duration-s=0.12", "--seeds=2", "--jobs=1"],
        "answer.png",
    ),
    "analysis/placement.py": (["--quick"], "on the best"),
    "scenarios/learn_on_off.py": (
        ["--generations=1", "--population=4", "--duration-s=0.1", "--seeds=1"],
        "learnt",
    ),
    "analysis/benchmark.py": (["--quick"], "times"),
    "analysis/beside_sionna_sys.py": (["--slots=4"], "Sionna SYS"),
    "analysis/calibration.py": (["--users=500", "--out=calibration.png"], "of 114 points"),
    "analysis/full_calibration.py": (["--users=50", "--out=calibration.png"], "of 140 points"),
    "analysis/dense_urban.py": (["--rings=0", "--duration-s=0.03"], "5th percentile"),
    "analysis/beside_sionna_clusters.py": (["--links=20"], "Sionna"),
    "scenarios/gain_against_bandwidth.py": (["--seeds=1", "--subbands=2"], "answer.png"),
    "analysis/munich_footprints.py": (["town.geojson"], "407 buildings"),
    "analysis/realism.py": (["--quick"], "all states"),
    "analysis/simple_rules.py": (["--quick"], "of 3 scenarios"),
    "analysis/paper_numbers.py": (["--drops=3"], "Algorithm 2"),
    "analysis/surface_usage.py": (["run"], "Jain"),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    sorted(
        f"{folder}/{path.name}"
        for folder in ("scenarios", "analysis")
        for path in (making.ROOT / folder).glob("*.py")
        # tests/cosim builds ns-3's side of the first. The second needs the verdict's folder.
        if path.name not in ("page_load_against_energy.py", "verdict_checks.py")
    ),
)
def test_each_script_runs(name):
    arguments, last_word = SCRIPTS[name]
    rissim.simulate(making.small(), out="run")
    done = subprocess.run(
        [sys.executable, making.ROOT / name, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert last_word in done.stdout
    if name == "scenarios/verdict.py":
        words = [
            making.ROOT / "scenarios/verdict_checks.py",
            "--checks=fresh seeds",
            *arguments[1:],
        ]
        assert "change (kWh)" in subprocess.check_output([sys.executable, *words], text=True)


@pytest.mark.parametrize(
    "name", ["crossing", "imperfect", "rush-hour", "active", "repeater", "lossy"]
)
def test_each_scenario_file_runs(name):
    path = making.ROOT / "scenarios" / f"{name}.toml"
    assert rissim.simulate(rissim.load_scenario(path, {"time.duration_s": 0.3})).summary()["bits"]


def test_the_example_controller_passes_its_check():
    assert rissim.check_controller(f"{making.ROOT}/scenarios/controllers/nearest.py:Nearest").passed
