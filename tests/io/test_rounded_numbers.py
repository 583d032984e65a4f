"""Numbers that lost digits are refused or warned of, and exact ones with an exponent are not."""

from pathlib import Path

import pandas as pd
import pytest

import rissim
from rissim.mobility.load import LoadProfile
from rissim.mobility.trace import load_tracks

pytestmark = pytest.mark.filterwarnings("error::rissim.ScenarioWarning")
IN_MS = {"time_format": "ms", "start_s": 1712340000}
TURIN = {"origin_deg": [45.07, 7.68]}


def scenario(section, text, keys):
    """Lines are separated by "|"."""
    Path("a.csv").write_text(text.replace("|", "\n"))
    settings = {f"{section}.{key}": value for key, value in ({"file": "a.csv"} | keys).items()}
    return rissim.load_scenario("default", settings)


def tracks(text, **keys):
    return load_tracks(scenario("mobility", text, keys))


@pytest.mark.parametrize("stamp", ["1.71234E+12", "1,71234E+12", "1.712340e+12"])
@pytest.mark.parametrize("keys", [IN_MS, {}])
def test_fixes_that_share_a_rounded_time_are_refused(stamp, keys):
    with pytest.raises(rissim.InputError, match=r"a\.csv, line \d: .*the time .* looks rounded"):
        tracks(f"time;x;y|{stamp};10;9|{stamp};11;9", **keys)


def test_users_that_share_a_rounded_id_are_refused():
    with pytest.raises(rissim.InputError, match=r"line 3: .*the id 4.04862E\+13 looks rounded"):
        tracks("time,id,x,y|0,4.04862E+13,10,9|0,4.04862E+13,11,9")


@pytest.mark.parametrize(
    ("text", "keys", "what"),
    [
        ("time,x,y|1.71234E+12,10,9|1.71235E+12,11,9", IN_MS, "time"),
        (
            "time,x,y|1.71234E+12,10,9|1.71234E+12,11,9",
            IN_MS | {"repeated_times": "spread"},
            "time",
        ),
        ("time,id,x,y|0,4.04862E+13,10,9|1,4.04862E+13,80,9", {}, "id"),
        ("time,x,y|0,10,5.61E+06|1,11,5.61E+06", {"offset_m": [0, -5.61e6]}, "coordinate"),
        ("time,lat,lon|0,4.51E+01,7.68|1,4.51E+01,7.6801", TURIN, "coordinate"),
    ],
)
def test_other_rounded_numbers_get_a_warning(text, keys, what):
    with pytest.raises(rissim.ScenarioWarning, match=f"a.csv: on line 2, the {what} .* rounded"):
        tracks(text, **keys)


def test_exact_numbers_with_an_exponent_are_read_quietly():
    (track,) = tracks("time,x,y|1.712340000000e+12,1.5E+02,9|1.712340001e+12,1.23E+02,9", **IN_MS)
    assert list(track.x_m) == [150, 123]
    rows = "|".join(f"{1712340000000 + 1000 * second},10,9" for second in range(1, 20))
    (track,) = tracks(f"time,x,y|1.71234e+12,10,9|{rows}", **IN_MS)  # as R writes
    assert list(track.times_s) == pytest.approx(range(20))


def test_parquet_loses_no_digits():
    pd.DataFrame({"time": [1.71234e12, 1.71234003e12], "x": 10, "y": 9}).to_parquet("a.parquet")
    (track,) = tracks("", file="a.parquet", **IN_MS)
    assert list(track.times_s) == pytest.approx([0, 30])


def test_rounded_times_that_were_padded_with_zeros_get_a_warning():
    text = "time,x,y|1712340000000,0,9|1712340000000,190,9|1712350000000,200,9"
    with pytest.raises(rissim.ScenarioWarning, match=r"moves 190 m .* line 2.*rounded"):
        tracks(text, **IN_MS)


def test_fixes_in_degrees_are_judged_by_their_metres():
    with pytest.raises(rissim.InputError, match="somewhere else at the same time"):
        tracks("time,lat,lon|0,45.07,7.68|0,45.071,7.68|1,45.07,7.68|1,45.071,7.68", **TURIN)
    (track,) = tracks("time,lat,lon|0,45.07,7.68|0,45.0701,7.68|1,45.0702,7.68", **TURIN)
    assert list(track.times_s) == [0, 0.5, 1]


@pytest.mark.parametrize("keys", [{}, {"repeated_times": "mean"}])
def test_no_key_merges_a_load_series_rounded_times(keys):
    with pytest.raises(rissim.InputError, match=r"line 2: the time 1.71234E\+12 looks rounded"):
        LoadProfile.of(scenario("load", "time,load|1.71234E+12,1|1.71234E+12,2", keys))


def test_a_load_series_distinct_rounded_times_get_a_warning():
    with pytest.raises(rissim.ScenarioWarning, match=r"on line 2, the time .* looks rounded"):
        LoadProfile.of(scenario("load", "time,load|1.71234E+12,1|1.71235E+12,2", {}))
