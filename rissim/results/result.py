"""A finished or interrupted run."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from rissim.display import Sheet
from rissim.errors import InputError, ScenarioWarning, did_you_mean
from rissim.results import run_folder
from rissim.results.bundle import read_scenario
from rissim.results.caveats import load_period_s, partial_load
from rissim.results.folder import PathLike
from rissim.results.formatting import run_lines
from rissim.results.run_folder import Status
from rissim.results.schema import SCHEMAS
from rissim.results.summary import summarise
from rissim.scenario import Scenario
from rissim.scenario.sites import is_network

# Fixed, so that sums round the same way however a run was flushed.
_BATCH_ROWS = 2**15


class Result:
    """A run's tables, and all it takes to repeat it. From `simulate` or `load_result`.

    docs/results.md explains each column.

    Attributes:
        scenario: Every setting, resolved.
        seed: The run's seed.
        controller: The controller's name.
        complete: Whether the run reached its end; if not, `stop_reason` says why.
        versions: Of rissim, Python and the libraries that made it.
    """

    def __init__(
        self, scenario: Scenario, status: Status, parts: Mapping[str, Sequence[pa.Table | Path]]
    ) -> None:
        self.scenario = scenario
        self.seed = scenario.seed
        self.controller = status.controller
        self.versions = dict(status.versions)
        self.complete = status.complete
        self.stop_reason = status.stop_reason
        self._status = status
        self._parts = parts

    @cached_property
    def slots(self) -> pd.DataFrame:
        """One row per slot."""
        return self._table("slots").to_pandas()

    @cached_property
    def users(self) -> pd.DataFrame:
        """A row for each slot and user present."""
        return self._table("users").to_pandas()

    @cached_property
    def ris(self) -> pd.DataFrame:
        """A row for each slot and surface."""
        return self._table("ris").to_pandas()

    @cached_property
    def cells(self) -> pd.DataFrame:
        """A row for each slot and cell."""
        if is_network(self.scenario):
            return self._table("cells").to_pandas()
        return self.slots.assign(cell=0, state=self.slots.bs_state)[SCHEMAS["cells"].names]

    @cached_property
    def events(self) -> pd.DataFrame:
        """A row for each arrival, departure, toggle, failure and handover."""
        return self._table("events").to_pandas()

    @cached_property
    def files(self) -> pd.DataFrame:
        """Under FTP traffic, a row for each file, in order of arrival.

        The columns are `user`, `arrival_s`, `finish_s`, `bits` and `throughput_bps`. A file that
        was not delivered whole has no `finish_s`, and counts with the bits that it got.
        """
        files = self._table("files").to_pandas()
        return files.sort_values("arrival_s", kind="stable", ignore_index=True)

    @cached_property
    def notes(self) -> pd.DataFrame:
        """A row for each slot and note of the controller's: `slot`, `time_s`, `name`, `value`."""
        return self._table("notes").to_pandas()

    @cached_property
    def phases(self) -> pd.DataFrame:
        """With `log.decisions`: a row for each slot and `element`, with its `phase_rad`."""
        return self._table("phases").to_pandas()

    @cached_property
    def beams(self) -> pd.DataFrame:
        """With `log.decisions`: a row for each slot, `user` and `antenna`; `real` and `imag`."""
        return self._table("beams").to_pandas()

    def summary(self) -> dict[str, Any]:
        """The run's totals and means, such as energy efficiency and outage, by name.

        It warns if `kwh_per_year` rests on less than a whole period of the load profile.
        """
        summary = self._summary()
        if caveat := partial_load(summary["load_period_fraction"]):
            warnings.warn(caveat, ScenarioWarning, stacklevel=2)
        return summary

    def _summary(self) -> dict[str, Any]:
        """With no warning, for callers that do not show kWh a year or that give the caveat."""
        waits = self.batches("users", ["rate_bps", "delay_s"])
        period_s = load_period_s(self.scenario)
        files = self.batches("files", ["finish_s", "throughput_bps"])
        numbers = summarise(
            self.batches("slots"), self.scenario.time.slot_s, waits, period_s, files
        )
        return numbers | {"complete": self.complete}

    def batches(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """The `table` of this name in pieces, with these `columns` or all, for long runs."""
        if table not in SCHEMAS:
            raise InputError(f"unknown table {table!r}. {did_you_mean(table, SCHEMAS)}")
        known = SCHEMAS[table].names
        for name in set(columns or ()) - set(known):
            raise InputError(f"{table} has no column {name!r}. {did_you_mean(name, known)}")
        held: pa.Table | None = None
        for part in self._read(table, list(columns or known)):
            held = part if held is None else pa.concat_tables([held, part])
            while len(held) >= _BATCH_ROWS:
                yield held[:_BATCH_ROWS].to_pandas(use_threads=False)
                held = held[_BATCH_ROWS:]
        if held is not None and len(held):
            yield held.to_pandas(use_threads=False)

    def between(self, start_s: float = 0.0, end_s: float = float("inf")) -> "Result":
        """What happened from `start_s` up to `end_s`, such as after a warm-up.

        A file belongs to the time of its arrival.
        """
        if not start_s <= end_s:
            raise InputError(f"start_s, {start_s}, must not be after end_s, {end_s}")

        def cut(part: pa.Table) -> pa.Table:
            times_s = (
                part["time_s" if "time_s" in part.column_names else "arrival_s"].to_numpy() + 5e-10
            )
            return part.filter(pa.array((times_s >= start_s) & (times_s < end_s)))

        parts = {name: list(map(cut, self._read(name, SCHEMAS[name].names))) for name in SCHEMAS}
        return Result(self.scenario, self._status, parts)

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write a run `folder`. It must be new or empty, or hold a run and `overwrite` be true."""
        folder = Path(folder)
        tables = {name: self._table(name) for name in SCHEMAS}
        self._parts = {name: [table] for name, table in tables.items()}
        rows = {name: len(table) for name, table in tables.items()}
        with run_folder.created(folder, self.scenario, Status(self.controller), overwrite):
            run_folder.write_parts(folder, 0, tables)
            run_folder.write_manifest(folder, self.scenario, self._status, 1, rows)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        state = "" if self.complete else ", incomplete"
        about = f"{self.scenario.name!r} with {self.controller!r}, seed {self.seed}{state}"
        try:
            lines = run_lines(self._summary(), self.scenario, self.batches)
            return Sheet(f"<Result of {about}>", lines)
        except (InputError, OSError) as error:  # a lazy result's folder may be gone
            return Sheet(f"<Result of {about}>", [], note=str(error))

    def _read(self, table: str, columns: list[str]) -> Iterator[pa.Table]:
        for part in self._parts[table]:
            if isinstance(part, Path):
                yield run_folder.read_part(part, columns)
            else:
                yield part.select(columns)

    def _table(self, table: str) -> pa.Table:
        parts = list(self._read(table, SCHEMAS[table].names))
        return pa.concat_tables(parts) if parts else SCHEMAS[table].empty_table()


def load_result(folder: PathLike, lazy: bool = False) -> Result:
    """Open a run `folder`. With `lazy`, tables stay on disk until they are asked for."""
    folder = Path(folder)
    status, paths = run_folder.read_layout(folder)
    parts = {
        name: [
            path.absolute() if lazy else run_folder.read_part(path, SCHEMAS[name].names)
            for path in paths[name]
        ]
        for name in SCHEMAS
    }
    return Result(read_scenario(folder), status, parts)
