"""Commands for the planner: where to put surfaces, and whether they pay."""

import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rissim.cli import options
from rissim.cli.terminal import mention_compiling, note, print_rows, reserved_stdout

if TYPE_CHECKING:
    from rissim.planning.placement import Placement


def place(
    scenario: options.ScenarioName = "default",
    count: Annotated[int, Option(help="How many surfaces, in all cells together.")] = 3,
    aim: Annotated[str, Option(help="efficiency, or coverage.")] = "efficiency",
    candidates: Annotated[
        str,
        Option(
            help="grid; or listed, for the scenario's own. auto: those of a map, or "
            "ris.positions_m if it has more than --count."
        ),
    ] = "auto",
    controller: options.ControllerName = None,
    seeds: Annotated[int, Option(help="Short runs for each finalist.")] = 32,
    duration_s: Annotated[float | None, Option(help="Their length. Default: 50 slots.")] = None,
    settings: options.Settings = None,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Default: NAME-placed.toml. A PNG goes beside it.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace those two files.")] = False,
) -> None:
    """Choose places and facings for surfaces, and show what each further one adds."""
    from rissim.planning.placement import plan
    from rissim.planning.trials import open_trials
    from rissim.results.formatting import study_note, study_table

    path = out or Path(f"{options.file_stem(Path(scenario).stem, 'placed')}.toml")
    chosen = aim, candidates, controller, seeds, duration_s, options.overrides_of(settings)
    with reserved_stdout(), open_trials(controller, jobs, scheduler, True) as trials:
        mention_compiling()
        found = plan(trials, scenario, count, *chosen, path, overwrite)
    assert found.steps
    _print_mounts(found)
    table = study_table(found.steps).drop(columns="Toggles (1/s)")
    print_rows([["Surfaces", *table.columns[1:]], *table.to_numpy()])
    print(textwrap.fill(study_note(found.steps), 100))
    found.save(path, scenario)
    note(f"Saved {path}, and its picture {path.with_suffix('.png')}.")
    note(f"For whole runs against none: rissim compare {shlex.quote(str(path))} --against-none")


def _print_mounts(found: "Placement") -> None:
    scenario = found.scenario
    mounts = found.mounts
    numbers = range(len(mounts.cells)) if scenario.ris.use == "all" else mounts.numbers
    rows: list[list[object]] = [["Surface", "x (m)", "y (m)", "Facing (deg)", "Cell"]]
    for number, (x_m, y_m), facing_deg, cell in zip(
        numbers, mounts.places_m, mounts.facing_deg, mounts.cells, strict=True
    ):
        rows.append(
            [number, f"{x_m:.1f}", f"{y_m:.1f}", round((facing_deg + 180) % 360 - 180), cell]
        )
    print_rows(row[: 4 + (scenario.cell_count > 1)] for row in rows)
    print()


def break_even(
    scenario: options.ScenarioName = "default",
    *,
    key: Annotated[str, Option(help="A key that holds a number, as in ris.controller_power_w.")],
    low: Annotated[float, Option(help="The least value to try.")],
    high: Annotated[float, Option(help="The most.")],
    controller: options.ControllerName = None,
    seeds: options.Seeds = 5,
    settings: options.Settings = None,
    warmup_s: options.Warmup = 0.0,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the value of a key at which surfaces stop paying, against a site with none."""
    from rissim.analysis.canvas import save
    from rissim.planning import gain_curve
    from rissim.planning.break_even import break_even as find
    from rissim.results.outputs import check_writable, write_or_rescue
    from rissim.results.spreadsheet import write_frame

    folder = out or options.new_folder("break-even", Path(scenario).stem)
    table = folder / "break-even.csv"
    picture = folder / "break-even.png"
    check_writable([table, picture], overwrite)
    with reserved_stdout():
        mention_compiling()
        found = find(
            *(scenario, key, low, high, controller, seeds),
            overrides=options.overrides_of(settings),
            warmup_s=warmup_s,
            jobs=jobs,
            scheduler=scheduler,
            progress=True,
        )
    print_rows(gain_curve.rows(found))
    print(textwrap.fill(str(found), 100))

    def write(into: Path) -> None:
        write_frame(into / table.name, found.curve)
        save(gain_curve.figure(found), into / picture.name)

    write_or_rescue(folder, write)
    note(f"Saved in {folder}: {table.name} and {picture.name}.")
