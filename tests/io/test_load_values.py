"""A load table with holes, repeats or many cells is refused with its cure, and read with it."""

import logging
from pathlib import Path

import pytest

import rissim
from rissim.mobility.load import LoadProfile

pytestmark = pytest.mark.filterwarnings("error::rissim.ScenarioWarning")


def profile(text, **keys):
    """The factor from each hour on. Lines are separated by "|"."""
    Path("load.csv").write_text(text.replace("|", "\n"), "utf-8")
    keys = {"file": "load.csv", "period_s": 24} | keys
    settings = {f"load.{key}": value for key, value in keys.items()}
    found = LoadProfile.of(rissim.load_scenario("default", settings | {"users.arrival_rate_hz": 1}))
    return dict(zip(found.starts_s, found.rates_hz, strict=True))


def refusal(text, **keys):
    with pytest.raises(rissim.InputError) as raised:
        profile(text, **keys)
    return str(raised.value)


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "null", "NIL", "-", "#N/A", "#DIV/0!", "#¡VALOR!"]
)
def test_a_missing_value(mark):
    text = f"hour,load|0,2|6,{mark}|12,9"
    assert 'line 3: "load" has no value' in refusal(text)
    assert "load.missing_values" in refusal(text)
    assert profile(text, missing_values="hold") == {0: 2, 6: 2, 12: 9}
    assert profile(text, missing_values="zero") == {0: 2, 6: 0, 12: 9}


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("hour,load|0,|6,3|12,9|18,", {0: 9, 6: 3, 12: 9, 18: 9}),
        ("hour,load|12,9|6,|0,2", {0: 2, 6: 2, 12: 9}),
        ("hour ending,load|8,1|16,|24,3", {0: 1, 8: 1, 16: 3}),
        ("hour,load|0,2|6,5|6,", {0: 2, 6: 5}),
    ],
)
def test_the_value_held_is_the_one_before_in_time(text, right):
    assert profile(text, missing_values="hold") == right


@pytest.mark.parametrize(
    ("rows", "words"),
    [("0,NA|6,", "no value in any row"), ("0,1|6,O.5", "must be a number"), ("0,-1", "negative")],
)
def test_no_key_covers_a_broken_value(rows, words):
    assert words in refusal(f"hour,load|{rows}", missing_values="zero")


def test_a_repeated_time():
    text = "time,load|2024-06-11 00:00,1|2024-06-11 09:00,8|2024-06-11 09:00,2"
    assert "line 4: a second, different value for the time on line 3" in refusal(text)
    assert "load.repeated_times" in refusal(text)
    assert "clocks" not in refusal(text)
    assert profile(text, repeated_times="mean") == {0: 1, 9: 5}
    assert profile(text, repeated_times="last") == {0: 1, 9: 2}
    assert profile(text, repeated_times="mean", peak=1) == {0: 0.2, 9: 1}


def test_a_row_that_comes_twice_needs_no_key():
    assert profile("hour,load|0,1|6,2|6,2") == {0: 1, 6: 2}


@pytest.mark.parametrize(
    ("header", "labels", "named"),
    [
        ("Cell", ["N1", "N2"], '2 series, told apart by "Cell",'),
        ("square_id", ["41", "42", "43"], '3 series, told apart by "square_id",'),
        ("Ort", ["Ulm", "Hof"], '"Ort",'),
        ("pci", ["7", "9"], '"pci",'),
        ("vendor,Cell", ["a,N1", "b,N2"], 'by "Cell",'),
        ("site,sector", ["a,1", "a,2", "b,1", "b,2"], '4 series, told apart by "site", "sector",'),
    ],
)
def test_the_column_that_explains_repeats_is_named(header, labels, named):
    rows = [
        f"2024-10-14 {hour:02}:00,{hour + at}.5,{label},{at}"
        for at, label in enumerate(labels)
        for hour in (0, 6, 12)
    ]
    text = "|".join([f"time,users,{header},load", *rows])
    assert named in refusal(text)
    assert "clocks" not in refusal(text)
    mean = (len(labels) - 1) / 2
    assert profile(text, repeated_times="mean") == pytest.approx({0: mean, 6: mean, 12: mean})


def test_a_stray_repeat_is_not_blamed_on_a_column():
    assert "series" not in refusal("hour,state,load|0,ok,1|6,ok,2|6,late,3|9,ok,1|12,late,4")
    assert "series" not in refusal("hour,users per cell,load|0,5,1|6,7,2|6,8,3")


def test_a_count_is_not_named_beside_the_cell():
    text = "hour,cell,users,load|0,a,1,1|0,b,1,2|0,b,2,3|6,a,2,4|6,b,NA,5|9,b,2,5"
    assert '2 series, told apart by "cell", and' in refusal(text)


def test_a_cells_name_is_not_offered_as_the_load():
    assert 'load.column = "gb"' in refusal("hour,CellName,gb|0,a,1")


def test_a_columns_number_in_quotes():
    assert "write 2 without quotes" in refusal("hour,a,b|0,1,2", column="2")


def test_what_the_keys_did_is_logged(caplog):
    with caplog.at_level(logging.INFO, "rissim"):
        text = "hour,cell,load|0,a,1|6,a,|0,b,3|6,b,4"
        profile(text, missing_values="zero", repeated_times="mean")
    assert caplog.messages[0].endswith(
        '"zero" for 1 missing value; "mean" for 1 repeated time, over "cell".'
    )
