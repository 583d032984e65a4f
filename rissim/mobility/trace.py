"""Load a scenario's mobility trace, log its contents, and warn if it looks misconfigured."""

import logging
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from rissim.errors import InputError, ScenarioWarning
from rissim.io.geography import project_m
from rissim.io.tables.times import TimeOptions
from rissim.io.text import numbered_lines, open_text
from rissim.io.traces.activity import read_activity
from rissim.io.traces.delimited import read_table
from rissim.io.traces.format_detection import BARE, recognise
from rissim.io.traces.nodes import read_bonnmotion, read_ns2
from rissim.io.traces.sumo import read_fcd
from rissim.io.traces.tracks import Track, TrackCollector
from rissim.mobility.routes import Sampled
from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.sections import Mobility
from rissim.scenario.sites import origin_deg, sites_m

_NODES = {"ns-2": "ns-2", "bonnmotion": "BonnMotion", "bonnmotion-3d": "BonnMotion with heights"}
_TABLES = ("table", "walk", BARE)
_WALK: dict[str, str | int] = {"time": 1, "x": 2, "y": 3, "user": ""}
_SERIAL_DAYS = 36_526, 73_051  # spreadsheet serial dates of 2000 and 2100
_log = logging.getLogger(__name__)


def load_tracks(scenario: Scenario) -> list[Track]:
    """The visits that overlap the run, in order of arrival."""
    mobility = scenario.mobility
    path = Path(scenario.mobility.file)
    collector = TrackCollector(path, mobility.start_s, mobility.start_s + scenario.time.duration_s)
    form = recognise(path, mobility.format, mobility.columns)
    if mobility.activity_file and form != "ns-2":
        raise InputError(f"mobility.activity_file: goes with an ns-2 trace, which {path} is not")
    for name in ("frame_rate_hz", "time_zone"):
        if getattr(mobility, name) and form not in _TABLES:
            raise InputError(f"mobility.{name}: goes with a table, which {path} is not")
    title = _read(form, mobility, collector)
    if collector.first_s > collector.last_s:
        raise InputError(f"{path}: the trace holds no positions")
    tracks = collector.tracks(nodes=form in _NODES)
    if mobility.activity_file:
        collector.diagnostics.clear()
        tracks = _while_active(tracks, Path(mobility.activity_file), collector)
    # Break ties by id, so that the run does not depend on the order of the file's rows.
    tracks.sort(key=lambda track: (max(track.times_s[0], 0), len(track.id), track.id))
    raw = _places(tracks)
    tracks = _placed(tracks, raw, scenario, collector)
    try:
        scenario.check_crowd(most_at_once(tracks), f"{path}: has")
    except ValueError as error:
        raise InputError(str(error)) from None
    read = f"Read {path.name} as {title}: {_file_contents(collector)}"
    _log.info("%s. In the run: %s.", read, _contents(tracks, collector), extra={"file": path})
    for message in (*collector.diagnostics, *_diagnostics(tracks, raw, collector, scenario)):
        warnings.warn(f"{path.name}: {message}", ScenarioWarning, stacklevel=2)
    return tracks


def _read(form: str, mobility: Mobility, collector: TrackCollector) -> str:
    """Read the trace into `collector`. Returns the name of its format, for the log."""
    if form in _TABLES:
        walk = _WALK if form == "walk" else {}
        collector.repeated_times = mobility.repeated_times
        kind = read_table(
            collector,
            form == "table",
            walk | mobility.columns,
            TimeOptions("mobility", mobility.time_format, mobility.time_zone),
            mobility.frame_rate_hz,
            bool(mobility.origin_deg),
        )
        return "one user's t x y" if walk else kind
    with open_text(collector.path) as file:
        if form == "sumo":
            read_fcd(file, file.read(2**16).lstrip("\ufeff"), collector)
            return "SUMO's floating-car data"
        lines = numbered_lines(file, collector.path)
        if form == "ns-2":
            read_ns2(lines, collector)
        else:
            read_bonnmotion(lines, collector, width=3 if form == "bonnmotion" else 4)
    return _NODES[form]


def _while_active(tracks: list[Track], path: Path, collector: TrackCollector) -> list[Track]:
    """Split each node's track into one visit per start-stop interval of the activity file."""
    spells = read_activity(path)
    visits = []
    length_s = collector.end_s - collector.start_s
    for track in tracks:
        if track.id not in spells:
            raise InputError(f"{path}: never starts node {track.id} of {collector.path.name}")
        route = Sampled(track.times_s, track.x_m, track.y_m)
        times_s = np.array(track.times_s)
        for start_s, stop_s in np.array(spells[track.id]) - collector.start_s:
            if start_s <= length_s and stop_s >= 0:
                stop_s = min(stop_s, 2 * length_s)
                inner = np.c_[times_s, track.x_m, track.y_m][
                    (times_s > start_s) & (times_s < stop_s)
                ]
                first, last = ((at_s, *route.position_m(at_s)) for at_s in (start_s, stop_s))
                visits.append(Track.of(track.id, False, *np.vstack([first, inner, last]).T))
    collector.first_s = min(one[0][0] for one in spells.values())
    return visits


def _places(tracks: list[Track]) -> Array:
    return np.vstack([np.zeros((0, 2)), *(np.array([one.x_m, one.y_m]).T for one in tracks)])


