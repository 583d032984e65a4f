"""Sweeps and comparisons: every point of a grid, on the same seeds."""

from collections.abc import Iterable, Mapping
from typing import Any

from rissim.experiments.grid_points import make_plan
from rissim.experiments.runner import RunOptions, run_study
from rissim.progress import Progress
from rissim.results.folder import PathLike
from rissim.results.study import Study
from rissim.scenario import ScenarioLike


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    seeds: int | Iterable[int] = 3,
    *,
    controller: Any = None,
    overrides: Mapping[str, Any] | None = None,
    warmup_s: float = 0.0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
    time_limit_s: float | None = None,
    keep_runs: bool = False,
) -> Study:
    """Run every combination of some settings, each with the same seeds.

    Each run is made in another process, from a copy of your code and files that is taken now.

    Args:
        scenario: As for `simulate`.
        vary: Each key's values, such as {"ris.count": [4, 8]}. A key is one of the scenario's,
            "controller" or "scenario". A mapping in place of a list gives the values labels.
        seeds: A list, or how many, counting up from the scenario's.
        controller: As for `simulate`; or a list as for `compare`, to run each at every point.
        overrides: Settings for every run, as for `load_scenario`.
        warmup_s: Leave out this much of the start of each run.
        jobs: Processes to run at once; -1 for one a core.
        scheduler: The address of a Dask scheduler to send the runs to.
        out: A folder, where runs are saved as they end. The same call then redoes only those
            that are missing or failed; one with more seeds or values, only what is new.
        overwrite: Replace a study that is already in `out`.
        progress: True for a bar; or a function, called as `progress(done, total)` with runs.
        time_limit_s: A run that takes longer than this, by the wall clock, is stopped and fails.
        keep_runs: Also keep each run's tables, as run folders in `tables/` of `out`.
    """
    plan, points = make_plan("sweep", scenario, vary, seeds, controller, overrides or {}, warmup_s)
    options = RunOptions(jobs, scheduler, out, overwrite, progress, time_limit_s, keep_runs)
    return run_study(plan, points, options)


def compare(
    scenario: ScenarioLike,
    controllers: Iterable[Any],
    seeds: int | Iterable[int] = 5,
    *,
    overrides: Mapping[str, Any] | None = None,
    warmup_s: float = 0.0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
    time_limit_s: float | None = None,
    keep_runs: bool = False,
) -> Study:
    """Run each controller with the same seeds. The first is the baseline of paired differences.

    `controllers` is a list, such as ["all-on", "calm=adaptive(margin=0.05)"], or a mapping from
    labels of your choice. `scenario`, `seeds`, `overrides`, `warmup_s`, `jobs`, `scheduler`, `out`,
    `overwrite`, `progress`, `time_limit_s` and `keep_runs` are as for `sweep`.
    """
    vary = {"controller": controllers}
    plan, points = make_plan("comparison", scenario, vary, seeds, None, overrides or {}, warmup_s)
    options = RunOptions(jobs, scheduler, out, overwrite, progress, time_limit_s, keep_runs)
    return run_study(plan, points, options)
