"""The arrival rate over a day that repeats. Each value holds until the next one's time."""

import re
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

from rissim.scenario import Scenario
from rissim.scenario.text import numbered_lines, open_text
from rissim.world.table import Table, clock_s

_HOURS = ("hour", "hours", "time_h", "time_of_day")
_SECONDS = ("time_s",)
_FACTORS = ("factor", "load")
_RATES = ("arrival_rate_hz", "rate_hz")
_MOST_ROWS = 100_000


@dataclass(frozen=True)
class LoadProfile:
    starts_s: list[float]
    rates_hz: list[float]
    period_s: float

    @classmethod
    def of(cls, scenario: Scenario) -> "LoadProfile":
        load, rate_hz = scenario.load, scenario.users.arrival_rate_hz
        if load.file:
            return _read(Path(load.file), rate_hz, load.period_s)
        factors = load.profile or (1.0,)
        starts_s = [load.period_s * step / len(factors) for step in range(len(factors))]
        return cls(starts_s, [rate_hz * factor for factor in factors], load.period_s)

    def rate_hz(self, time_s: float) -> float:
        # Before the first entry the index is -1: the last value holds over midnight.
        return self.rates_hz[bisect_right(self.starts_s, time_s % self.period_s) - 1]


def _read(path: Path, base_rate_hz: float, period_s: float) -> LoadProfile:
    times, values = (*_HOURS, *_SECONDS, "time"), (*_FACTORS, *_RATES)
    steps: dict[float, float] = {}
    with open_text(path) as file:
        table = Table(
            path,
            numbered_lines(file, path),
            lambda names: bool(set(names) & set(times) and set(names) & set(values)),
            "a header with 'hour' or 'time_s', and 'factor' or 'arrival_rate_hz'",
        )
        when, what = table.column(*times), table.column(*values)
        assert when is not None
        assert what is not None
        for cells in table:
            start_s = _start_s(table, cells[when], table.names[when], period_s)
            if not 0 <= start_s <= period_s:
                raise table.error(
                    f"{cells[when]} is outside the day (load.period_s = {period_s:g})"
                )
            cell, percent = cells[what].removesuffix("%").strip(), cells[what].endswith("%")
            rate_hz = table.number(cell, table.names[what]) / (100 if percent else 1)
            rate_hz *= base_rate_hz if table.names[what] in _FACTORS else 1.0
            if not 0 <= rate_hz <= 1e4 or cell.startswith("-"):
                raise table.error(f"{cells[what]} gives an arrival rate outside 0 to 10,000 Hz")
            if steps.setdefault(start_s, rate_hz) != rate_hz:
                raise table.error(f"a second, different value for {cells[when]}")
            if len(steps) > _MOST_ROWS:
                raise table.error(f"a profile holds at most {_MOST_ROWS:,} rows")
        if not steps:
            raise table.error("there are no rows under the header")
    return LoadProfile(sorted(steps), [steps[start_s] for start_s in sorted(steps)], period_s)


def _start_s(table: Table, cell: str, name: str, period_s: float) -> float:
    if name in _SECONDS:
        return table.number(cell, name)
    of_day_s = clock_s(cell + ":00" if re.fullmatch(r"\d+:\d\d", cell) else cell)
    if of_day_s is None:
        if name == "time":
            raise table.error(f"is {cell!r} hours or seconds? Name the column 'hour' or 'time_s'")
        of_day_s = table.number(cell, name) * 3600
    return of_day_s / 86400 * period_s
