"""Run the missing runs of a study, and save each as it ends."""

import shutil
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rissim.analysis.canvas import save
from rissim.analysis.intervals import study_intervals
from rissim.analysis.study_figures import study_overview
from rissim.engine.setup import OPTIONS
from rissim.errors import InputError, ScenarioWarning
from rissim.experiments import cluster, resuming
from rissim.experiments.grid_points import GridPoint
from rissim.experiments.process_pool import in_processes, job_count
from rissim.experiments.snapshot import Snapshot
from rissim.experiments.workers import Task, run_task
from rissim.progress import Progress, follower
from rissim.results import study as studies
from rissim.results.bundle import write_files
from rissim.results.folder import STUDY_MANIFEST, PathLike, check_free
from rissim.results.locking import sole_writer
from rissim.results.outputs import check_writable
from rissim.results.spreadsheet import write_frame
from rissim.results.study import STEADY_LOADS, Entry, Key, Study, StudyPlan
from rissim.results.study_statistics import SIDE_KEYS
from rissim.version import __version__

_WRITTEN_LATER = ("runs/run.json", "summary.csv", "intervals.csv", "summary.png")


@dataclass(frozen=True)
class RunOptions:
    """How a study is executed and stored. `sweep` documents each field."""

    jobs: int
    scheduler: str | None
    out: PathLike | None
    overwrite: bool
    progress: Progress | bool | None
    time_limit_s: float | None
    keep_runs: bool

    def __post_init__(self) -> None:
        job_count(self.jobs)
        limit_s = self.time_limit_s
        if limit_s is not None and not (isinstance(limit_s, int | float) and 0 < limit_s <= 1e6):
            raise InputError(f"time_limit_s must be above 0 and at most 1e6, not {limit_s!r}")
        if self.keep_runs and self.out is None:
            raise InputError("keep_runs needs a folder to keep them in; give out")


def run_study(plan: StudyPlan, points: list[GridPoint], options: RunOptions) -> Study:
    snapshot = Snapshot(points, remote=options.scheduler is not None)
    plan = replace(plan, fingerprint=resuming.digests(snapshot.settings))
    folder = None if options.out is None else Path(options.out)
    files = snapshot.kept_files(plan)
    total = len(points) * len(plan.seeds)
    following = follower(options.progress, "Runs")
    with ExitStack() as stack:
        copies = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rissim-"))).resolve()
        write_files(copies, snapshot.bundle.files)
        snapshot.dry_run(copies, options.time_limit_s)
        client = options.scheduler is not None and stack.enter_context(
            cluster.connected(options.scheduler)
        )
        entries: dict[Key, Entry] = {}
        if folder:
            check_free(folder, STUDY_MANIFEST, overwrite=True)
            stack.enter_context(sole_writer(folder, "sweep"))
            plan, entries = _resume(folder, plan, snapshot, options)
            check_writable(folder / name for name in _WRITTEN_LATER)
            studies.write_plan(folder, plan, files)
        rules = (
            plan.warmup_s,
            options.time_limit_s,
            options.keep_runs,
            _has_steady_year(plan, entries),
        )
        wanted = _wanted(plan, snapshot, entries)
        tasks = {key: snapshot.task(*key, *rules) for key in wanted}
        tell = stack.enter_context(following)
        tell(len(entries), total)
        ending = execute(tasks, snapshot, copies, client, options.jobs)
        try:
            for made, entry in stack.enter_context(closing(ending)):
                tables = entry.pop("tables", None)
                for key in wanted[made]:
                    if folder:
                        _keep(folder, plan, key, entry, tables)
                    entries[key] = entry
                    tell(len(entries), total)
        finally:
            study = Study(points[0].scenario, plan, entries, files)
            if folder:
                write_frame(folder / "summary.csv", study.runs)
        if folder:
            write_frame(folder / "intervals.csv", study_intervals(study))
            save(study_overview(study), folder / "summary.png")
    if errors := [error for error in study.runs.error if error]:
        warnings.warn(
            f"{len(errors)} of {total} runs failed, and are left out of the statistics. "
            "The `error` column says why.",
            stacklevel=3,
        )
    for caveat in study._caveats:
        warnings.warn(caveat, ScenarioWarning, stacklevel=3)
    return study


def execute(
    tasks: dict[Key, Task], snapshot: Snapshot, copies: Path, client: Any, jobs: int
) -> Generator[tuple[Key, Entry], None, None]:
    """Yield each run as it ends: on the cluster, if there is a `client`, and else in processes."""
    if client:
        return cluster.on_cluster(client, tasks, snapshot.bundle.files)
    return in_processes(lambda one, key: run_task(one, tasks[key], copies), tasks, jobs)


def _resume(
    folder: Path, plan: StudyPlan, snapshot: Snapshot, options: RunOptions
) -> tuple[StudyPlan, dict[Key, Entry]]:
    """The plan with the folder's file numbers, and the runs that are already done."""
    manifest = folder / STUDY_MANIFEST
    # A kill during the folder's creation leaves an empty manifest.
    if options.overwrite or not manifest.exists() or not manifest.stat().st_size:
        studies.clear_folder(folder, overwrite=True)
        return plan, {}
    plan = resuming.continued(folder, studies.read_plan(folder), plan, snapshot.settings)
    points = plan.points()
    found = studies.read_entries(folder, plan, strict=False)
    done = {
        (point, seed): entry
        for (point, seed), entry in found.items()
        if "summary" in entry
        and (not options.keep_runs or _tables(folder, points[point], seed).exists())
    }
    then = plan.versions.get("rissim")
    if then != __version__ and 0 < len(done) < len(points) * len(plan.seeds):
        warnings.warn(
            f"{folder} was begun by rissim {then}, and this is {__version__}. Built-in controllers "
            "may decide differently now; --overwrite makes every run anew.",
            stacklevel=4,
        )
    return plan, done


def _has_steady_year(plan: StudyPlan, done: dict[Key, Entry]) -> bool:
    """A comparison has; but one that was begun without goes on so, to keep its runs alike."""
    partial = [one for one in done.values() if not one["summary"]["load_period_fraction"] >= 1]
    return set(plan.vary) <= set(SIDE_KEYS) and all(STEADY_LOADS in one for one in partial)


def _wanted(plan: StudyPlan, snapshot: Snapshot, done: dict[Key, Entry]) -> dict[Key, list[Key]]:
    """The runs still to make, each with the grid entries that share its result.

    A baseline does not take the option that is swept, so one run of it serves every value.
    """
    points = plan.points()
    twins = defaultdict(list)
    for point, seed in (key for key in plan.run_keys() if key not in done):
        rest = [one for key, one in points[point].items() if not key.startswith(OPTIONS)]
        twins[repr(rest), snapshot.packed(point) or point, seed].append((point, seed))
    return {keys[0]: keys for keys in twins.values()}


def _keep(
    folder: Path, plan: StudyPlan, key: Key, entry: Entry, tables: dict[str, bytes] | None
) -> None:
    if tables:
        place = _tables(folder, plan.points()[key[0]], key[1])
        shutil.rmtree(draft := place.with_name(f".{place.name}"), ignore_errors=True)
        write_files(draft, tables)
        shutil.rmtree(place, ignore_errors=True)
        draft.rename(place)
    studies.write_entry(folder, plan, key, entry)


def _tables(folder: Path, point: dict[str, Any], seed: int) -> Path:
    return folder / "tables" / f"{studies.point_name(point)}-seed{seed}"
