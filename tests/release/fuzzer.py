"""Feeds damaged input to the parsers we wrote, under a cap on memory and processor time.

    python tests/release/fuzzer.py TARGET [CASES [SEED]]

The only error allowed is an `InputError` of readable length.
"""

import gzip
import io
import json
import random
import re
import resource
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rissim
from rissim.control.directed import Directed
from rissim.cosim import protocol, server
from rissim.cosim.external import _REPLIES, ExternalController
from rissim.mobility.load import LoadProfile
from rissim.mobility.trace import load_tracks
from rissim.scenario.assignments import parse_setting, parse_variation
from rissim.scenario.messages import all_keys

TRACES = [
    b"time,user,x,y\n0,a,10,20\n1.5,a,30,40\n0.5,b,-5,7\n2,b,9,9\n",
    b"Walks\r\nTime;User;X;Y\r\n0;a;10,5;20\r\n00:00:02;a;30,25;40\r\n",
    b"timestep_time;vehicle_id;vehicle_x;vehicle_y\n0.0;v;1;2\n1.0;;;\n2.0;v;3;4\n",
    b'<fcd-export><timestep time="0"><vehicle id="v" x="1" y="2"/></timestep>\n'
    b'<timestep time="1"><person id="p" x="3" y="4"/></timestep></fcd-export>',
    b'$node_(0) set X_ 5\n$ns_ at 1 "$node_(0) setdest 50 60 2"\n$ns_ at 2 "$node_(0) set Y_ 9"\n',
    b"0 1 2 5 30 40\n1 7 7 2 9 9\n",
    b"#3D\n0 1 2 0 5 30 40 0\n",
    b"0 10 20\n1 11 20\n2 12 21\n",
    b"% t [ms] id x [km] y [km]\n0 1.0e+00 0.01 0.02\n500 1.0e+00 0.03 0.04\n",
    b'timestamp,device,lat,lon\n2024-05-01T08:00:00+02:00,"a",48.14,11.57\n'
    b"2024-05-01T06:00:09Z,Jos\xe9,48.141,11.57\n",
    b"Date;Time;x;y\n30/04/2024;11:59:58 PM;1;2\n01/05/2024;12:00:03 AM;3;4\n",
    b"time,user,x,y\n31 Mar 2024 01:59:58 CET,a,1,2\n31 Mar 2024 03:00:02 CEST,a,3,4\n",
    b"year,month,day,hour,min,sec,ms,x,y\n2024,3,31,1,59,59,5,1,2\n2024,3,31,3,0,1,0,3,4\n",
    b"time,x,y\n2024-10-27 02:59:59,1,2\n2024-10-27 02:00:01,3,4\n2024-10-27 02:00:01,3,5\n",
    b"day,time,id,x,y\nSun,23:59:58,a,1,2\nMon,00:00:02,a,3,4\n",
    b"frame,id,x,y\n0,1,1,2\n25,1,3,4\n",
    b"date,t,x,y\n20240318,235959,1,2\n20240319,000001,3,4\n",
    pd.DataFrame({"time": [0, 1.5], "id": "a", "x": [1, 2], "y": [3, 4]}).to_parquet(),
]
ACTIVITY = [b'$ns_ at 0.5 "$g(0) start"; # SUMO-ID: a\n$ns_ at 3 "$g(0) stop"\n']
TOMLS = [b"[channel]\ncarrier_hz = 3.5GHz # a\n", b'name = \x93a\x94\nload.file = "C:\\Users\\t"\n']
PROFILES = [b"hour,factor\n0,0.1\n7.5,1\n", b"Time;Load\n06:30;50%\n18:00;12,5%\n"]
PROFILES += [
    b"time,Load (%)\n2024-05-01 00:00,20\n13/05/2024 6:00 PM,100\n",
    b"day,hour,arrivals per hour\nMon,0,5\nTue,12,50\n",
    b"date,time (min),v\n1.5.2024,0,5\n2.5.2024,12,50\n",
    b"timestamp,v\n1714521600,0.1\n1714564800,1\n",
    b"year,doy,hour,minute,tz,v\n2024,91,0,0,+01:00,1\n2024,91,6,30,+02:00,2\n",
    b"time,v\n202410270000,1\n202410270200,2\n202410270200,3\n",
    b"date,time,v\n45369,00:00-06:00,1\n45370,06:00-24:00,2\n",
]
REQUESTS = [
    b'{"type": "step", "until_s": 0.02, "failed": [0], "users": '
    b'[{"id": "a", "x_m": 10, "y_m": 20, "speed_mps": 1, "offered_bits": 900}]}',
    b'{"type": "step", "users": {"id": 7, "x_m": -3, "y_m": 4}, "failed": 1}',
]
REPLIES = [
    b'{"type": "decision", "slot": 0, "on": [true, 0], "phases": [0, 1.5]}',
    b'{"type": "decision", "slot": 0, "on": [1, 1], "phases": [0, 1], '
    b'"beamformers": {"shape": [1, 1], "re": 0.5, "im": [0]}}',
]
VALUES = [b"3", b"0.5", b"1,2", b"[1, 2]", b"[[1, 2]]", b'"umi"', b"true", b"{a = 1}", b"auto"]
ODD = [
    *b"nan NaN inf -Infinity 1e999 1e308 -1e308 5e-324 1e-300 1e18 1e9 -1 0 -0 1.5 0x10".split(),
    *rb"null true [] {} [[]] [null] '' \u0000 \ud800 &a; 1:2:3 1979-05-27 1,234 = . ,".split(),
    *(b'"', b'""', b'"x"', b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b" ", "٣".encode()),
    *(b"9" * 400, b"9" * 5000, b"[" * 5000, b"a" * 200_000, b"1" * 100_000 + b"x", b" " * 100_000),
]
TINY = {"bs.antennas": 1, "ris.count": 2, "ris.elements": 1, "users.initial": 1}


