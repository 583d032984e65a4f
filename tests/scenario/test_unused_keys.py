import warnings
from pathlib import Path

import pytest

import making
import rissim
from random_scenarios import CHOICES, random_settings
from rissim.scenario.loading import built_in_names
from rissim.scenario.summary import by_key
from rissim.scenario.unused_keys import unused_keys

BRIEF = {"time.duration_s": 0.01}


def said(work, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **keywords)
    return "\n".join(str(one.message) for one in caught)


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize("seed", range(28))
def test_a_key_that_is_called_unused_changes_nothing(seed):
    scenario = changed = rissim.load_scenario("default", random_settings(seed))
    before, count = rissim.simulate(scenario, "all-on"), 0
    kept = {"ris.states": by_key(scenario)["ris.states"]}  # or setting phase_bits would empty it
    for key in unused_keys(scenario):
        value = by_key(scenario)[key]
        other = (
            not value if isinstance(value, bool) else value * 0.9 if type(value) is float else None
        )
        for candidate in CHOICES.get(key, [other]):
            try:
                changed, count = rissim.load_scenario(changed, kept | {key: candidate}), count + 1
            except rissim.InputError:
                continue
    assert count >= 5
    making.assert_same_log(before, rissim.simulate(changed, "all-on"))


@pytest.mark.parametrize(
    ("key", "value", "switch", "setting"),
    [
        ("fading.rician_factor_db", 3, "fading.model", "rician"),
        ("traffic.rate_bps", 5e6, "traffic.model", "packets"),
        ("channel.shadowing", True, "channel.model", "umi"),  # its default, but given outright
        ("relay.power_dbm", 20, "relay.enabled", True),
        ("ris.facing_deg", 10, "ris.pattern", "cosine"),
    ],
)
def test_the_warning_names_the_key_that_ends_it(key, value, switch, setting):
    assert f"{key} has no effect unless {switch}" in said(rissim.Simulation, overrides={key: value})
    assert "no effect" not in said(rissim.Simulation, overrides={key: value, switch: setting})


def test_a_file_warns_and_what_a_built_in_scenario_left_behind_does_not():
    Path("mine.toml").write_text("[traffic]\nrate_bps = 1e6")
    assert "traffic.rate_bps has no effect" in said(rissim.Simulation, "mine.toml")
    assert not said(rissim.Simulation, "busy", overrides={"traffic.model": "full-buffer"})
    for name in built_in_names():
        Path("mine.toml").write_text(f'base = "{name}"')
        words = said(rissim.Simulation, "mine.toml")
        assert "no effect" not in words
        assert "outside the area" not in words


def test_a_sweep_warns_once_unless_some_point_turns_the_key_on():
    vary = {"fading.rician_factor_db": [0, 9]}
    assert said(rissim.sweep, making.small(BRIEF), vary, 1).count("no effect") == 1
    vary["fading.model"] = ["rayleigh", "rician"]
    assert not said(rissim.sweep, making.small(BRIEF), vary, 1)


def test_what_lies_outside_the_area_is_named():
    spot = {"center_m": [0, -151], "radius_m": 5, "share": 0.5}
    words = said(rissim.Simulation, overrides={"users.hot_spots": [spot]})
    assert "hot spot 0, at (0, -151), is outside the area. area.side_m" in words
    words = said(rissim.Simulation, overrides={"ris.positions_m": [[150, 0], [151, 0], [0, 200]]})
    assert "surface 1, at (151, 0), is outside the area, as are 1 more" in words
