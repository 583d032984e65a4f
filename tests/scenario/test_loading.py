import math
from pathlib import Path

import pytest

from rissim import InputError, load_scenario
from rissim.scenario import built_in_names
from rissim.scenario.assignments import parse_setting, parse_variation


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_survives_being_written_out(name):
    Path("copy.toml").write_text(load_scenario(name).to_toml())
    assert load_scenario("copy.toml") == load_scenario(name)


def test_layers_and_relative_paths(tmp_path):
    Path("study").mkdir()
    Path("study/walk.csv").write_text("time,user,x,y\n0,a,1,1\n")
    Path("study/a.toml").write_text(
        'base = "switching"\n[mobility]\nfile = "walk.csv"\n[bs]\nantennas = 2\n'
    )
    Path("b.toml").write_text('base = "study/a.toml"\n[ris]\npositions_m = [[1, 2], [3, 4]]\n')
    scenario = load_scenario("b.toml", {"bs.antennas": 3})
    assert (scenario.name, scenario.bs.antennas, scenario.ris.count) == ("b", 3, 2)
    assert scenario.ris.switch_energy_j == 0.05
    assert Path(scenario.mobility.file) == tmp_path / "study/walk.csv"


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("time.duraton_s", 1, "Did you mean 'time.duration_s'"),
        ("tmie.slot_s", 1, "Did you mean 'time'"),
        ("ris.antennas", 1, "Did you mean 'bs.antennas'"),
        ("mobility.model", "statc", "Did you mean 'static'"),
        ("bs.antennas", "many", "a whole number"),
        ("bs.antennas", 2.5, "a whole number"),
        ("bs.antennas", True, "a whole number"),
        ("bs.antennas", 10**9, "1024"),
        ("bs.pa_efficiency", math.nan, "finite"),
        ("users.mean_stay_s", math.nan, "must be"),
        ("time.duration_s", math.inf, "finite"),
        ("time.duration_s", 1e9, "the limit"),
        ("time.coherence_s", 0.001, "at least time.slot_s"),
        ("ris.elements", [1, 2], "one for each"),
        ("ris.elements", 50_000, "the limit"),
        ("ris.positions_m", [[1, 2, 3]], "[x, y]"),
        ("users.arrival_rate_hz", 1000, "the limit"),
        ("mobility.file", "gone.csv", "no file"),
    ],
)
def test_a_bad_setting_gets_one_line_with_its_key(key, value, words):
    with pytest.raises(InputError) as raised:
        load_scenario("default", {key: value})
    assert str(raised.value).startswith(key)
    assert words in str(raised.value)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[time]\nduration_s = = 1\n", r"bad.toml: not valid TOML.*line 2"),
        ('base = "bad.toml"\n', "its own base"),
        ('base = "defualt"\n', "Did you mean 'default'"),
        ("[bs]\nantennas = 0\n", "bad.toml: bs.antennas"),
    ],
)
def test_a_bad_file_is_named(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario("bad.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_as_windows_saves_it(encoding):
    Path("a.toml").write_bytes("# café\r\n[bs]\r\nantennas = 3\r\n".encode(encoding))
    assert load_scenario("a.toml").bs.antennas == 3


def test_values_typed_on_a_command_line():
    assert parse_setting("mobility.model = static") == ("mobility.model", "static")
    assert parse_setting("users.mean_stay_s=inf") == ("users.mean_stay_s", math.inf)
    assert parse_setting("name=007") == ("name", "007")
    assert parse_variation('k=.5,[1,2],"a,b",True') == ("k", [0.5, [1, 2], "a,b", True])
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_setting("time.duration_s")


@pytest.mark.parametrize(
    ("key", "value", "ending"),
    [
        ("network.sites_m", [[0, 0, 25]], "got [0, 0, 25]. The height goes in bs.height_m"),
        ("users.positions_m", [[0, 0, 2]], "The height goes in users.height_m"),
        ("network.sites_m", [[0]], "a position is [x, y]; got [0]"),
        ("network.sites_m", [5, 0], "must be a list of positions, [[x, y], ...], not 5"),
        ("mobility.offset_m", [1, 2, 3], "a position is [x, y]; got [1, 2, 3]"),
        ("users.hot_spots", [{"radius_m": 1, "share": 1}], "center_m: is missing"),
        ("network.sectors", "3", "must be 1 or 3, not '3'. Write 3 without quotes"),
        ("network.sectors", "three", "must be 1 or 3, not 'three'"),
        ("network.sites_m", [["1", 2]], "Write 1 without quotes"),
        ("bs.antennas", "4", "Write 4 without quotes"),
        ("bs.antennas", "4.5", "not '4.5'"),
        ("time.coherence_s", "0.02", "Write 0.02 without quotes"),
        ("time.coherence_s", "slow", "must be a number or 'auto', not 'slow'"),
        ("fading.doppler", "True", "Write true without quotes"),
    ],
)
def test_a_value_of_the_wrong_form_gets_the_hint_that_fits(key, value, ending):
    with pytest.raises(InputError) as raised:
        load_scenario("default", {key: value})
    assert str(raised.value).endswith(ending)
