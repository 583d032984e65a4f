"""What is passed on names no folder of the machine that made it."""

import html
from pathlib import Path

import pytest
from scipy.io import loadmat

import rissim
from making import small
from rissim import analysis
from rissim.analysis.redaction import without_folders

CODE = """
import rissim

class Mine:
    def __init__(self, weights=""):
        self.weights = weights

    def decide(self, observation):
        if observation.slot and self.weights:
            open(self.weights)
        return rissim.Decision.idle(observation.problem)
"""


@pytest.mark.parametrize(
    ("text", "short"),
    [
        ("/home/a/load.csv", "load.csv"),
        ("/load.csv", "load.csv"),
        ("/home/a b/it's (v1.2), final/my rule.py:Edf(n=2)", "my rule.py:Edf(n=2)"),
        (
            "adaptive(scheduler=/a/s.py:Edf,table=/b/c/t.npy)",
            "adaptive(scheduler=s.py:Edf,table=t.npy)",
        ),
        ("/a/x.py:C(table=/b/t.npy)", "x.py:C(table=t.npy)"),
        ("/home/a b/site.d/out/", "out"),
        ("No such file: '/home/a b/weights'", "No such file: 'weights'"),
        ("/a/b.csv gives 3 bit/s, see docs/x.md", "b.csv gives 3 bit/s, see docs/x.md"),
        ("cannot start /opt/bin/tool at 3 bit/s", "cannot start tool at 3 bit/s"),
        ("at /a/b c/x.py, line 3, and /d/y.py", "at x.py, line 3, and y.py"),
        (r"C:\Users\a b\rule.py:Mine", "rule.py:Mine"),
        (r"OSError('C:\\Users\\a\\w.npy')", "OSError('w.npy')"),
        (r"\\server\share\w.npy", "w.npy"),
    ],
)
def test_a_path_is_cut_to_its_last_name(text, short):
    assert without_folders(text) == short


@pytest.mark.parametrize(
    "text",
    [
        "1/s and Mbit/J",
        "a / b / c.d",
        "</b></i>",
        "https://example.org/a/b.html",
        "../a/b.csv",
        "/",
    ],
)
def test_other_text_is_left_alone(text):
    assert without_folders(text) == text


@pytest.fixture
def private():
    folder = Path("private place").absolute()
    for name in ("monday", "sunday"):
        (folder / name).mkdir(parents=True)
        (folder / name / "load.csv").write_text("hour,load\n0,0.5\n12,1\n")
    (folder / "mine.py").write_text(CODE)
    return folder


def shared_text(source):
    files = [analysis.report(source), *analysis.export(source, "csv")]
    content = loadmat(analysis.export(source, "mat")[0], simplify_cells=True)
    text = html.unescape("".join(path.read_text("utf-8") for path in files)) + repr(content)
    for word in ("private place", str(Path.cwd().parent), "/inputs/"):
        assert word not in text
    return text


def test_a_failed_run(private):
    settings = {
        "load.file": str(private / "monday/load.csv"),
        "controller.options.weights": str(private / "missing.npy"),
    }
    with pytest.raises(rissim.ControllerError, match="private place"):
        rissim.simulate(small(), f"{private}/mine.py:Mine", overrides=settings, out="run")
    text = shared_text("run")
    assert 'file = "load.csv"' in text
    assert "'missing.npy'" in text


@pytest.mark.slow
def test_a_study_keeps_files_of_one_name_apart(private):
    vary = {
        "load.file": [str(private / name / "load.csv") for name in ("monday", "sunday")],
        "controller.options.weights": ["", str(private / "missing.npy")],
    }
    scenario = small({"time.duration_s": 0.03})
    rissim.sweep(scenario, vary, 1, controller=f"{private}/mine.py:Mine", out="study")
    text = shared_text("study")
    assert "monday/load.csv, sunday/load.csv" in text
    assert "'missing.npy'" in text
    assert "private" not in analysis.export("study", "svg")[0].read_text("utf-8")
