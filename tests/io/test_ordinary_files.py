"""Files as people bring them are read rightly, and the advice in a message works when followed."""

import io
import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rissim
from rissim.mobility.load import LoadProfile
from rissim.mobility.trace import load_tracks

# Each form below has one user who goes from (10, 20) to (70, 50) in the first minute.
WALK = [(0, 10, 20), (30, 40, 35), (60, 70, 50)]
ADVICE = re.compile(r"""\b((?:mobility|load)\.\w+ = (?:"[^"]*"|\[.*?]|{.*?}|-?[\d.e+]*\d))""")


def rows(form, header="", times=(0, 30, 60)):
    lines = (form.format(t=t, x=x, y=y) for t, (_, x, y) in zip(times, WALK, strict=True))
    return "\n".join([header, *lines]).lstrip("\n") + "\n"


def timed(*times, heading="time"):
    return rows("{t};a;{x};{y}", f"{heading};user;x;y", times)


def parquet(times):
    _, x, y = zip(*WALK, strict=True)
    return pd.DataFrame({"time": times, "id": 7, "x": x, "y": y, "more": [[1]] * 3}).to_parquet()


def savetxt(**options):
    text = io.StringIO()
    np.savetxt(text, [(t, 7, x, y, 90, 1) for t, x, y in WALK], **options)
    return text.getvalue()


def scenario_for(key, content, settings):
    Path("input").write_bytes(content if isinstance(content, bytes) else content.encode())
    base = {key: "input", "time.duration_s": 100, "load.period_s": 24, "users.arrival_rate_hz": 1}
    return rissim.load_scenario("default", base | settings)


def tracks(content, settings=None):
    with warnings.catch_warnings():
        warnings.simplefilter("error", rissim.ScenarioWarning)
        found = load_tracks(scenario_for("mobility.file", content, settings or {}))
    return {one.id: np.array([one.times_s, one.x_m, one.y_m]).T for one in found}


def rates_hz(content, settings=None):
    """At 00:00, 06:00, 12:00 and 18:00 of two days."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", rissim.ScenarioWarning)
        profile = LoadProfile.of(scenario_for("load.file", content, settings or {}))
    return [profile.rate_hz(time_s) for time_s in range(0, 48, 6)]


def following_advice(read, content, choice=0):
    """What is read once each complaint's advice is taken, and the keys that it named."""
    settings = {}
    for _ in range(4):
        try:
            return read(content, settings), list(settings)
        except (rissim.InputError, rissim.ScenarioWarning) as complaint:
            advice = ADVICE.findall(str(complaint))
            ((section, table),) = tomllib.loads(advice[min(choice, len(advice) - 1)]).items()
            settings |= {f"{section}.{name}": value for name, value in table.items()}
    raise AssertionError(f"the advice did not help: {settings}")


