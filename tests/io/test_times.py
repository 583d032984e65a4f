"""Times in traces and load series come back as they were written, or the file is refused."""

import logging
import random
import re
import warnings
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import making
import rissim
from rissim.mobility.load import LoadProfile
from rissim.mobility.trace import load_tracks

ROME = {"time_zone": "Europe/Rome"}


def opened(section, header, rows, keys, more):
    """Rows are separated by "|", unless they are in a list."""
    rows = rows.split("|") if isinstance(rows, str) else rows
    Path("input.csv").write_text("\n".join([header, *rows]), "utf-8")
    settings = {f"{section}.{key}": value for key, value in ({"file": "input.csv"} | keys).items()}
    return rissim.load_scenario("default", settings | more)


def tracks(header, rows, **keys):
    more = {"time.duration_s": 1e6, "time.slot_s": 1, "time.coherence_s": 1}
    with warnings.catch_warnings(action="error", category=rissim.ScenarioWarning):
        return load_tracks(opened("mobility", header, rows, keys, more))


def seconds(header, rows, **keys):
    """Of each row, in the file's order, for one walker."""
    rows = rows.split("|") if isinstance(rows, str) else rows
    (track,) = tracks(f"{header};x;y", [f"{row};{x};9" for x, row in enumerate(rows)], **keys)
    return np.array(track.times_s)[np.argsort(track.x_m)].tolist()


def series(header, rows, may_start_late=False, **keys):
    rows = rows.split("|") if isinstance(rows, str) else rows
    rows = [f"{row};{at}" for at, row in enumerate(rows)]
    with warnings.catch_warnings(action="error", category=rissim.ScenarioWarning):
        if may_start_late:
            warnings.filterwarnings("ignore", ".*does not cover the run's start")
        keys = {"period_s": 24} | keys
        return LoadProfile.of(opened("load", f"{header};load", rows, keys, {}))


def hours(header, rows, **keys):
    """When each row of a load series starts, in the file's order."""
    found = series(header, rows, **keys)
    return np.array(found.starts_s)[np.argsort(found.rates_hz)].tolist()


DATES = "%Y-%m-%d %Y/%m/%d %Y.%m.%d %Y%m%d %d/%m/%Y %m/%d/%Y %d.%m.%Y %d-%m-%Y %m-%d-%Y %d%m%Y"
DATES += " %d/%m/%y %m/%d/%y %y-%m-%d %y/%m/%d %d.%m.%y %y%m%d %d-%b-%Y %d-%b-%y %d%b%Y %Y-%j"
DATES = [*DATES.split(), "%d %B %Y", "%b %d, %Y", "%a, %d %b %Y", "%A %d/%m/%Y"]
CLOCKS = ["%H:%M:%S", "%H.%M.%S", "%H-%M-%S", "%H%M%S", "%I:%M:%S %p", "%H:%M:%S.%f", "%Hh%Mm%Ss"]
CLOCKS += ["%H:%M:%S%z", "%H:%M", "%H.%M", "%H%M", "%I:%M%p", "%Hh%M"]
FIELDS = [
    ("year;month;day;hour;minute;second", "%Y;%m;%d;%H;%M;%S"),
    ("sec;min;hr;day;month;year", "%S;%M;%H;%d;%b;%y"),
    ("YYYY;MM;DD;hh;mm;ss", "%Y;%m;%d;%H;%M;%S"),
    ("year;doy;time", "%Y;%j;%H:%M:%S"),
    ("date;weekday;hour;minute", "%Y-%m-%d;%w;%H;%M"),
    ("date;time;am/pm", "%Y-%m-%d;%I:%M:%S;%p"),
    ("timestamp;month;hour;minute;weekday", "%Y-%m-%d %H:%M:%S;%m;%H;%M;%a"),
]


