"""Commands find out first whether they can write, and keep their answer if they then cannot."""

import re
import tempfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import making
import rissim
from rissim.cli.app import app
from rissim.results.outputs import check_writable, write_or_rescue

SHORT = [*making.SET_SMALL, "--set=time.duration_s=0.02", "--seeds=2", "--jobs=1"]
BREAK_EVEN = ["break-even", "--key=ris.controller_power_w", "--low=100", "--high=200", *SHORT]


@pytest.fixture(autouse=True)
def _rescues_stay_here(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def rescued_folder(words):
    return Path(re.search(r"The results are in (.*) instead", str(words))[1])


@pytest.mark.parametrize(
    ("words", "work", "name"),
    [
        (["place"], "planning.placement.sample_crowd", "placed.toml"),
        (BREAK_EVEN, "planning.break_even.open_trials", "found"),
        (["paper"], "experiments.paper.figures.compute", "figures"),
        (["trace", "site.toml"], "tracing.launch.trace", "map.npz"),
        (["show"], "analysis.site.plot_site", "site.png"),
    ],
)
@pytest.mark.parametrize("folder", ["a-file", "x" * 300], ids=["file", "long name"])
def test_a_command_refuses_before_its_work(words, work, name, folder, monkeypatch):
    Path("a-file").touch()
    monkeypatch.setattr(f"rissim.{work}", None)
    error = CliRunner().invoke(app, [*words, f"--out={folder}/{name}"]).exception
    assert isinstance(error, rissim.InputError)
    assert "cannot be written" in str(error)


def test_the_check_leaves_nothing_behind_and_keeps_what_is_there():
    Path("old.csv").write_text("old")
    check_writable([Path("new/deep/file.csv"), Path("old.csv")])
    assert list(Path().iterdir()) == [Path("old.csv")]
    assert Path("old.csv").read_text() == "old"


def test_place_keeps_its_answer_if_the_folder_is_lost_during_the_runs():
    Path("mine.toml").write_text(making.small().to_toml())
    options = {"seeds": 2, "duration_s": 0.02, "candidates": "listed", "out": "lost/placed.toml"}
    with pytest.warns(UserWarning, match="The results are in") as caught:
        placed = rissim.place("mine.toml", 1, progress=lambda *_: Path("lost").touch(), **options)
    spare = rescued_folder(caught[-1].message)
    assert rissim.load_scenario(spare / "placed.toml").ris == placed.ris
    assert (spare / "placed.png").exists()


def test_trace_keeps_its_map_if_the_folder_is_lost_during_the_tracing(monkeypatch):
    def trace(site, out, progress):
        out.write_text("map")
        Path("lost").touch()

    monkeypatch.setattr("rissim.tracing.launch.trace", trace)
    error = CliRunner().invoke(app, ["trace", "site.toml", "--out=lost/site.npz"]).exception
    assert (rescued_folder(error.strerror) / "site.npz").read_text() == "map"


def test_the_first_error_stands_if_the_rescue_fails_too():
    def write(folder):
        raise OSError(28, "No space left on device", str(folder))

    with pytest.raises(OSError, match=r"device: 'out'$"):
        write_or_rescue(Path("out"), write)
    assert not list(Path().glob("rissim-rescued-*"))
