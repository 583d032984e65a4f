from pathlib import Path

import pytest

import making
import rissim
from rissim import analysis
from rissim.planning import gain_curve

KEY = "ris.controller_power_w"
SITE = {"time.duration_s": 0.04, "ris.ring_radius_m": 20, "users.initial": 2}


class Fixed:
    """Every surface on, and the same beam whatever they draw."""

    def decide(self, observation):
        problem = observation.problem
        free = rissim.Problem.from_arrays(
            direct=problem.direct,
            bs_ris=problem.bs_ris,
            ris_user=problem.ris_user,
            elements=problem.elements,
        )
        return rissim.solve(free, "all-on")


def test_it_finds_the_power_that_a_hand_calculation_gives():
    """With fixed decisions, bits / (joules + 3 surfaces x P x time) is to equal the bare site's."""
    scenario, told = making.small(SITE), []
    runs = rissim.sweep(scenario, {"ris.use": [[], "all"]}, 4, controller=Fixed).runs
    bare, ours = (rows.sum(numeric_only=True) for _, rows in runs.groupby("ris.use", sort=False))
    expected_w = (ours.bits * bare.energy_j / bare.bits - ours.energy_j) / (3 * ours.duration_s)
    found = rissim.break_even(
        scenario, KEY, 0, 40, Fixed, seeds=4, progress=lambda *counts: told.append(counts)
    )
    low, high = found.interval
    assert 0 <= low < expected_w < high <= 40
    assert found.value == pytest.approx(expected_w, rel=0.05)
    assert "pay below it" in str(found)
    assert told[-1][0] == told[-1][1] == 4 * (len(found.curve) + 1)


@pytest.mark.filterwarnings("ignore:no surface can matter")
@pytest.mark.parametrize(
    ("controller", "key", "low", "high", "side"),
    [("adaptive", KEY, 0, 500, "below"), ("all-on", "ris.element_gain_db", -40, 5, "above")],
)
def test_at_the_value_the_differences_interval_holds_zero(controller, key, low, high, side):
    scenario = making.small(SITE, {"ris.count": 1, KEY: 0.5})
    found = rissim.break_even(scenario, key, low, high, controller, seeds=3)
    sides = {"ris.use": [[], "all"]}
    study = rissim.sweep(scenario, sides, 3, controller=controller, overrides={key: found.value})
    row = analysis.study_intervals(study).query("metric == 'energy_efficiency_bpj'").iloc[1]
    assert row.over_baseline_low - 1e-3 <= 0 <= row.over_baseline_high + 1e-3
    assert f"pay {side} it" in str(found)


def test_it_names_the_measure_and_gives_the_energy_beside_it():
    """With fixed decisions, three surfaces at P watts each add 3 P to what they use at 0 W."""
    day = {"load.profile": [1, 2], "load.period_s": 0.4}
    found = rissim.break_even(making.small(SITE, day), KEY, 0, 0.1, Fixed, seeds=2)
    first = found.curve.iloc[0]
    most = (first.kwh_per_year + 3 * 0.1 * 8.76) / first.bare_kwh_per_year - 1
    assert "in bits per joule, the surfaces pay at every value" in str(found)
    assert f"to {-most:.0%} less energy than with none" in str(found)
    assert "only 10% of the load profile's period" in str(found)


def test_an_empty_site_gives_no_nan_and_no_two_columns_share_a_heading():
    scenario = making.small(making.CLOSED, SITE)
    found = rissim.break_even(scenario, "users.initial", 0, 2, "all-on", seeds=2)
    headings, empty, *_ = gain_curve.rows(found)
    assert len(set(headings)) == len(headings)
    assert empty[-2:] == ["n/a", "n/a"]
    assert "nan" not in str(found) + " ".join(empty)


def test_a_whole_number_key_gets_a_whole_answer():
    scenario = making.small(SITE, {KEY: 1, "ris.element_power_dbm": -20, "blockage.fraction": 0})
    found = rissim.break_even(scenario, "ris.elements", 1, 256, "all-on", seeds=2)
    assert (found.curve.value % 1 == 0).all()
    assert 1 < found.value < 256


@pytest.mark.slow
def test_the_command_says_when_there_is_none():
    words = ["break-even", f"--key={KEY}", "--low=100", "--high=200", "--controller=all-on"]
    words += [
        *making.SET_SMALL,
        "--set=time.duration_s=0.02",
        "--seeds=2",
        "--jobs=1",
        "--out=found",
    ]
    assert "No break-even" in making.command(*words).stdout
    assert len(Path("found/break-even.csv").read_text().splitlines()) == 6
    assert Path("found/break-even.png").exists()


def test_a_controller_that_fails_is_reported():
    Path("bad.py").write_text("class Bad:\n    def decide(self, observation):\n        1 / 0\n")
    with pytest.raises(rissim.ControllerError, match=r"seed 0: .*ZeroDivisionError"):
        rissim.break_even(making.small(SITE), KEY, 0, 1, "bad.py:Bad", 2)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("ris.controler_power_w", 0, 1), {}, "unknown key"),
        (("channel.model", 0, 1), {}, "channel.model: must be"),
        (("seed", 0, 1), {}, "key must name a setting"),
        ((KEY, 1, 1), {}, "low must be below high"),
        ((KEY, -1, 1), {}, f"{KEY}: must be"),
        ((KEY, 0, float("inf")), {}, "high must be a finite number"),
        (("ris.elements", 1.5, 9), {}, "whole number"),
        (("ris.repeater_power_w", 0, 1), {}, "has no effect unless"),
        ((KEY, 0, 1), {"seeds": 1}, "two or more"),
        ((KEY, 0, 1), {"overrides": {KEY: 1}}, "both set and varied"),
        ((KEY, 0, 1), {"overrides": {"ris.use": []}}, "no surfaces installed"),
    ],
)
def test_bad_input_is_refused(arguments, options, words):
    with pytest.raises(rissim.InputError, match=words):
        rissim.break_even("default", *arguments, **options)
