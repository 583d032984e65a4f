"""Collects slot reports, and turns them into tables in memory or in a run folder."""

import threading
import time
import warnings
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from rissim.errors import ScenarioWarning
from rissim.model import Decision
from rissim.results import run_folder
from rissim.results.caveats import unjudged_outage
from rissim.results.result import Result, load_result
from rissim.results.run_folder import Status
from rissim.results.schema import SCHEMAS, Logged, SlotReport, tabulate, tabulate_files
from rissim.scenario import Scenario
from rissim.traffic.files import FileRecord

_FLUSH_S = 2.0
_FLUSH_ROWS = 30_000


class _Progress(NamedTuple):
    """Replaced in one assignment, so that Ctrl-C in a flush neither loses nor repeats a slot."""

    parts: int
    rows: dict[str, int]
    pending: list[Logged]


class Recorder:
    def __init__(
        self, scenario: Scenario, controller: str, folder: Path | None, overwrite: bool
    ) -> None:
        self._scenario = scenario
        self._folder = folder and folder.absolute()
        self._status = Status(controller)
        self._progress = _Progress(0, dict.fromkeys(SCHEMAS, 0), [])
        self._tables: dict[int, dict[str, pa.Table]] = {}
        self._pending_rows = 0
        self._due_s = time.monotonic() + _FLUSH_S
        self._user_slots = self._unjudged_slots = 0
        self._lock = threading.RLock()
        self._finished = threading.Event()
        self._held = ExitStack()
        if folder:
            self._held.enter_context(run_folder.created(folder, scenario, self._status, overwrite))
            arguments = weakref.ref(self), self._finished
            threading.Thread(target=_flush_while_stalled, args=arguments, daemon=True).start()

    def add(self, report: SlotReport, kept: Decision | None) -> None:
        if kept:
            self._pending_rows += kept.phases.size + kept.beamformers.size
        with self._lock:
            self._progress.pending.append(Logged(report, kept))
        self._user_slots += report.users
        self._unjudged_slots += report.users_unjudged
        self._pending_rows += 10 + report.users + len(report.ris_state) + len(report.notes)
        self._pending_rows += len(report.cell_state) + len(report.files)
        if self._pending_rows >= _FLUSH_ROWS or (self._folder and time.monotonic() >= self._due_s):
            self.flush()

    def credit(self, controller: str) -> None:
        self._status = replace(self._status, controller=controller)

    def finish(self, stop_reason: str, unfinished_files: Sequence[FileRecord] = ()) -> None:
        """An empty reason marks the run complete."""
        with self._held, self._lock:
            self._finished.set()
            if unfinished_files:
                self._flush()
                self._keep(tabulate_files(unfinished_files))
            self._status = replace(self._status, complete=not stop_reason, stop_reason=stop_reason)
            self.flush()
        caveat = unjudged_outage(self._user_slots - self._unjudged_slots, self._user_slots)
        if caveat and not stop_reason:
            warnings.warn(caveat, ScenarioWarning, stacklevel=2)

    def flush(self) -> None:
        with self._lock:
            self._flush()

    def flush_if_overdue(self) -> None:
        with self._lock, suppress(OSError):  # the main thread will report a full disk
            overdue = time.monotonic() >= self._due_s + _FLUSH_S / 8
            if overdue and self._progress.pending and not self._finished.is_set():
                self._flush()

    def _keep(self, tables: dict[str, pa.Table]) -> None:
        """As the next part, which holds all that was pending."""
        parts, rows, _ = self._progress
        if self._folder:
            run_folder.write_parts(self._folder, parts, tables)
        else:
            self._tables[parts] = tables
        rows = {name: rows[name] + len(tables[name]) for name in SCHEMAS}
        self._progress = _Progress(parts + 1, rows, [])

    def _flush(self) -> None:
        if pending := self._progress.pending:
            self._keep(tabulate(pending, self._scenario))
        if self._folder:
            parts, rows, _ = self._progress
            run_folder.write_manifest(self._folder, self._scenario, self._status, parts, rows)
        self._pending_rows = 0
        self._due_s = time.monotonic() + _FLUSH_S

    def result(self, lazy: bool) -> Result:
        with self._lock:
            if self._progress.pending:
                self.flush()
            if self._folder:
                return load_result(self._folder, lazy)
        parts = {name: [tables[name] for tables in self._tables.values()] for name in SCHEMAS}
        return Result(self._scenario, self._status, parts)


def _flush_while_stalled(recorder: "weakref.ref[Recorder]", finished: threading.Event) -> None:
    """Flush from a background thread, so that a hanging controller loses no finished slots."""
    while not finished.wait(_FLUSH_S / 8) and (alive := recorder()):
        alive.flush_if_overdue()
        del alive
