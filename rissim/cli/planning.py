"""Commands for the planner: where to put surfaces, and whether they pay."""

import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from rissim.cli import options
from rissim.cli.terminal import mention_compiling, note, print_rows, reserved_stdout

if TYPE_CHECKING:
    from rissim.planning.placement import Placement


def place(
    scenario: options.ScenarioName = "default",
    count: Annotated[int, Option(help="How many, in all cells together.")] = 3,
    aim: Annotated[str, Option(help="efficiency, or coverage.")] = "efficiency",
    candidates: Annotated[
        str,
        Option(
            help="grid; walls; or listed, for the scenario's own. auto: those of a map, or "
            "ris.positions_m if it has more than --count, or the walls of any buildings."
        ),
    ] = "auto",
    kind: Annotated[str, Option(help="surface, repeater or small-cell.")] = "surface",
    radio: Annotated[str, Option(help="The small cells' radio.")] = "earth-pico",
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
    target: options.Target = None,
) -> None:
    """Choose places for surfaces, repeaters or small cells, and show what each one adds."""
    from rissim.planning.placement import plan
    from rissim.planning.remedies import Request
    from rissim.planning.trials import open_trials
    from rissim.results.formatting import study_note, study_table

    path = out or Path(f"{options.file_stem(Path(scenario).stem, 'placed')}.toml")
    request = Request(count, aim, candidates, kind, radio, options.limits_of(target) or None)
    chosen = controller, seeds, duration_s, options.overrides_of(settings)
    with reserved_stdout(), open_trials(controller, jobs, scheduler, True) as trials:
        mention_compiling()
        found = plan(trials, scenario, request, *chosen, path, overwrite)
    assert found.steps
    _print_mounts(found)
    table = study_table(found.steps).drop(columns="Toggles (1/s)")
    print_rows([[f"{found.noun}s", *table.columns[1:]], *table.to_numpy()])
    print(textwrap.fill(study_note(found.steps), 100))
    found.save(path, scenario)
    note(f"Saved {path}, and its picture {path.with_suffix('.png')}.")
    limits = [f"--target={one}" for one in target or ["METRIC=LIMIT"]]
    words = ["rissim", "rank", scenario, str(path), *limits]
    note(f"For the saving at equal service: {shlex.join(words)}")
    if kind != "small-cell":
        note(f"For whole runs against none: rissim compare {shlex.quote(str(path))} --against-none")


def _print_mounts(found: "Placement") -> None:
    from rissim.io.geography import unproject_deg
    from rissim.scenario.sites import origin_deg, station_table

    scenario = found.scenario
    mounts = found.mounts
    names = [row.name for row in station_table(scenario).rows]
    numbers = range(len(mounts.cells)) if scenario.ris.use == "all" else mounts.numbers
    is_cell = found.noun == "Small cell"
    columns: dict[str, list[Any]] = {
        found.noun: names[-len(mounts.cells) :] if is_cell else list(numbers),
        "x (m)": [f"{x_m:.1f}" for x_m in mounts.places_m[:, 0]],
        "y (m)": [f"{y_m:.1f}" for y_m in mounts.places_m[:, 1]],
    }
    if origin := origin_deg(scenario):
        lon_deg, lat_deg = unproject_deg(mounts.places_m, origin).T
        columns["Latitude"] = [f"{one:.6f}" for one in lat_deg]
        columns["Longitude"] = [f"{one:.6f}" for one in lon_deg]
    if not is_cell:
        columns["Facing (deg)"] = [round((one + 180) % 360 - 180) for one in mounts.facing_deg]
    if scenario.cell_count > 1 and not is_cell:
        columns["Cell"] = [names[cell] for cell in mounts.cells]
    print_rows([list(columns), *zip(*columns.values(), strict=True)])
    print()


def break_even(
    scenario: options.ScenarioName = "default",
    *,
    key: Annotated[str, Option(help="A key that holds a number, as in ris.controller_power_w.")],
    low: Annotated[float, Option(help="The least value to try.")],
    high: Annotated[float, Option(help="The most.")],
    target: options.Target = None,
    tune: options.Tune = None,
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
            target=options.limits_of(target) or None,
            tune=options.variations_of(tune, "--tune"),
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