def damaged(rng, samples):
    pieces = re.findall(rb"[\w.+-]+|.", rng.choice(samples), re.DOTALL)
    for _ in range(rng.randint(1, 3)):
        words = [at for at, piece in enumerate(pieces) if piece[:1].isdigit()]
        at = rng.choice(words) if words and rng.random() < 0.6 else rng.randrange(len(pieces))
        other = rng.choice(pieces)
        pieces[at] = rng.choice([*rng.sample(ODD, 5), b"", other, pieces[at] + other])
    data = b"".join(pieces)
    return data[: rng.randint(0, len(data))] if rng.random() < 0.1 else data


def some_of(rng, section, **more):
    """A few of the keys that say how times are read."""
    formats = ["ms", "h", "d", "day-first", "month-first", "year-first", "%H%M%S", "%d/%m/%Y %H:%M"]
    keys = {"time_format": formats, "time_zone": ["Europe/Rome", "UTC"]} | more
    return {f"{section}.{key}": rng.choice(keys[key]) for key in keys if rng.random() < 0.15}


def trace(rng, path):
    data = damaged(rng, TRACES)
    if rng.random() < 0.1:
        data = gzip.compress(data, mtime=0)
        data = rng.choice([data, damaged(rng, [data])])
    path.write_bytes(data)
    settings = {"mobility.model": "trace", "mobility.file": str(path)}
    if b"lat" in data or rng.random() < 0.05:
        settings["mobility.origin_deg"] = [48.14, 11.57]
    if b"$ns" in data and rng.random() < 0.5:
        (activity := path.with_name("activity")).write_bytes(damaged(rng, ACTIVITY))
        path.write_bytes(rng.choice([data, TRACES[4]]))
        settings["mobility.activity_file"] = str(activity)
    if rng.random() < 0.1:
        settings["mobility.format"] = rng.choice(["table", "walk", "sumo", "ns-2", "bonnmotion-3d"])
    settings |= some_of(rng, "mobility", frame_rate_hz=[25, 1e-300], repeated_times=["spread"])
    if rng.random() < 0.1:
        settings["mobility.columns"] = {"time": 1, "x": 2, "y": rng.choice([3, 9, "y", ""])}
    for track in load_tracks(rissim.load_scenario("default", settings)):
        assert np.isfinite([track.times_s, track.x_m, track.y_m]).all()
        assert (np.diff(track.times_s) >= 0).all()


def profile(rng, path):
    path.write_bytes(damaged(rng, PROFILES))
    settings = {"load.file": str(path)} | some_of(rng, "load", time_marks=["start", "end"])
    found = LoadProfile.of(rissim.load_scenario("default", settings))
    assert 0 <= found.rate_hz(3600) <= 1e4


def setting(rng, path):
    if rng.random() < 0.2:
        path.write_bytes(damaged(rng, TOMLS))
        rissim.load_scenario(path)
    key = rng.choice([key for key, _ in all_keys()]).encode()
    text = damaged(rng, [key + b"=" + value for value in VALUES]) if rng.random() < 0.3 else b""
    text = (text or key + b"=" + damaged(rng, VALUES)).decode(errors="surrogateescape")
    key, value = rng.choice([parse_setting, parse_variation])(text)
    scenario = rissim.load_scenario("default", {key: value})
    path.write_text(scenario.to_toml(), encoding="utf-8")  # as a run folder would


def request(rng, path):
    line, replies = damaged(rng, REQUESTS), io.StringIO()
    settings = TINY | server.EMPTY_WORLD | {"traffic.model": "packets", "time.duration_s": 0.05}
    server.serve(rissim.load_scenario("default", settings), io.BytesIO(line), replies)
    messages = [json.loads(reply) for reply in replies.getvalue().splitlines()]
    assert messages[-1]["type"] == "summary"
    assert messages[-1]["energy_j"] is not None
    for message in messages:
        if message["type"] == "error":
            raise rissim.InputError(message["message"])


def reply(rng, path):
    simulation = rissim.Simulation(rissim.load_scenario(overrides=TINY))
    external = ExternalController(["never started"])
    external._rest = Directed()
    message = protocol.decode(damaged(rng, REPLIES), _REPLIES)
    assert np.isfinite(simulation.step(external._decision(message, simulation.observe())).bits)


def main(target, cases="500", seed="0"):
    warnings.simplefilter("ignore", rissim.ScenarioWarning)
    warnings.simplefilter("error", RuntimeWarning)
    rissim.simulate(rissim.load_scenario(overrides=TINY | {"time.duration_s": 0.05}))
    used_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used_bytes + 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (120 + int(cases) // 50,) * 2)
    lengths = []
    with tempfile.TemporaryDirectory() as folder:
        for case in range(int(seed), int(seed) + int(cases)):
            try:
                globals()[target](random.Random(case), Path(folder, "input"))
            except rissim.InputError as error:
                lengths.append(len(str(error)))
            except Exception as error:
                error.add_note(f"in case {case}")
                raise
    assert max(lengths) < 1000
    print(len(lengths))


if __name__ == "__main__":
    main(*sys.argv[1:])
