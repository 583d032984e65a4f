"""A plain CSV of time, user, x and y, and SUMO's two CSV layouts."""

from collections.abc import Iterator

from rissim.world.table import Table
from rissim.world.traces.tracks import Collector

_TIME = ("time", "time_s", "t", "t_s", "timestep_time")
_USER = ("user", "user_id", "id", "node", "node_id")
_SUMO_KINDS = ("vehicle", "person", "container")


def _layouts(names: list[str]) -> list[tuple[tuple[str, ...], ...]]:
    """The (id, x, y) aliases of each complete group of columns."""
    groups: list[tuple[tuple[str, ...], ...]] = [(_USER, ("x", "x_m"), ("y", "y_m"))]
    groups += [((f"{kind}_id",), (f"{kind}_x",), (f"{kind}_y",)) for kind in _SUMO_KINDS]
    return [group for group in groups if all(set(aliases) & set(names) for aliases in group)]


def read_csv(lines: Iterator[tuple[int, str]], collector: Collector) -> None:
    table = Table(
        collector.path,
        lines,
        lambda names: bool(set(names) & set(_TIME) and _layouts(names)),
        "a header with time, user, x and y (seconds and metres, not longitude and latitude), "
        "or a SUMO, ns-2 or BonnMotion trace",
    )
    when = table.column(*_TIME) or 0
    groups = [[table.column(*aliases) or 0 for aliases in group] for group in _layouts(table.names)]
    stepped = table.names[when] == "timestep_time"
    for cells in table:
        time_s = table.seconds(cells[when], "time")
        if stepped and not collector.begin_step(time_s, table.line):
            return
        for user, x, y in groups:
            if cells[user] or cells[x] or cells[y] or not stepped:
                x_m, y_m = table.number(cells[x], "x"), table.number(cells[y], "y")
                collector.add(cells[user], time_s, x_m, y_m, table.line)
