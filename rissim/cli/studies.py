"""Commands that make many runs."""

import shlex
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from rissim.cli import options
from rissim.cli.terminal import mention_compiling, note, print_rows, reserved_stdout
from rissim.errors import InputError, did_you_mean
from rissim.progress import progress_bar

if TYPE_CHECKING:
    from rissim.results.study import Study

_NAMING = "A name, or label=name(option=value)."


def compare(
    scenario: options.ScenarioName = "default",
    controller: Annotated[
        list[str] | None, Option(help=f"{_NAMING} Give two or more; the first is the baseline.")
    ] = None,
    seeds: options.Seeds = 5,
    settings: options.Settings = None,
    warmup_s: options.Warmup = 0.0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    time_limit_s: options.TimeLimit = None,
    keep_runs: options.KeepRuns = False,
    against_none: Annotated[
        bool, Option("--against-none", help="Compare with the same site with no surfaces.")
    ] = False,
) -> None:
    """Run controllers, or a site with and without its surfaces, and show paired differences."""
    from rissim.experiments import grid
    from rissim.scenario import load_scenario

    if against_none and len(controller or ()) > 1:
        raise InputError("--against-none takes one --controller at most, which runs on both sides")
    if not against_none and len(controller or ()) < 2:
        raise InputError(
            "compare needs two or more, as in --controller joint --controller all-on; "
            "or --against-none"
        )
    shared: dict[str, Any] = {
        "warmup_s": warmup_s,
        "jobs": jobs,
        "scheduler": scheduler,
        "overwrite": overwrite,
    }
    shared |= {"time_limit_s": time_limit_s, "keep_runs": keep_runs}
    folder = out or options.new_folder("compare", Path(scenario).stem)
    overrides = options.overrides_of(settings)
    if not against_none:
        _run_study(grid.compare, (scenario, controller, seeds), shared, overrides, folder)
        return
    sides = {"ris.use": {"none": (), "surfaces": load_scenario(scenario, overrides).ris.use}}
    overrides.pop("ris.use", None)
    shared["controller"] = controller[0] if controller else None
    _run_study(grid.sweep, (scenario, sides, seeds), shared, overrides, folder)


def sweep(
    scenario: options.ScenarioName = "default",
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=V1,V2",
            help="A scenario key, or `scenario`. Ranges: 1..4, 0..30:10 or 16..1024:x4.",
        ),
    ] = None,
    seeds: options.Seeds = 3,
    controller: Annotated[
        list[str] | None,
        Option(help=f"{_NAMING} Of several, the first is the baseline at each point."),
    ] = None,
    settings: options.Settings = None,
    warmup_s: options.Warmup = 0.0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    time_limit_s: options.TimeLimit = None,
    keep_runs: options.KeepRuns = False,
) -> None:
    """Run a grid of settings. The same command with the same --out resumes."""
    from rissim.experiments import grid

    varied = options.variations_of(vary, "--vary")
    shared: dict[str, Any] = {
        "warmup_s": warmup_s,
        "jobs": jobs,
        "scheduler": scheduler,
        "overwrite": overwrite,
    }
    shared |= {"time_limit_s": time_limit_s, "keep_runs": keep_runs}
    folder = out or options.new_folder(
        "sweep", "scenarios" if "scenario" in varied else Path(scenario).stem
    )
    arguments = (scenario, varied, seeds)
    chosen = controller[0] if controller and len(controller) == 1 else controller or None
    overrides = options.overrides_of(settings)
    _run_study(grid.sweep, arguments, shared | {"controller": chosen}, overrides, folder)


def _run_study(
    make: Callable[..., "Study"],
    arguments: tuple[Any, ...],
    keywords: dict[str, Any],
    overrides: dict[str, Any],
    folder: Path,
) -> None:
    from rissim.results.formatting import study_note, study_table

    with reserved_stdout(), ExitStack() as stack:
        bars: list[Callable[[int, int], None]] = []

        def update(done: int, total: int) -> None:
            if not bars:  # only now is the input known to be good
                note(
                    f"Resuming: {done} of {total} runs are done."
                    if done
                    else f"Writing to {folder}."
                )
                mention_compiling()
                bars.append(stack.enter_context(progress_bar("Runs")))
            bars[0](done, total)

        try:
            study = make(*arguments, **keywords, overrides=overrides, out=folder, progress=update)
        except KeyboardInterrupt:
            note(f"Interrupted. To resume, give the same command with --out {folder}")
            raise
    if len(table := study_table(study)):
        print_rows([list(table), *table.to_numpy()])
        print(study_note(study))
    failed = study.runs[study.runs.error != ""]
    for row in failed.head(20).to_dict("records"):
        where = ", ".join(f"{key} = {row[key]}" for key in (*study.vary, "seed"))
        note(f"Failed ({where}): {row['error']}")
    note(f"Saved in {folder}: summary.csv, intervals.csv and summary.png.")
    note(f"For a paper's figures: rissim export {shlex.quote(str(folder))} --to pdf")
    if len(failed):
        note(f"To try the failed runs again, give the same command with --out {folder}")
        raise typer.Exit(1)


def paper(
    figure: Annotated[
        str | None,
        Argument(
            help="convergence, power, sum-rate, min-rate, elements, surfaces, antennas or users. "
            "Default: all eight."
        ),
    ] = None,
    effort: Annotated[float, Option(help="Multiplies the number of drops.")] = 1.0,
    starts: Annotated[int, Option(min=1, max=10**6, help="Of EXH-DRIS.")] = 1000,
    jobs: options.Jobs = -1,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Draw the paper's result figures as PNG, PDF and SVG, with their data as CSV."""
    from rissim.experiments.paper import figures
    from rissim.experiments.paper.catalogue import FIGURES
    from rissim.experiments.process_pool import job_count
    from rissim.results.outputs import check_writable, write_or_rescue

    if figure is not None and figure not in FIGURES:
        raise InputError(f"unknown figure {figure!r}. {did_you_mean(figure, FIGURES)}")
    if not 0 < effort <= 1000:
        raise InputError(f"--effort must be above 0 and at most 1000, not {effort}")
    job_count(jobs)
    names = [figure] if figure else list(FIGURES)
    folder = out or options.new_folder("paper")
    kinds = ("csv", "png", "pdf", "svg")
    check_writable((folder / f"{name}.{kind}" for name in names for kind in kinds), overwrite)
    mention_compiling()
    for name in names:
        with progress_bar(name) as update:
            data = figures.compute(name, effort, starts, jobs, update)
        write_or_rescue(folder, partial(figures.draw, name, data))
        print(folder / f"{name}.png", flush=True)
