"""Read a trace from a text or Parquet table of time, user and position, including SUMO's."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from rissim.io.tables import Table, open_table
from rissim.io.tables.rounding import RoundingWatch
from rissim.io.tables.times import TimeOptions
from rissim.io.traces import columns
from rissim.io.traces.columns import PositionColumns, TraceColumns
from rissim.io.traces.row_times import number_reader, survey_times
from rissim.io.traces.tracks import TrackCollector

Clock = Callable[[str], float]  # the next row's time in seconds, given its cell
_WHOLE = re.compile(r"\d{1,15}\.0*|\d\.\d{1,30}e\+\d\d")
_DEGREE_DECIMALS = 4  # about 10 m


def read_table(
    collector: TrackCollector,
    has_header: bool,
    given: columns.Given,
    options: TimeOptions,
    frame_rate_hz: float,
    wants_degrees: bool,
) -> str:
    """Read the table's samples into `collector`. Returns the name of its format, for the log."""
    opened = partial(
        open_table, collector.path, partial(columns.score, given) if has_header else None
    )
    with opened() as table:
        layout = columns.find_layout(table, given, wants_degrees, bool(frame_rate_hz))
        if "time" not in given:
            options = replace(options, naming=columns.advice(table, "time", layout.time))
        surveyed = survey_times(table, layout, options, frame_rate_hz, bool(collector.start_s))
    with opened() as table:
        collector.line_word = table.line_word
        collector.in_degrees = layout.in_degrees or wants_degrees
        if (other := columns.other_user_column(table, layout)) is not None:
            collector.user_advice = columns.advice(table, "user", other)
        if surveyed is None:
            clock = number_reader(table, layout, options, frame_rate_hz)
            _collect(table, layout, clock, given, collector)
            return table.kind
        times_s = iter(surveyed[0])
        times = surveyed[1]
        collector.span = times.span()
        collector.diagnostics = times.diagnostics
        _collect(table, layout, lambda _: next(times_s), given, collector)
        return table.kind + " of date-times" * (times.kind == "date")


def _collect(
    table: Table,
    layout: TraceColumns,
    clock: Clock,
    given: columns.Given,
    collector: TrackCollector,
) -> None:
    stepped = table.headings[layout.time].words == "timestep_time"
    movers = []
    for mover in layout.movers:
        pairs = ((mover.x, "x"), (mover.y, "y"))
        x_size, y_size = [
            1.0 if layout.in_degrees else columns.metres_in(table, *at, given) for at in pairs
        ]
        movers.append((mover, _kind_of(table, mover), x_size, y_size))
    watches = _watches(table, layout, collector.in_degrees)
    collector.rounding = list(watches.values())
    for cells in table:
        for column, watch in watches.items():
            watch.see(cells[column], table.line)
        time_s = clock(cells[layout.time])
        if stepped and not collector.begin_step(time_s, table.line):
            return
        for (user, x, y, _), kind_of, x_size, y_size in movers:
            name = "0" if user is None else cells[user]
            # Otherwise the time step is empty.
            if cells[x] or cells[y] or (name and user is not None):
                if table.by_numpy and _WHOLE.fullmatch(name) and float(name).is_integer():
                    name = str(int(float(name)))
                place = x_size * table.number(cells[x], "x"), y_size * table.number(cells[y], "y")
                collector.add(name, time_s, *place, table.line, kind_of(cells))


def _watches(table: Table, layout: TraceColumns, in_degrees: bool) -> dict[int, RoundingWatch]:
    """By column: a watch for lost digits in the times, the ids and the positions."""
    watches = {layout.time: RoundingWatch(table, "time")}
    for mover in layout.movers:
        if mover.user is not None:
            watches[mover.user] = RoundingWatch(table, "id")
        for column in (mover.x, mover.y):
            watches[column] = RoundingWatch(table, "coordinate", _DEGREE_DECIMALS * in_degrees)
    return watches


def _kind_of(table: Table, mover: PositionColumns) -> Callable[[list[str]], str]:
    """A function giving a row's kind of user. If SUMO mixes kinds, only vehicles have a lane."""
    start = f"{mover.kind}_" if mover.kind else ""
    places = {one.words.removeprefix(start): at for at, one in enumerate(table.headings)}
    if not {"lane", "edge", "angle", "type"} <= places.keys():
        return lambda cells: mover.kind

    def kind_of(cells: list[str]) -> str:
        if cells[places["lane"]]:
            return "vehicle"
        return "container" if "CONTAINER" in cells[places["type"]] else "person"

    return kind_of
