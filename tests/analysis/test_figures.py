"""Figures for print, and what a notebook shows."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import rissim
from making import command, small
from rissim import analysis
from rissim.analysis.axis_labels import Varied
from rissim.analysis.canvas import curve_style


@pytest.fixture(scope="module")
def study():
    scenario = small({"time.duration_s": 0.03, "name": "<i>$x$"})
    return rissim.sweep(
        scenario, {"ris.phase_bits": [0, 2, 1]}, 2, controller=["no-ris", "<i>=all-on"]
    )


@pytest.mark.slow
def test_figures_are_a_column_wide_with_embedded_outline_fonts(study):
    paths = {path.stem: path for path in analysis.export(study, "pdf", "figures")}
    assert {"efficiency", "efficiency-paired", "outage", "power"} <= paths.keys()
    content = paths["efficiency-paired"].read_bytes()
    assert float(re.search(rb"MediaBox \[ 0 0 (\S+)", content)[1]) == 3.5 * 72
    assert b"/FontFile2" in content
    assert b"/Type3" not in content


def test_a_runs_figures_are_the_same_files_each_time():
    run = rissim.simulate(small({"time.duration_s": 0.03}))
    first, second = (analysis.export(run, "svg", folder)[0] for folder in "ab")
    assert ElementTree.parse(first).getroot().get("width") == "252pt"
    assert first.read_bytes() == second.read_bytes()


def test_continuous_phases_come_last_and_differences_are_drawn_where_they_belong(study):
    ax = analysis.plot_study(study, Figure().subplots(), "mean_power_w", paired=True)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", "continuous"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Phase resolution (bits)",
        "Power minus no-ris (W)",
    )
    power_w = study.runs.groupby(["controller", "ris.phase_bits"]).mean_power_w.mean()
    (line,), _ = ax.get_legend_handles_labels()
    np.testing.assert_allclose(line.get_ydata(), (power_w["<i>"] - power_w["no-ris"])[[1, 2, 0]])


@pytest.mark.parametrize(
    ("key", "values", "heading", "ticks"),
    [
        ("traffic.rate_bps", [5e5, 2e6], "Offered load per user (Mbit/s)", ["0.5", "2"]),
        ("traffic.max_delay_s", [0.02, np.inf], "Deadline (s)", ["0.02", "∞"]),
        ("controller.options.threshold_db", [3], "Threshold (dB)", ["3"]),
        ("bs.sleep_power_w", ["never", 2], "Station sleep power (W)", ["never", "2"]),
    ],
)
def test_axes_have_words_and_units(key, values, heading, ticks):
    varied = Varied(key, values)
    assert (varied.quantity.heading, list(map(varied.tick, values))) == (heading, ticks)


def test_ticks_are_in_mbit_but_a_caller_draws_in_the_keys_own_unit():
    rates_bps = [1e6, 1.1e6, 4e6]
    study = rissim.sweep(small({"time.duration_s": 0.01}), {"users.min_rate_bps": rates_bps}, 1)
    ax = analysis.plot_study(study, Figure().subplots())
    assert ax.lines[-1].get_xdata().tolist() == rates_bps
    assert ax.get_xlabel().endswith("(Mbit/s)")
    assert ax.xaxis.get_major_formatter()(2.5e6) == "2.5"


def test_a_legends_worth_of_curves_differ_without_colour():
    assert (
        len({(style["marker"], style["linestyle"]) for style in map(curve_style, range(24))}) == 24
    )


def test_summaries_in_a_terminal_and_a_notebook(study):
    run = rissim.simulate(study.scenario)
    efficiency = f"{run.summary()['energy_efficiency_bpj'] / 1e3:.4g} kbit/J"
    for thing, words in (
        (run, efficiency),
        (study, "minus no-ris"),
        (run.scenario, "ris.elements"),
    ):
        assert words in str(thing) == repr(thing)
        assert len(repr(thing).splitlines()) < 15
        assert words in thing._repr_html_()
        assert "<i>" not in thing._repr_html_()


def test_a_result_whose_folder_is_gone_can_still_be_shown():
    rissim.simulate(small(), out="run")
    run = rissim.load_result("run", lazy=True)
    Path("run").rename("moved")
    assert "<Result of 'default'" in repr(run)


def test_simulate_takes_overrides_and_tells_its_progress(capsys):
    counts, brief = [], {"time.duration_s": 0.02}
    rissim.simulate(overrides=brief, progress=lambda *told: counts.append(told))
    assert counts == [(0, 2), (1, 2), (2, 2)]
    rissim.simulate(overrides=brief, progress=True)
    assert "2/2" in capsys.readouterr().err


def test_short_help():
    assert "--vary" in command("sweep", "-h").stdout