FORMS = {
    "bare walk": rows("{t}\t{x}\t{y}"),
    "bare walk with commas": rows("{t},{x},{y}"),
    "no user column": rows("{t},{x},{y},1.4", "t,x,y,speed"),
    "savetxt": savetxt(header="time user x y z speed"),
    "savetxt with commas": savetxt(header="Walk 3\nt id x y z v", delimiter=",", comments="% "),
    "units after spaces": rows("{t} a {x} {y}", "# time [s] node x [m] y [m]"),
    "synonyms": rows("{t},a,{x},{y}", '"Timestamp (seconds)",Device ID,posX,Position Y (metres)'),
    "ms and km": rows("{t}000,a,0.0{x},0.0{y}", "time_ms,user,X [km],Y in km"),
    "minutes": timed(0, 0.5, 1, heading="Time (min)"),
    "ISO": timed("2024-05-01T23:59:30Z", "2024-05-02 00:00:00+00:00", "2024-05-02T02:00:30+02:00"),
    "day first": timed("30/04/2024 23:59:45", "01/05/2024 00:00:15", "01/05/2024 00:00:45"),
    "month first": timed("4/30/24 11:59:45 PM", "5/1/24 12:00:15 AM", "5/1/24 12:00:45 AM"),
    "settled last": timed("5/12/2024 23:59:15", "5/12/2024 23:59:45", "5/13/2024 00:00:15"),
    "one date": timed("01/05/2024 08:00:00", "01/05/2024 08:00:30", "01/05/2024 08:01"),
    "dots": timed("01.05.2024 23:59:30", "02.05.2024 00:00:00", "02.05.2024 00:00:30"),
    "summer time": timed(
        *(f"31 Mar 2024 {t}" for t in ("01:59:30 CET", "03:00 CEST", "01:00:30 UTC"))
    ),
    "date apart": rows(
        "{t},a,{x},{y}",
        "Date,Time,user,x,y",
        [f"2024/5/1,8:0{t}" for t in ("0:00", "0:30", "1:00")],
    ),
    "unordered dates": "time,user,x,y\n2024-05-01 08:01,a,70,50\n2024-05-01 08:00,a,10,20\n"
    "2024-05-01 08:00:30,a,40,35",
    "a note of two lines": rows('{t},a,{x},{y},"one\ntwo"', "time,user,x,y,note"),
    "an empty step": rows("{t};a;{x};{y}", "time;id;x;y\n0.00;;;"),
    "Parquet": parquet([0.0, 30, 60]),
    "Parquet dates": parquet(pd.date_range("2024-05-01", periods=3, freq="30s", tz="Asia/Tokyo")),
    "Parquet durations": parquet(pd.to_timedelta([0, 30, 60], "s")),
    "unmarked 3-D BonnMotion": "0 10 20 45 30 40 35 2 60 70 50 2",
}
PUZZLES = {
    "seconds since 1970": (timed(*1700003456.25 + np.array([0, 30, 60])), ["mobility.start_s"]),
    "milliseconds since 1970": (
        timed(*1700003456000 + np.array([0, 30000, 60000])),
        ["mobility.time_format", "mobility.start_s"],
    ),
    "AM and PM": (timed("1:00:00 PM", "1:00:30 pm", "1:01 PM"), ["mobility.start_s"]),
    "which is the day": (
        timed("01/05/2024 23:59:30", "02/05/2024 00:00:00", "02/05/2024 00:00:30"),
        ["mobility.time_format"],
    ),
    "an unknown unit of time": (timed(0, 30, 60, heading="time (ticks)"), ["mobility.time_format"]),
    "an unknown unit of length": (rows("{t},a,{x},{y}", "t,id,x (px),y"), ["mobility.columns"]),
    "an unknown user column": (rows("{t},a,{x},{y}", "time,Badge,x,y"), ["mobility.columns"]),
    "two user columns": (rows("{t},a,b,{x},{y}", "time,user,node,x,y"), ["mobility.columns"]),
    "row numbers": (rows("{t},{t},a,{x},{y}", "id,time,name,x,y"), ["mobility.columns"]),
    "groups": (rows("{t},a,{x},{y},b,0,0", "t,a_id,a_x,a_y,b_id,b_x,b_y"), ["mobility.columns"]),
    "no header": (rows("{t} 7 {x} {y}"), ["mobility.columns"]),
    "no header, or BonnMotion": (rows("{t} 7 {x} {y} 90 1"), ["mobility.columns"]),
    "with heights or without": ("0 10 20 2 30 40 35 2 60 70 50 2", ["mobility.format"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_the_same_walk(form):
    (found,) = tracks(FORMS[form]).values()
    assert found == pytest.approx(np.array(WALK))


@pytest.mark.parametrize("puzzle", PUZZLES)
def test_what_a_trace_leaves_open_is_settled_by_the_advice(puzzle):
    content, keys = PUZZLES[puzzle]
    found, named = following_advice(tracks, content, choice=int("the day" not in puzzle))
    assert named == keys
    assert next(iter(found.values())) == pytest.approx(np.array(WALK))


def test_advice_brings_a_far_trace_home():
    found, named = following_advice(tracks, rows("{t},a,90{x},-50{y}", "time,user,x,y"))
    assert named == ["mobility.offset_m"]
    assert found["a"][1].tolist() == [30, 0, 0]


def test_ids_keep_their_spelling():
    assert list(tracks(timed(0, 30, 60).replace(";a;", ";José;").encode("cp1252"))) == ["José"]
    assert list(tracks(savetxt(header="t id x y z v"))) == ["7"]
    assert list(tracks(timed(0, 30, 60).replace(";a;", ";007;"))) == ["007"]


@pytest.mark.parametrize(
    "content",
    [
        "time,device,lat,lng\n0,a,45,7\n9,a,45.001,7.001",
        '<fcd-export><timestep time="0"><vehicle id="a" x="7" y="45"/></timestep>'
        '<timestep time="9"><vehicle id="a" x="7.001" y="45.001"/></timestep></fcd-export>',
    ],
    ids=["GPS", "SUMO"],
)
def test_degrees_become_metres(content):
    # At 45 degrees on WGS 84, a degree is 78,847 m to the east and 111,132 m to the north.
    found = tracks(content, {"mobility.origin_deg": [45, 7]})["a"]
    assert found == pytest.approx(np.array([[0, 0, 0], [9, 78.847, 111.132]]), abs=2e-3)
    centred, named = following_advice(tracks, content)
    assert named == ["mobility.origin_deg"]
    assert centred["a"][1, 1:] == pytest.approx([39.42, 55.57], abs=0.01)
    with pytest.raises(rissim.InputError, match="no longitude and latitude"):
        tracks(timed(0, 30, 60).replace(";50", ";500"), {"mobility.origin_deg": [45, 7]})


@pytest.mark.parametrize(
    "content",
    [
        "<fcd-export>"
        + "".join(
            f'<timestep time="{t}"><vehicle id="0" x="{t}" y="0"/><person id="0" x="0" y="5"/>'
            '<person id="p" x="1" y="1"/></timestep>'
            for t in (0, 3)
        )
        + "</fcd-export>",
        "timestep_time;person_id;person_x;person_y;person_angle;person_type;person_lane;person_edge\n"
        + "".join(
            f"{t};0;{t};0;0;car;a_0;\n{t};0;0;5;0;ped;;a\n{t};p;1;1;0;ped;;a\n" for t in (0, 3)
        ),
    ],
    ids=["XML", "CSV"],
)
def test_sumo_numbers_vehicles_and_persons_apart(content):
    ends = {name: track[-1].tolist() for name, track in tracks(content).items()}
    assert ends == {"vehicle 0": [3, 3, 0], "person 0": [3, 0, 5], "p": [3, 1, 1]}


def test_an_activity_file_says_when_nodes_are_present():
    script = '$ns_ at 0 "$node_(0) setdest 100 0 5"\n$ns_ at 40 "$node_(1) setdest 0 0 0"\n'
    with pytest.raises(rissim.ScenarioWarning, match=r"waits 40 s.*mobility\.activity_file"):
        tracks(script)
    commands = [(0, 0, "start"), (2, 0, "stop"), (40, 1, "start"), (45, 1, "stop")]
    Path("on.tcl").write_text("".join('$ns_ at {} "$g({}) {}"; # a\n'.format(*c) for c in commands))
    found = tracks(script, {"mobility.activity_file": "on.tcl"})
    assert found["0"].tolist() == [[0, 0, 0], [2, 10, 0]]
    assert found["1"][:, 0].tolist() == [40, 45]


DAY, DAYS = [0.1, 0.1, 1, 1] * 2, [0.1, 0.1, 1, 1, 1, 0.5, 0.5, 0.5]
LOADS = {
    "per cent": ("Hour,Load (%)\n0,10\n12,100", DAY, []),
    "per cent twice": ("hour;% of peak\n0;10 %\n12;100 %", DAY, []),
    "any name": ("Load over time\nHour of day,Busyness\n0,0.1\n12,1", DAY, []),
    "AM and PM": ("Time,Factor\n12:00 AM,0.1\n12 PM,1", DAY, []),
    "minutes": ("# time (min), factor\n0, 0.1\n720, 1", DAY, []),
    "a rate": ("hour,Arrivals per hour\n0,360\n12,3600", DAY, []),
    "dates": ("t,load\n2024-05-01 00:00,0.1\n2024-05-01 12:00,1\n2024-05-02 06:00,0.5", DAYS, []),
    "date and hour": ("date,hour,v\n30/4/2024,0,0.1\n,12,1\n1/5/2024,6,0.5", DAYS, []),
    "weekdays": ("Day,Time,Load\nSun,00:00,0.1\nSun,12:00,1\nMon,06:00,0.5", DAYS, []),
    "since 1970": ("timestamp,v\n1714521600,0.1\n1714564800,1\n1714629600,0.5", DAYS, []),
    "Parquet": (pd.DataFrame({"hour": [0, 12], "load": [0.1, 1]}).to_parquet(), DAY, []),
    "many columns": ("hour,North,South\n0,0.1,7\n12,1,7", DAY, ["load.column"]),
    "many times": (
        "utc_time,local_time,v\n0:00,2:00,0.1\n12:00,14:00,1",
        DAY,
        ["load.time_column"],
    ),
    "no unit": ("time,factor\n0,0.1\n12,1", DAY, ["load.time_format"]),
    "hours that run on": ("hour,factor\n0,0.1\n12,1\n30,0.5", DAYS, ["load.time_format"]),
    "which is the day": (
        "time,v\n1/5/2024 0:00,0.1\n1/5/2024 12:00,1\n2/5/2024 6:00,0.5",
        DAYS,
        ["load.time_format"],
    ),
    "gigabytes": ("hour,Traffic (GB)\n0,50\n12,500", DAY, ["load.peak"]),
    "bytes": ("hour,Traffic (B)\n0,5e9\n12,5e10", DAY, ["load.peak"]),
}


@pytest.mark.parametrize("form", LOADS)
def test_a_load_series_is_read_or_settled_by_the_advice(form):
    content, expected, keys = LOADS[form]
    found, named = following_advice(rates_hz, content)
    assert (found, named) == (pytest.approx(expected), keys)


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("name = \u201cmy cell\u201d", "name", "my cell"),
        ("name = my cell", "name", "my cell"),
        ("channel.carrier_hz = 28GHz  # high", "channel.carrier_hz", 28e9),
        ("time.slot_s = 5 ms", "time.slot_s", 0.005),
        ("bs.max_power_dbm = 1 W", "bs.max_power_dbm", 30),
        ("channel.noise_dbm = \u221295", "channel.noise_dbm", -95),
        ("bs.pa_efficiency = 0,25", "bs.pa_efficiency", 0.25),
        ("csi.error_fraction = 10%", "csi.error_fraction", 0.1),
        ("relay.enabled = True", "relay.enabled", True),
        ("seed: 4", "seed", 4),
        (r'description = "C:\Users\me"', "description", r"C:\Users\me"),
        (r'channel.file = "data\new.npz"', "channel.file", r"data\new.npz"),
    ],
)
def test_a_slip_in_toml_gets_its_line_and_a_mended_one(line, key, value):
    Path("mine.toml").write_text(f"# Mine\n{line}\n", "utf-8")
    with pytest.raises(rissim.InputError, match=r"mine\.toml, line 2: .*Write: ") as caught:
        rissim.load_scenario("mine.toml")
    found = tomllib.loads(str(caught.value).partition("Write: ")[2])
    for name in key.split("."):
        found = found[name]
    assert found == value
