"""Commands for one run, and for folders of results."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from rissim.cli import options
from rissim.cli.terminal import mention_compiling, note, print_rows, reserved_stdout
from rissim.errors import ControllerError
from rissim.progress import progress_bar


def run(
    scenario: options.ScenarioName = "default",
    controller: options.ControllerName = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: Annotated[bool, Option("--json", help="Print only the summary, as JSON.")] = False,
    threads: Annotated[int, Option(help="The most cells of a network to solve at once.")] = 1,
) -> None:
    """Run a scenario; print its summary, and save its log and a picture."""
    from rissim.solvers.joint.precompile import second_core

    with second_core() as finish_compiling, reserved_stdout():
        # These load while the other core compiles.
        from rissim.analysis.canvas import save
        from rissim.analysis.plots import plot_overview
        from rissim.control.registry import BUILT_IN
        from rissim.engine.setup import resolve
        from rissim.engine.simulation import Simulation
        from rissim.results.formatting import run_lines
        from rissim.results.summary import json_ready

        overrides = options.overrides_of(settings)
        chosen = resolve(scenario, controller, seed, overrides)
        name = chosen.controller.name.rpartition(":")[2]
        folder = out or options.new_folder(chosen.name, name, f"seed{chosen.seed}")
        simulation = Simulation(
            scenario,
            controller,
            seed,
            out=folder,
            overwrite=overwrite,
            overrides=overrides,
            threads=threads,
        )
        try:
            with simulation:
                mention_compiling()
                if chosen.controller.name in BUILT_IN:  # a user's own may need no solver
                    finish_compiling()
                with progress_bar("Slots") as update:
                    update(0, total := chosen.slot_count)
                    while not simulation.done:
                        update(simulation.step().slot + 1, total)
        except (KeyboardInterrupt, ControllerError, OSError):
            note(f"Stopped early. The slots so far are in {folder}, marked incomplete.")
            raise
    result = simulation.result(lazy=True)
    if as_json:
        print(json.dumps(json_ready(result.summary()), indent=1))
    else:
        print_rows(
            [
                ("Run", f"{chosen.name}, {name}, seed {chosen.seed}"),
                *run_lines(result._summary(), chosen, result.batches),
            ]
        )
    save(plot_overview(result), folder / "overview.png")
    note(f"Saved in {folder}. Open {folder / 'overview.png'} for the picture.")


def report(
    folder: options.Folder,
    out: Annotated[Path | None, Option(metavar="FILE", help="Default: report.html in it.")] = None,
) -> None:
    """Write one self-contained HTML page for a run, comparison or sweep."""
    from rissim import analysis

    print(analysis.report(folder, out))


def export(
    folder: options.Folder,
    to: Annotated[
        str, Option(metavar="FORMAT", help="Tables: csv or mat. Figures: pdf, svg or png.")
    ] = "csv",
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: export/ in it.")] = None,
) -> None:
    """Write the tables for a spreadsheet or MATLAB, or figures for a paper."""
    from rissim import analysis

    print(*analysis.export(folder, to, out), sep="\n")
