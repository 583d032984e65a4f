"""Batches of paired runs, each of which is chosen after the last, on processes or a cluster."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from rissim.errors import ControllerError
from rissim.experiments import cluster
from rissim.experiments.grid_points import GridPoint
from rissim.experiments.process_pool import job_count
from rissim.experiments.runner import execute
from rissim.experiments.snapshot import Snapshot
from rissim.planning.run_store import RunStore, run_digest
from rissim.progress import Progress, follower
from rissim.results.bundle import write_files
from rissim.results.study import Entry, Study, StudyPlan
from rissim.results.study_statistics import point_intervals
from rissim.scenario import Scenario

MOST_SEEDS = 1000


class Trials:
    """Runs batches of scenarios.

    Attributes:
        expected: The total that progress is shown against. Change it as plans change.
        store: If it is set, runs are kept there, and none is made twice. Only summaries are kept.
    """

    def __init__(self, controller: Any, jobs: int, client: Any, tell: Progress) -> None:
        self._controller = None if isinstance(controller, str) else controller
        self._jobs = jobs
        self._client = client
        self._tell = tell
        self._is_checked = False
        self.expected = self.done = 0
        self.store: RunStore | None = None

    def check(self, scenarios: Sequence[Scenario]) -> None:
        """Build each one's controller and read its inputs, to raise and to warn before any run."""
        with self._copied(scenarios) as (snapshot, copies):
            snapshot.dry_run(copies, None)
        self._is_checked = True

    def run(self, sides: Sequence[Sequence[Scenario]], warmup_s: float) -> list[list[Entry]]:
        """Each scenario once, with its own seed. A failed run raises `ControllerError`."""
        scenarios = [one for side in sides for one in side]
        if not self._is_checked:
            self.check(scenarios[-1:])
        total = max(self.expected, self.done + len(scenarios))
        with self._copied(scenarios) as (snapshot, copies):
            digests = [
                run_digest(settings, one.seed, warmup_s)
                for settings, one in zip(snapshot.settings, scenarios, strict=True)
            ]
            entries = [self.store.get(digest) if self.store else None for digest in digests]
            tasks = {
                (number, one.seed): snapshot.task(number, one.seed, warmup_s, None, False)
                for number, one in enumerate(scenarios)
                if entries[number] is None
            }
            self.done += len(scenarios) - len(tasks)
            self._tell(self.done, total)
            with closing(execute(tasks, snapshot, copies, self._client, self._jobs)) as ending:
                for (number, seed), entry in ending:
                    if "error" in entry:
                        raise ControllerError(f"the run with seed {seed}: {entry['error']}")
                    if self.store:
                        self.store.put(digests[number], entry)
                    entries[number] = entry
                    self.done += 1
                    self._tell(self.done, total)
        in_order = filter(None, entries)
        return [[next(in_order) for _ in side] for side in sides]

    @contextmanager
    def _copied(self, scenarios: Sequence[Scenario]) -> Iterator[tuple[Snapshot, Path]]:
        points = [GridPoint(one, self._controller) for one in scenarios]
        snapshot = Snapshot(points, remote=bool(self._client))
        with tempfile.TemporaryDirectory(prefix="rissim-") as name:
            write_files(copies := Path(name).resolve(), snapshot.bundle.files)
            yield snapshot, copies

    def finish(self) -> None:
        if self.done < self.expected:
            self._tell(self.done, self.done)


@contextmanager
def open_trials(
    controller: Any, jobs: int, scheduler: str | None, progress: Progress | bool | None
) -> Iterator[Trials]:
    job_count(jobs)
    with ExitStack() as stack:
        client = scheduler is not None and stack.enter_context(cluster.connected(scheduler))
        trials = Trials(controller, jobs, client, stack.enter_context(follower(progress, "Runs")))
        yield trials
        trials.finish()


def as_study(scenario: Scenario, sides: Mapping[Any, Sequence[Entry]]) -> Study:
    """The runs of some installations, by label. They pair in order, against the first side."""
    entries = {
        (point, trial): entry
        for point, side in enumerate(sides.values())
        for trial, entry in enumerate(side)
    }
    trials = list(range(len(entries) // len(sides)))
    return Study(scenario, StudyPlan("sweep", {"ris.use": list(sides)}, trials, 0.0, {}), entries)


def metric_rows(study: Study, metric: str) -> pd.DataFrame:
    """One metric's intervals, with a row for each side."""
    table = point_intervals(study)
    return table[table.metric == metric].reset_index(drop=True)