def random_file(rng):
    """A header, its pattern if a key can give it, rows, and the moments that they stand for."""
    joint = rng.choice([" ", " ", "T", "_", ";", ";"])
    form = rng.choice(DATES) + joint + rng.choice(CLOCKS)
    if rng.random() < 0.1:
        joint, form = (
            "",
            rng.choice(["%Y%m%d", "%d%m%Y", "%m%d%Y"]) + rng.choice(["%H%M", "%H%M%S"]),
        )
    header, pattern = "date;time" if joint == ";" else "time", form.replace(";", " ")
    if rng.random() < 0.15:
        (header, form), pattern = rng.choice(FIELDS), ""
    unit_s = 1 if "%S" in form else 60
    step = rng.choice([3, 50, 1000 // unit_s + 1, 90_000 // unit_s])
    midnight = datetime(rng.randint(2001, 2031), rng.randint(1, 12), 1, tzinfo=UTC)
    midnight += timedelta(rng.choice([0, 0, 5, 11, 12, rng.randrange(31)]))
    counts = rng.choice([-2 * step, 0, rng.randrange(86400 // unit_s)]) + np.cumsum(
        [rng.randint(1, step) for _ in range(rng.randint(2, 6))]
    )
    moments = [midnight + timedelta(seconds=int(count) * unit_s) for count in counts]
    rows = [one.strftime(form) for one in moments]
    if rng.random() < 0.3 and not re.search(r"%\w%|%y", form):  # as a spreadsheet writes them
        rows = [re.sub(r"(?<![\d:.+h_-])0(?=\d[/:;])", "", row) for row in rows]
    return header, pattern, rows, moments


@pytest.mark.parametrize("read", [seconds, partial(hours, may_start_late=True)])
@pytest.mark.slow
def test_known_times_come_back_from_any_layout_or_are_refused(read):
    unaided = 0
    for seed in range(400):
        header, pattern, rows, moments = random_file(random.Random(seed))
        origin = moments[0] if read is seconds else moments[0].replace(hour=0, minute=0, second=0)
        unit = timedelta(seconds=1 if read is seconds else 3600)
        right = pytest.approx([(one - origin) / unit for one in moments])
        try:
            found = read(header, rows)
        except rissim.InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert pattern, (seed, rows, found)
            assert ".time_format" in found, (seed, rows)
        else:
            # Beside a date that never changes and is not understood, time 0 may be midnight.
            assert [one - found[0] * (read is seconds) for one in found] == right, (seed, rows)
            unaided += 1
        if pattern:
            assert read(header, rows, time_format=pattern) == right, (seed, rows, pattern)
    assert unaided > 240


@pytest.mark.parametrize(
    ("header", "rows", "keys", "right"),
    [
        ("time", "2024-03-18 11-05-00|2024-03-18 11-05-10", {}, [0, 10]),
        ("time", "2024.03.18_11.05.10|2024.03.18_11.05.14", {}, [0, 4]),
        ("time", "Mon Mar 18 11:05:10 2024|Mon Mar 18 11:06:00 2024", {}, [0, 50]),
        ("time", "18/Mar/2024:11:05:10 +0100|18/Mar/2024:10:05:12 +0000", {}, [0, 2]),
        ("time", "2024-03-18 Mon 23:59|2024-03-19 Tue 00:00", {}, [0, 60]),
        ("time", "20240318110559500|20240318110600000", {}, [0, 0.5]),
        ("time", "18/03/24 23:59:59|19/03/24 00:00:01", {}, [0, 2]),
        ("time", "95959|100001", {"time_format": "%H%M%S", "start_s": 35999}, [0, 2]),
        ("time", "36000|36100|36200", {"start_s": 36000}, [0, 100, 200]),
        ("time", "1711011600|1711011610", {"start_s": 1711011600}, [0, 10]),
        ("date;time", "2024-03-18;11:05|2024-03-18;11:06", {}, [0, 60]),
        ("date;time", "2024-03-18;11:05|2024-03-18;11:06", {"start_s": 39900}, [0, 60]),
        ("date;hora", "2024-03-18;11:05:00|2024-03-18;11:05:07", {"columns": {"user": ""}}, [0, 7]),
        # Midnight.
        ("time", "23:59:50|00:00:05", {"start_s": 86390}, [0, 15]),
        ("time", "00:00:09|00:00:05|23:59:50|23:59:49", {"start_s": 86389}, [20, 16, 1, 0]),
        ("time", "59:58.5|00:01.0", {"time_format": "min", "start_s": 3598}, [0.5, 3]),
        ("min;sec", "59;58|0;1", {"start_s": 3598}, [0, 3]),
        ("time", "00:00:00|23:59:59", {}, [0, 86399]),
        ("day;time", "Sun;23:59:50|Mon;00:00:05", {"start_s": 86390}, [0, 15]),
        ("date;t", "2024-03-18;86390|2024-03-19;5", {}, [0, 15]),
        ("date;t", "2024-03-18;5|2024-03-19;9", {"columns": {"date": "date"}}, [0, 86404]),
        ("date;t", "2024-03-18;5|2024-03-19;9", {"columns": {"time": "t"}}, [5, 9]),
        # Clock changes.
        ("time", "2024-03-31 01:59:59|2024-03-31 03:00:01", ROME, [0, 2]),
        ("time", "2024-10-27 02:59:59|2024-10-27 02:00:01", ROME, [0, 2]),
        ("time;tz", "2024-10-27 02:59:59;+2|2024-10-27 02:00:01;+1", {}, [0, 2]),
        # Columns that add to the time, that repeat it, and that only look like a part of it.
        ("time;ms", "0;0|0;500|1;250", {}, [0, 0.5, 1.25]),
        ("secs;nsecs", "7;0|7;500000000", {}, [7, 7.5]),
        ("time;minute", "0;0|60;1|150;2", {}, [0, 60, 150]),
        ("time;date", "3;2024-03-18|5;2024-03-18", {}, [3, 5]),
        ("time;hr", "0;88|1;140", {"columns": {"user": ""}}, [0, 1]),
        ("t;s;d", "0;3;4|1;30;7", {"columns": {"user": ""}}, [0, 1]),
        ("t;version", "0;1.2.10|1;1.2.11", {"columns": {"user": ""}}, [0, 1]),
        # Frames, and fixes that share a stamp.
        ("frame", "0|25|60", {"frame_rate_hz": 25}, [0, 1, 2.4]),
        ("time", "00:00:00:20|00:00:01:05", {"frame_rate_hz": 25}, [0.8, 1.2]),
        ("time", "0|1|1|2|2|2|2|5", {}, [0, 1, 1.5, 2, 2.25, 2.5, 2.75, 5]),
        ("time", "0|0|60|60", {"repeated_times": "spread"}, [0, 30, 60, 90]),
    ],
)
def test_a_traces_times(header, rows, keys, right):
    assert seconds(header, rows, **keys) == pytest.approx(right)


@pytest.mark.parametrize(
    ("header", "rows", "keys", "right"),
    [
        ("year;month;day;hour", "2024;3;31;0|2024;4;1;18", {}, [0, 42]),
        ("dteday;hr;weekday", "2024-03-16;0;6|2024-03-16;9;6|2024-03-17;0;0", {}, [0, 9, 24]),
        ("weekday;hour", "6;0|0;9", {}, [0, 33]),
        ("week;day;hour", "1;1;0|2;8;1", {}, [0, 169]),
        ("hour;minute", "0;0|6;30|9;45", {}, [0, 6.5, 9.75]),
        ("time", "202403180000|202403180600", {}, [0, 6]),
        ("time", "2024-03-18 00.00|2024-03-18 06.45", {}, [0, 6.75]),
        ("time", "24-03-18 00:00|24-03-19 06:00", {"time_format": "year-first"}, [0, 30]),
        ("time", "0|130|2330", {"time_format": "%H%M"}, [0, 1.5, 23.5]),
        ("date;hour", "1/5/24;0|2/5/24;6", {"time_format": "%d/%m/%y"}, [0, 30]),
        ("date", "18.03.24|19.03.24", {}, [0, 24]),
        ("date", "2024-03-18|2024-03-20", {}, [0, 48]),
        ("h;m", "0;0|6;30", {}, [0, 6.5]),
        ("hour", "0-6|6-12", {}, [0, 6]),
        ("day;month;hour", "Mon;3;0|Tue;3;3", {}, [0, 27]),
        ("timestamp;hour", "2024-03-18 00:00;0|2024-03-19 12:30;12", {}, [0, 36.5]),
        ("date", "45369|45369.25|45370", {}, [0, 6, 24]),
        ("time", "2024-03-18_00-00-00|2024-03-18_06-30-09", {}, [0, 6.5025]),
        ("time", "00:00-06:00|06:00-24:00", {}, [0, 6]),
        ("time", "2024-03-18 00:00-06:00|2024-03-18 06:00-12:00", {}, [0, 6]),
        ("time", "2024-03-10 00:00-05:00|2024-03-10 03:00-04:00", {}, [0, 2]),
        ("Hour ending", "8|16|24", {}, [0, 8, 16]),
        ("hour", "8|16|24", {"time_marks": "end"}, [0, 8, 16]),
        ("hour", "8|16|24", {"time_marks": "start"}, [8, 16, 24]),
        ("timestamp", "1710716400|1710738000", ROME, [0, 6]),
    ],
)
def test_a_load_series_times(header, rows, keys, right):
    assert hours(header, rows, **keys) == pytest.approx(right)


@pytest.mark.parametrize(
    ("read", "header", "rows", "words"),
    [
        (hours, "time", "24-03-18 00:00|24-03-19 06:00", 'load.time_format = "year-first"'),
        (hours, "time", "13/05/2024 00:00|05/14/2024 00:00", "line 3: .* are day-first"),
        (hours, "time", "2024-05-01 00:00|13/05/2024 00:00", "line 3: .* different layouts"),
        (hours, "time", "2024-05-01 00:00|2024-05-01 06:00 or so", "line 3: .*load.time_format"),
        (hours, "time", "2024031800|2024031806", 'load.time_format = "%Y%m%d%H"'),
        (hours, "time", "180320240000|180320240600", 'load.time_format = "%d%m%Y%H%M"'),
        (hours, "hour", "0.00|6.10", 'load.time_format = "%H.%M"'),
        (hours, "month;hour", "1;0|2;6", '"month" looks like .*load.time_column = "hour"'),
        (hours, "week;weekday;hour", "1;Mon;0|2;Tue;6", '"week" looks like'),
        (hours, "time;minutes", "00:00;12|06:00;40", '"minutes" looks like'),
        (hours, "day;hour", "31;0|1;6", "add a column of months"),
        (hours, "time", "2024-10-27 02:00|2024-10-27 02:00", "load.time_zone"),
        (hours, "hour", "8|16|24", "load.time_marks"),
        (hours, "time", "2024-03-18 06:00|2024-03-18 12:00", "does not cover the run's start"),
        (seconds, "date;time", "2024-03-18;1159|2024-03-18;1201", 'time_format = "%H%M"'),
        (seconds, "frame", "0|25", "mobility.frame_rate_hz"),
        (seconds, "time", "00:00:00:20|00:00:01:05", "mobility.frame_rate_hz"),
        (seconds, "time", "110559|110601", 'mobility.time_format = "%H%M%S"'),
        (seconds, "time", "95958|95959|100000", 'mobility.time_format = "%H%M%S"'),
        (seconds, "time", "11.05.10|11.05.12", 'mobility.time_format = "%H.%M.%S"'),
        (seconds, "time", "2024-03-18 12:59:59|2024-03-18 01:00:01", "add AM and PM"),
        (seconds, "time", "00:00:01|00:00:02|23:59:59", "If they run past midnight"),
        (seconds, "time", "20:00:00|03:00:00", "read as past midnight"),
        (seconds, "time", "2024-10-27 02:59:59|2024-10-27 02:00:01", "mobility.time_zone"),
        (seconds, "time", "2024-03-31 01:59:59|2024-03-31 03:00:01", "mobility.time_zone"),
        (seconds, "minute;time", "5;59|6;0", '"minute" looks like'),
        (seconds, "date;t", "2024-03-18;5|2024-03-19;9", '"date" .* may or may not add days'),
        (seconds, "time", "0|0|60|60", "mobility.repeated_times"),
    ],
)
def test_what_is_open_is_asked(read, header, rows, words):
    with pytest.raises((rissim.InputError, rissim.ScenarioWarning), match=words):
        read(header, rows)


@pytest.mark.parametrize("zone", ["Europe/Rome", "America/New_York", "Australia/Lord_Howe"])
def test_a_year_of_local_times_is_evenly_spaced_in_its_zone(zone):
    start = datetime(2024, 1, 1, tzinfo=ZoneInfo(zone)).timestamp()
    moments = [datetime.fromtimestamp(start + 1800 * n, ZoneInfo(zone)) for n in range(366 * 48)]
    found = series("time", [f"{one:%Y-%m-%d %H:%M}" for one in moments], time_zone=zone, peak=1)
    assert found.starts_s == [n / 2 for n in range(366 * 48)]
    assert found.rates_hz == sorted(found.rates_hz)


def test_a_column_of_minutes_is_not_taken_for_the_load():
    with pytest.raises(rissim.InputError, match="with a time and a value"):
        LoadProfile.of(opened("load", "date,hour,minute", "2024-03-18,0,30", {}, {}))


def test_a_day_lasts_25_hours_when_the_clocks_go_back():
    assert series("time", "2024-10-27 00:00|2024-10-27 23:00", **ROME).period_s == 25


def test_someone_who_comes_after_midnight_or_a_clock_change_is_not_early():
    def arrivals(rows, **keys):
        return {one.id: one.times_s[0] for one in tracks("time,id,x,y", rows, **keys)}

    rows = "{0}59:58,a,1,9|{1}00:02,a,2,9|{1}00:03,b,3,9|{1}00:05,b,4,9"
    assert arrivals(rows.format("23:", "00:"), start_s=86398) == {"a": 0, "b": 5}
    assert arrivals(rows.format(*["2024-10-27 02:"] * 2), **ROME) == {"a": 0, "b": 5}


def test_two_users_under_one_name_are_not_taken_for_quick_fixes():
    with pytest.raises(rissim.InputError, match=r"line 3: .*somewhere else at the same time"):
        tracks("time,x,y", "0,10,9|0,80,9|1,11,9|1,81,9")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time_format": "dayfirst"}, "load.time_format: .*Did you mean 'day-first'"),
        ({"time_format": "%Q"}, "load.time_format: '%Q' is no pattern"),
        ({"time_format": "%I:%M"}, "needs %p"),
        ({"time_format": "%Y-%m-%d"}, "line 2: '2024-03-31 00:00' does not fit load.time_format"),
        ({"time_zone": "Rome"}, "load.time_zone: 'Rome' is no time zone"),
        (ROME, "line 3: the clocks skip 2024-03-31 02:30"),
    ],
)
def test_a_key_that_does_not_fit_is_named(keys, words):
    with pytest.raises(rissim.InputError, match=words):
        hours("time", "2024-03-31 00:00|2024-03-31 02:30", **keys)


def test_what_was_read_is_logged(caplog):
    with caplog.at_level(logging.INFO, "rissim"):
        seconds("date;time", "30/04/2024;23:59:45|01/05/2024;00:00:15")
        hours("month;hour;minute", "1;0;0|2;6;30", time_column="hour")
    assert caplog.messages[0].startswith(
        "Read input.csv as a table of date-times: 2 rows, 1 user, from 2024-04-30 23:59:45 to "
        '2024-05-01 00:00:15 in "time", "date".'
    )
    assert caplog.messages[1] == (
        'Read input.csv: 2 rows, from 00:00:00 to 06:30:00 in "hour", "minute", leaving out '
        '"month", with factors from 0 to 1 in "load".'
    )


@pytest.mark.parametrize(
    "words", [["run"], ["sweep", "--vary=mobility.start_s=0,9", "--seeds=2", "--jobs=2"]]
)
@pytest.mark.slow
def test_a_command_says_once_what_it_read(words):
    Path("walk.csv").write_text("time,user,x,y\n0,a,10,20\n60,a,70,50\n")
    settings = [*making.SET_SMALL[1:], "--set=mobility.file=walk.csv", "--set=time.duration_s=0.02"]
    said = making.command(*words, *settings, "--controller=no-ris").stderr
    assert said.count("Read walk.csv as a table: 2 rows, 1 user, from 0 to 60 s.") == 1
