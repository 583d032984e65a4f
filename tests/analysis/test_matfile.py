"""A MAT-file's large integers, and its limit on size."""

import shutil
import struct
import subprocess
import zlib

import pytest
from scipy.io import loadmat

import rissim
from making import Idle, need, small
from rissim import analysis
from rissim.analysis import exporting

SEEDS = [2**53 + 1, 2**63 - 1]


def test_large_seeds_keep_every_digit_and_small_integers_are_doubles():
    study = rissim.sweep(small({"time.duration_s": 0.01}), {"bs.antennas": [2]}, SEEDS)
    content = loadmat(analysis.export(study, "mat", ".")[0], simplify_cells=True)
    assert content["runs"]["seed"].tolist() == content["series"]["seed"].tolist() == SEEDS
    assert content["runs"]["bs_antennas"].dtype == float


def test_octave_reads_a_large_seed():
    need("Octave", shutil.which("octave"))
    analysis.export(rissim.simulate(small(), Idle(), 2**63 - 2), "mat", ".")
    script = "load run.mat; disp(summary.seed); disp(class(slots.slot))"
    printed = subprocess.check_output(["octave", "-qf", "--eval", script], text=True, timeout=120)
    assert printed.split() == [str(2**63 - 2), "double"]


def test_the_limit_is_on_the_bytes_that_are_written(monkeypatch):
    simulation = rissim.Simulation(small({"users.initial": 0}), Idle())
    for name in ("x" * 200, "walker 🚶" * 20):
        simulation.add_user(name, (10, 20))
    run = simulation.run()
    rest, sizes = analysis.export(run, "mat", ".")[0].read_bytes()[128:], []
    while rest:
        end = 8 + struct.unpack("<II", rest[:8])[1]
        sizes.append(len(zlib.decompress(rest[8:end])))
        rest = rest[end:]
    padding = 7 * run.users.shape[1]
    monkeypatch.setattr(exporting, "_MOST_MAT_BYTES", max(sizes) + padding)
    analysis.export(run, "mat", ".")
    monkeypatch.setattr(exporting, "_MOST_MAT_BYTES", max(sizes) - 1)
    with pytest.raises(rissim.InputError, match="users table exceeds"):
        analysis.export(run, "mat", ".")