def _placed(
    tracks: list[Track], raw: Array, scenario: Scenario, collector: TrackCollector
) -> list[Track]:
    """Convert the tracks' positions to metres from (0, 0)."""
    mobility = scenario.mobility
    if collector.in_degrees or mobility.origin_deg:
        if (abs(np.vstack([raw, collector.first_place])) > [360, 90]).any():
            raise InputError(
                f"{collector.path}: holds positions that are no longitude and latitude. "
                "mobility.origin_deg is only for those, and mobility.columns says which is which."
            )
        if not (origin := mobility.origin_deg or origin_deg(scenario)):
            middle = _origin(raw if len(raw) else np.array([collector.first_place]))
            raise InputError(
                f"{collector.path}: is in degrees, so say where the base station is, as in {middle}"
            )
        raw = project_m(raw, origin)
    parts = np.split(raw + mobility.offset_m, np.cumsum([len(one.times_s) for one in tracks]))
    return [
        Track.of(one.id, one.stays, one.times_s, *part.T)
        for one, part in zip(tracks, parts, strict=False)
    ]


def _origin(lon_lat_deg: Array) -> str:
    lon, lat = np.median(lon_lat_deg, axis=0)
    return f"mobility.origin_deg = [{lat:.5f}, {(lon + 180) % 360 - 180:.5f}]"


def _file_contents(collector: TrackCollector) -> str:
    rows = collector.positions
    users = len(collector.users)
    kind = "row" if collector.repeated_times != "refuse" else "position"
    span = collector.span or f"from {collector.first_s:.15g} to {collector.last_s:.15g} s"
    rest = " (the rest is after the run)" * collector.stopped_early
    return f"{rows:,} {kind}{'s' * (rows > 1)}, {users:,} user{'s' * (users > 1)}, {span}{rest}"


def _contents(tracks: list[Track], collector: TrackCollector) -> str:
    if not tracks:
        return "nobody"
    (left, low) = _places(tracks).min(axis=0)
    (right, high) = _places(tracks).max(axis=0)
    length_s = collector.end_s - collector.start_s
    users = len({one.id for one in tracks})
    first_s = max(min(one.times_s[0] for one in tracks), 0)
    last_s = min(max(length_s if one.stays else one.times_s[-1] for one in tracks), length_s)
    return (
        f"{users} user{'s' * (users > 1)} from {first_s:g} to {last_s:g} s, with x from "
        f"{left:.0f} to {right:.0f} m and y from {low:.0f} to {high:.0f} m"
    )


def most_at_once(tracks: list[Track]) -> int:
    arrivals_s = [max(track.times_s[0], 0.0) for track in tracks]
    ends_s = np.sort([np.inf if track.stays else track.times_s[-1] for track in tracks])
    present = np.arange(1, len(tracks) + 1) - np.searchsorted(ends_s, arrivals_s)
    return int(present.max(initial=0))


def _diagnostics(
    tracks: list[Track], raw: Array, collector: TrackCollector, scenario: Scenario
) -> Iterator[str]:
    yield from (watch.warning for watch in collector.rounding if watch.finding)
    if not tracks:
        first = repr(collector.first_s).removesuffix(".0")  # with every digit
        yield (
            f"nobody is present from {collector.start_s:.15g} to {collector.end_s:.15g} s. "
            f"To start where the trace does, set mobility.start_s = {first}"
        )
        if _SERIAL_DAYS[0] < collector.first_s < _SERIAL_DAYS[1] and len(first) > 12:
            yield 'the times look like a spreadsheet\'s days. If so, set mobility.time_format = "d"'
        return
    if all(len(one.times_s) == 1 and not one.stays for one in tracks):
        hint = f" If another column names the users, set {collector.user_advice}"
        yield "every track has one sample, so each user lasts one slot at most." + hint * bool(
            collector.user_advice
        )
    spellings: dict[str, str] = {}
    for track in tracks:
        plain = unicodedata.normalize("NFKC", track.id).casefold().rstrip(".\0")
        if (other := spellings.setdefault(plain, track.id)) != track.id:
            yield f"{other!a} and {track.id!a} look like one id; they are read as two users."
            break
    in_degrees = bool(scenario.mobility.origin_deg)
    if (
        not in_degrees
        and (abs(raw) <= 180).all()
        and abs(raw).max(axis=0).min() <= 90
        and 0 < np.ptp(raw, axis=0).max() < 0.5
    ):
        cure = f"as in {_origin(raw)}" if abs(raw[:, 1]).max() <= 90 else "in mobility.origin_deg"
        yield (
            "the positions look like longitude and latitude; they are read as metres. If they are "
            f"degrees, with x the longitude, say where the base station is, {cure}"
        )
        return
    network = scenario.network
    stations_m = sites_m(scenario)
    places_m = _places(tracks)
    distance_m = np.median(KDTree(stations_m).query(places_m)[0])
    width_m = network.spacing_m if network.rings else scenario.area.side_m
    # A ring of surfaces goes round each station, and listed ones stand where they are listed.
    centres_m = stations_m if scenario.ris.positions_m else np.zeros((1, 2))
    surfaces_m = abs(scenario.ris_positions_m[:, None] - centres_m).max(axis=2).min(axis=1)
    if distance_m > max(width_m, 1.5 * surfaces_m.max(initial=0)):
        x_m, y_m = stations_m.mean(axis=0).round(6) - np.median(raw, axis=0)
        centring = _origin(raw) if in_degrees else f"mobility.offset_m = [{x_m:.0f}, {y_m:.0f}]"
        whole = "cell"
        station = "the base station at ({:g}, {:g})".format(*stations_m[0])
        if len(stations_m) > 1:
            whole = "network"
            station = "the nearest base station"
        yield (
            f"the trace lies far from the {whole}, typically {distance_m:.0f} m from {station}. "
            f"{centring} would centre it."
        )
