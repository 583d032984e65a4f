"""Find the time, user and position columns of a trace. Ambiguous headings are an error."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from rissim.io.tables import Table
from rissim.io.tables.headings import DEGREES, METRES, Heading, listed
from rissim.io.tables.table import matches
from rissim.io.tables.time_parts import CLOCK_PARTS, parts_of

Given = Mapping[str, str | int]
# For each role: preferred headings, then fallbacks.
_NAMES = {
    "time": (
        "time time_s t t_s timestep_time",
        "time t timestamp datetime timestep simtime simulationtime elapsed elapsedtime seconds sec "
        "epoch unixtime gpstime utc ts zeit temps tiempo tempo",
    ),
    "date": ("", "date datum fecha"),
    "user": (
        "user user_id id node node_id",
        "user userid id node nodeid uid ue ueid name username track trackid device deviceid agent "
        "agentid person personid ped pedid pedestrian pedestrianid vehicle vehicleid vehid car "
        "carid taxiid tagid objectid walker subject participant",
    ),
    "x": ("x x_m", "x posx xpos positionx xposition xcoord coordx xcoordinate locx east easting"),
    "y": ("y y_m", "y posy ypos positiony yposition ycoord coordy ycoordinate locy north northing"),
    "lon": ("", "lon long lng longitude"),
    "lat": ("", "lat latitude"),
}
# Columns that cannot be user ids.
_HARMLESS = re.compile(
    r"z|posz|alt|altitude|ele|elevation|height|speed|velocity|v[xyz]?|heading|bearing|course|angle"
    r"|accuracy|[hvp]dop|satellites|"
)
_FRAMES = re.compile(r"frames?(id|no|nr|num|number|idx|index|count)?")
_SUMO_GROUP = re.compile(r"(vehicle|person|container)(_\d+)?")


class PositionColumns(NamedTuple):
    """The id and position columns of one `kind` of user, such as SUMO's vehicles or persons."""

    user: int | None
    x: int
    y: int
    kind: str = ""


class TraceColumns(NamedTuple):
    time: int
    date: int | None
    movers: list[PositionColumns]
    in_degrees: bool
    date_is_named: bool
    left_out: list[int]  # date columns that the user's settings exclude


def score(given: Given, headings: list[Heading]) -> float:
    """Score a candidate header by how many of time, position and user it names."""
    found = {role for role in _NAMES if _candidates(headings, role)}
    found |= {role for role, name in given.items() if name and matches(headings, str(name))}
    sumo = bool(_prefixes(headings))
    timed = found & {"time", "date"} or _other_times(headings)
    has = (timed, sumo or found & {"x", "lon"}, sumo or found & {"y", "lat"})
    return sum(map(bool, has)) + (sumo or "user" in found) / 2 if any(has) else 0


def find_layout(
    table: Table, given: Given, wants_degrees: bool, wants_frames: bool
) -> TraceColumns:
    def column(role: str) -> int | None:
        if role in given:
            return table.find(given[role], f"mobility.columns.{role}") if given[role] else None
        found = [at for at in _candidates(table.headings, role) if at not in named]
        if len(found) > 1:
            rivals = [table.headings[at] for at in found]
            raise table.error(
                f"each of {listed(rivals)} could be the {role}. Say which, as in "
                f"{advice(table, role, found[0])}"
            )
        return found[0] if found else None

    named = {table.find(name, f"mobility.columns.{role}") for role, name in given.items() if name}
    frames = [at for at, one in enumerate(table.headings) if counts_frames(one)]
    time = frames[0] if wants_frames and frames and "time" not in given else column("time")
    date = column("date")
    if time is None:
        time = next((at for at in _other_times(table.headings) if at not in named), None)
    if time is None:
        time = date
        date = None
    sumo = [] if given.keys() & {"user", "x", "y", "lat", "lon"} else _sumo_movers(table)
    has = {role for role in _NAMES if role in given or _candidates(table.headings, role)}
    prefers = bool(given.keys() & {"lat", "lon"}) or wants_degrees or not {"x", "y"} <= has
    in_degrees = {"lat", "lon"} <= has and prefers and not (sumo or given.keys() & {"x", "y"})
    x, y = map(column, ("lon", "lat") if in_degrees else ("x", "y"))
    if time is None or not (sumo or None not in (x, y)):
        lacks = ["time"] * (time is None) + ["x", "y"] * (not sumo and None in (x, y))
        example = ", ".join(f'{role} = "..."' for role in lacks)
        raise table.error(
            f"expected a header with time, user, x and y, or a SUMO, ns-2 or BonnMotion trace. No "
            f"column is known as {' or '.join(lacks)}, of {listed(table.headings)}. Name them in "
            f"mobility.columns, as {{{example}}}, or give mobility.format."
        )
    movers = list(sumo)
    if x is not None and y is not None:
        user = column("user")
        if user is None and "user" not in given and not sumo:
            _check_one_user(table, {time, date, x, y})
        if not sumo or user not in {None, *(one.user for one in sumo)}:
            movers.insert(0, PositionColumns(user, x, y))
    in_degrees |= table.headings[movers[0].x].unit in DEGREES
    left_out = _candidates(table.headings, "date") if given.get("date") == "" else []
    return TraceColumns(time, date, movers, in_degrees, bool(given.get("date")), left_out)


