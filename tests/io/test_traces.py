import gzip
from pathlib import Path

import pytest

import making
import rissim

CSV = "time,user,x,y\n0,0,0,0\n1,1,-5,2.5\n2,0,20,10\n3,1,-5,6.5\n4,0,20,10\n"
SAMPLES = [(0, "0", 0, 0), (1, "0", 10, 5), (1, "1", -5, 2.5), (2, "0", 20, 10), (2, "1", -5, 4.5)]
SAMPLES += [(3, "0", 20, 10), (3, "1", -5, 6.5), (4, "0", 20, 10)]


def fcd(clock="{}"):
    steps = (
        f'<timestep time="{clock.format(step)}">\n'
        + "".join(f'<person id="{u}" x="{x}" y="{y}"/>\n' for t, u, x, y in SAMPLES if t == step)
        + "</timestep>\n"
        for step in range(6)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n{"".join(steps)}</fcd-export>'


def places(content, **settings):
    """{(time, user): (x, y)} every half second."""
    Path("trace").write_bytes(content if isinstance(content, bytes) else content.encode())
    timing = {
        "time.slot_s": 0.5,
        "time.coherence_s": 0.5,
        "time.duration_s": 5,
        "mobility.file": "trace",
    }
    users = rissim.simulate(making.small(timing, settings), making.Idle()).users
    return {
        (row.time_s, row.user): (round(row.x_m, 9), round(row.y_m, 9)) for row in users.itertuples()
    }


def test_the_trace_decides_presence_and_is_interpolated():
    found = places(CSV, **{"mobility.offset_m": [100, 0]})
    assert found[0.5, "0"] == (105, 2.5)
    assert found[2.5, "1"] == (95, 5.5)
    assert [time_s for time_s, user in found if user == "1"] == [1, 1.5, 2, 2.5, 3]
    assert max(found) == (4, "0")
    assert places(CSV, **{"mobility.start_s": 1.5})[0, "0"] == (15, 7.5)


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.encode("utf-16"),
        gzip.compress(CSV.encode()),
        CSV.replace("\n", "\r\n\r\n"),
        CSV.replace(",", ";").replace(".", ","),
        CSV.replace(",", "\t"),
        "Walk of 3 May,,,\n" + CSV.replace("time,user,x,y", '"Time (s)",USER,X [m],Y [m]'),
        "y,x,user,time\n" + "".join(f"{y},{x},{u},{t}\n" for t, u, x, y in reversed(SAMPLES)),
        fcd(),
        fcd("00:00:0{}"),
        fcd().encode("utf-16"),
        gzip.compress(fcd().encode()),
        "timestep_time;person_id;person_x;person_y\n"
        + "".join("{};{};{};{}\n".format(*row) for row in SAMPLES)
        + "5;;;\n",
    ],
    ids=range(13),
)
def test_every_form_gives_the_clean_files_positions(content):
    assert places(content) == places(CSV)


def test_someone_missing_from_a_sumo_step_has_left_and_may_return():
    gap = fcd().replace('<person id="0" x="20" y="10"/>\n', "", 1)
    assert [time_s for time_s, user in places(gap) if user == "0"] == [0, 0.5, 1, 3, 3.5, 4]


def test_ns2_commands():
    found = places(
        '$ns_ at 1 "$node_(0) setdest 110 0 10"\n'
        '$ns_ at 2 "$node_(0) setdest 20 100 4"\n'  # interrupts the leg
        '$ns_ at 3 "$node_(0) setdest 0 0 0"\n'  # stops
        '$ns_ at 4 "$node_(0) set X_ -7"\n'  # jumps
        "$node_(0) set X_ 10\n"  # the start, last of all; Y_ defaults to 0
    )
    assert [found[time_s, "0"] for time_s in (0.5, 2, 3, 3.5, 4.5)] == [
        (10, 0),
        (20, 0),
        (20, 4),
        (20, 4),
        (-7, 4),
    ]


@pytest.mark.parametrize("text", ["0 0 0 2 20 10\n0 5 5", "#3D\n0 0 0 9 2 20 10 9\n0 5 5 9\n"])
def test_bonnmotion_nodes_stay_to_the_end(text):
    found = places(text)
    assert (found[1, "0"], found[4.5, "0"], found[4.5, "1"]) == ((10, 5), (20, 10), (5, 5))


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (CSV.replace("2.5", "n/a"), 3),
        (CSV.replace("2.5", "2,5"), 3),
        (CSV.replace("2.5", '"2,500"'), 3),
        (CSV.replace("2.5", "inf"), 3),
        (CSV + "4,0,1,1\n", 7),
        ("time,user,u,v\n0,a,11.1,46.0\n", 1),
        (CSV.replace(",1,", ',"1,'), 3),
        (fcd().replace('x="10"', 'x="ten"'), 7),
        ('<!DOCTYPE a [\n<!ENTITY e "lol">]>\n<fcd-export>&e;</fcd-export>', 2),
        ('$node_(0) set X_ 1\n$ns_ at 1 "$node_(0) setdest 1 2"\n', 2),
        ("0 1 1\n0 1 1 5 2\n", 2),
    ],
    ids=range(11),
)
def test_what_is_broken_or_ambiguous_names_its_line(content, line):
    with pytest.raises(rissim.InputError, match=f"trace, line {line}:"):
        places(content)


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("0,a,5000,900\n9,a,5000,900", r"offset_m = \[-5000, -900\]"),
        ("0,a,11.12,46.07\n9,a,11.13,46.07", "longitude and latitude"),
        ("700,a,0,0\n709,a,1,1", "nobody is present"),
        ("0,van,0,0\n1,Van,1,1\n2,van,3,3", "read as two users"),
    ],
)
def test_a_suspicious_trace_is_warned_of(rows, doubt):
    with pytest.warns(rissim.ScenarioWarning, match=doubt):
        places(f"time,user,x,y\n{rows}\n")
