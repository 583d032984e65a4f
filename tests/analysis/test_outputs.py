import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

import rissim
from making import CLOSED, TABLES, need, small
from rissim import analysis

NAMES = ["<b>x</b>", "=1+1", "</script><i>é"]
DRIVE = """<script>
const seen = [0, slider.max].map((value) => {
  slider.value = value;
  slider.dispatchEvent(new Event("input"));
  return {
    now: byId("now").textContent,
    x: +map.querySelector(".user").getAttribute("cx"),
    on: map.querySelectorAll(".surface.on").length,
    labels: [...map.querySelectorAll("text")].map((node) => node.textContent),
    markup: document.querySelectorAll("b, i").length,
    pictures: [...document.images].length,
  };
});
document.title = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def run():
    """The first user walks east, and every surface goes on halfway."""
    scenario = small(CLOSED, {"users.initial": 0, "name": "<b>x</b>"})
    controller = rissim.Composed(on_off=lambda observation: [observation.slot >= 15] * 3)
    simulation = rissim.Simulation(scenario, controller)
    for index, name in enumerate(NAMES):
        simulation.add_user(name, (-50, 40 * index))
    for slot in range(30):
        simulation.move_user(NAMES[0], (5 * slot - 50, 0))
        simulation.step()
    return simulation.result()


@pytest.fixture(scope="module")
def study():
    return rissim.sweep(small(), {"name": NAMES[:2], "bs.antennas": [4, 6]}, seeds=2)


def test_plots_draw_on_the_axes_they_are_given(run, study):
    plots = [name for name in analysis.__all__ if name.startswith("plot_")]
    plots.remove("plot_overview")
    plots.remove("plot_site")  # of a scenario, and tested with the path maps
    plots.remove("plot_throughput_distribution")  # needs files, and is tested with them
    assert len(plots) == 11
    for name in plots:
        axes = Figure().subplots()
        assert getattr(analysis, name)(study if "study" in name else run, ax=axes) is axes
        assert axes.has_data()
        assert axes.get_ylabel()


def test_a_page_needs_nothing_else_and_keeps_text_as_text(run, study):
    for source in (run, study):
        page = analysis.report(source, "page.html").read_text("utf-8")
        assert "&lt;b&gt;x&lt;/b&gt;" in page
        assert not re.search("<[bi]>", page)
        assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}


def test_the_slider_replays_the_run_in_a_browser(run):
    need("Chromium", browser := shutil.which("chromium") or shutil.which("chromium-browser"))
    page = analysis.report(run, "page.html")
    page.write_text(page.read_text("utf-8").replace("</body>", DRIVE + "</body>"), "utf-8")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--disable-quic", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *flags, f"--user-data-dir={Path.cwd() / 'profile'}", page.resolve().as_uri()]
    shown = subprocess.run(words, capture_output=True, timeout=120, check=True).stdout.decode()
    first, last = json.loads(html.unescape(re.search("<title>(.*?)</title>", shown)[1]))
    assert (first["now"][:12], last["now"][:15]) == ("0 s: 3 users", "0.29 s: 3 users")
    assert last["x"] / first["x"] == pytest.approx(95 / -50)
    assert (first["on"], last["on"]) == (0, 3)
    assert set(NAMES) <= set(last["labels"])
    assert last["markup"] == 0


def test_csv_keeps_every_digit_and_no_formula(run):
    written = analysis.export(run, "csv", "out")
    assert {path.stem for path in written} == {*TABLES, "summary"}
    users = pd.read_csv(
        "out/users.csv", converters=dict.fromkeys(run.users.select_dtypes(float), float)
    )
    assert users.user[:3].tolist() == ["<b>x</b>", "'=1+1", "</script><i>é"]
    pd.testing.assert_frame_equal(
        users.drop(columns="user"),
        run.users.drop(columns="user"),
        check_exact=True,
        check_dtype=False,
    )
    assert "'=1+1" in pd.read_csv("out/events.csv").id.tolist()


def test_a_studys_csv_has_no_formula(study):
    for path in analysis.export(study, "csv", "out"):
        assert set(pd.read_csv(path).name) == {"<b>x</b>", "'=1+1"}


def test_a_mat_file_holds_a_struct_of_columns_for_each_table(run, study):
    content = loadmat(analysis.export(run, "mat", "out")[0], simplify_cells=True)
    np.testing.assert_array_equal(content["slots"]["bits"], run.slots.bits)
    assert list(content["users"]["user"][:3]) == NAMES
    content = loadmat(analysis.export(study, "mat", "out")[0], simplify_cells=True)
    assert content["runs"]["bs_antennas"].tolist() == [4, 4, 6, 6] * 2


def test_octave_opens_the_mat_file(run):
    need("Octave", shutil.which("octave"))
    analysis.export(run, "mat", "out")
    script = "load out/run.mat; printf('%.17g %s', sum(slots.bits), users.user{2})"
    shown = subprocess.check_output(["octave", "-qf", "--eval", script], text=True, timeout=120)
    bits, user = shown.split()
    assert (float(bits), user) == (pytest.approx(run.slots.bits.sum()), "=1+1")


def test_a_run_with_nobody_and_no_surface_still_has_a_page_and_files():
    run = rissim.simulate(small(CLOSED, {"users.initial": 0, "ris.count": 0}), out="run")
    assert "Summary" in analysis.report("run").read_text("utf-8")
    assert all(path.exists() for to in ("csv", "mat") for path in analysis.export("run", to))
    assert analysis.per_user(run).empty


def test_octave_and_scipy_read_text_beyond_ascii_whole():
    need("Octave", shutil.which("octave"))
    names = ["Zoë", "基站", "walker 🚶"]
    simulation = rissim.Simulation(small({"users.initial": 0, "time.duration_s": 0.01}))
    for name in names:
        simulation.add_user(name, (10, 20))
    analysis.export(simulation.run(), "mat", out=".")
    script = "load run.mat; printf('%s\\n', users.user{:}); disp(class(users.outage))"
    printed = subprocess.check_output(["octave", "--norc", "--quiet", "--eval", script])
    assert printed.decode().splitlines() == [*names, "logical"]
    assert list(loadmat("run.mat", simplify_cells=True)["users"]["user"]) == names