def counts_frames(heading: Heading) -> bool:
    return bool(_FRAMES.fullmatch(heading.name) or _FRAMES.fullmatch(heading.unit))


def metres_in(table: Table, column: int, role: str, given: Given) -> float:
    unit = table.headings[column].unit
    if unit in METRES or not unit or role in given:
        return METRES.get(unit, 1.0)
    raise table.error(
        f"{table.headings[column].quoted} is in no unit of length that is known here. If it is in "
        f"metres, set {advice(table, role, column)}"
    )


def other_user_column(table: Table, layout: TraceColumns) -> int | None:
    """Another column that may hold user ids, in case the chosen one is only a row number."""
    taken = {layout.time, layout.date, *(at for mover in layout.movers for at in mover)}
    left = _unexplained(table, taken)
    likely = [at for at in left if table.headings[at].name in _NAMES["user"][1].split()]
    return next(iter(likely or left), None)


def advice(table: Table, role: str, column: int) -> str:
    heading = table.headings[column]
    is_alone = sum(one.text == heading.text for one in table.headings) == 1
    name = heading.quoted if is_alone and not heading.text.isdigit() else column + 1
    return f"mobility.columns = {{{role} = {name}}}"


def _candidates(headings: list[Heading], role: str) -> list[int]:
    sure, likely = (names.split() for names in _NAMES[role])
    found = [at for at, one in enumerate(headings) if one.words in sure]
    return found or [at for at, one in enumerate(headings) if one.name in likely]


def _other_times(headings: list[Heading]) -> list[int]:
    """Fallbacks for a missing time column: the largest clock field, or a frame number."""
    parts = parts_of(headings)
    clocks = [parts.index(part) for part in CLOCK_PARTS if part in parts]
    return clocks + [at for at, one in enumerate(headings) if counts_frames(one)]


def _prefixes(headings: list[Heading]) -> dict[str, tuple[int, int, int]]:
    places = {one.words: at for at, one in enumerate(headings)}
    starts = (words[:-3] for words in places if words.endswith("_id"))
    return {
        start: (places[f"{start}_id"], places[f"{start}_x"], places[f"{start}_y"])
        for start in starts
        if {f"{start}_x", f"{start}_y"} <= places.keys()
    }


def _sumo_movers(table: Table) -> list[PositionColumns]:
    groups = _prefixes(table.headings)
    kinds = {start: _SUMO_GROUP.fullmatch(start) for start in groups}
    if _candidates(table.headings, "x"):  # with a plain x column, ignore others such as cell_x
        kinds = {start: kind for start, kind in kinds.items() if kind}
    elif len(groups) > 1 and not all(kinds.values()):
        user, x, y = (table.headings[at].quoted for at in next(iter(groups.values())))
        raise table.error(
            f"has several groups of columns: {', '.join(groups)[:200]}. Give a row to each "
            f"user and time, or read one with "
            f"mobility.columns = {{user = {user}, x = {x}, y = {y}}}"
        )
    return [
        PositionColumns(*groups[start], kind[1] if kind else "user")
        for start, kind in kinds.items()
    ]


def _unexplained(table: Table, taken: set) -> list[int]:
    places = " ".join(_NAMES[role][1] for role in ("x", "y", "lat", "lon")).split()
    return [
        at
        for at, (one, part) in enumerate(zip(table.headings, parts_of(table.headings), strict=True))
        if at not in taken
        and not (_HARMLESS.fullmatch(one.name) or one.name in places)
        and not (part or counts_frames(one))
    ]


def _check_one_user(table: Table, taken: set) -> None:
    if others := _unexplained(table, taken):
        names = listed([table.headings[at] for at in others])
        raise table.error(
            f"no column is known to name the user, of {names}. "
            f"Say which, as in {advice(table, 'user', others[0])}; or, if the rows are all one "
            'user\'s, give user = "" there.'
        )
