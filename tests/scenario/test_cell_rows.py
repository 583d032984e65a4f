"""The rows of `network.cells`, and the radios that they name."""

import math
from pathlib import Path

import pytest

import rissim

FILE = """
[bs]
antennas = 8
max_power_dbm = 40
height_m = 20

[radios.street]
antennas = 2
max_power_dbm = 24

[[network.cells]]
name = "roof"
position_m = [0, 0]
azimuth_deg = -30
tilt_deg = 6

[[network.cells]]
position_m = [150, 40]
radio = "street"
max_power_dbm = 21
"""
HERE = {"position_m": [0, 0]}


def loaded(overrides=None):
    Path("mixed.toml").write_text(FILE)
    return rissim.load_scenario("mixed.toml", overrides)


def test_a_row_wins_over_its_radio_and_that_over_bs():
    roof, lamp = loaded().stations.to_dict("records")
    assert roof == {
        "name": "roof",
        "x_m": 0,
        "y_m": 0,
        "height_m": 20,
        "azimuth_deg": 330,
        "tilt_deg": 6,
        "antennas": 8,
        "max_power_dbm": 40,
    }
    assert math.isnan(lamp["azimuth_deg"])
    assert [lamp[key] for key in ("name", "antennas", "max_power_dbm")] == ["1", 2, 21]


def test_it_is_saved_as_it_was_given():
    scenario = loaded()
    Path("again.toml").write_text(scenario.to_toml())
    again = rissim.load_scenario("again.toml")
    assert again == scenario
    assert rissim.load_scenario(again, {"bs.height_m": 30}).stations.height_m.tolist() == [30, 30]


def test_an_override_reaches_one_row_by_name_or_number():
    changed = loaded({"network.cells.roof.antennas": 16, "network.cells.1.height_m": 6}).stations
    assert changed.antennas.tolist() == [16, 2]
    assert changed.height_m.tolist() == [20, 6]


def test_a_radio_for_all_cells_replaces_inherited_keys_but_not_those_beside_it():
    assert loaded({"bs.radio": "street"}).stations.antennas.tolist() == [2, 2]
    beside = loaded({"bs.radio": "street", "bs.antennas": 3})
    assert (beside.bs.antennas, beside.bs.max_power_dbm) == (3, 24)
    edited = rissim.load_scenario(beside, {"radios.street": {"antennas": 5, "max_power_dbm": 9}})
    assert (edited.bs.antennas, edited.bs.max_power_dbm) == (3, 9)


def test_rows_follow_the_cells_of_rings():
    stations = loaded({"network.rings": 1, "network.sectors": 3}).stations
    assert stations.name.tolist()[-3:] == ["20", "roof", "22"]
    assert stations.azimuth_deg.tolist()[:3] == [60, 300, 180]


def test_sites_replace_inherited_rows():
    assert loaded({"network.sites_m": [[1, 2]]}).stations.x_m.tolist() == [1]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"network.cells": [{}]}, r"network\.cells\.0\.position_m: is missing"),
        ({"network.cells": [{"position_m": [1, 2, 3]}]}, "The height goes in height_m"),
        ({"network.cells": [HERE | {"azimuth": 3}]}, r"cells\.0\.azimuth: unknown.*azimuth_deg"),
        ({"network.cells": [HERE | {"antennas": 0}]}, r"cells\.0\.antennas: must be"),
        ({"network.cells.1.radio": "stret"}, r"cells\.1\.radio: there is no radio.*street"),
        ({"network.cells.1.name": "roof"}, "also the name of cell 0"),
        ({"network.cells.rof.tilt_deg": 1}, "no such row.*roof"),
        ({"network.cells.2.tilt_deg": 1}, "no such row"),
        ({"network.sectors": 3}, "each row of network.cells is one cell"),
        ({"network.cells": [HERE], "network.sites_m": [[0, 0]]}, "either it or network.sites_m"),
        ({"network.cells": [HERE] * 201}, "the limit is 200"),
        ({"radios.street.radio": "street"}, "built on itself"),
        ({"radios.street.antenas": 1}, r"radios\.street\.antenas: unknown.*antennas"),
        ({"radios.street.pa_efficiency": 2}, r"radios\.street\.pa_efficiency: must be"),
        ({"radios.street.ssb_period_s": 1e-5}, r"cells\.1\.ssb_period_s: must be 0, or longer"),
    ],
)
def test_a_fault_is_named(overrides, words):
    with pytest.raises(rissim.InputError, match=words):
        loaded(overrides)


def test_a_name_that_is_another_rows_number_is_not_guessed():
    scenario = loaded({"network.cells.1.name": "0"})
    with pytest.raises(rissim.InputError, match="could mean row 0 or row 1"):
        rissim.load_scenario(scenario, {"network.cells.0.tilt_deg": 2})
