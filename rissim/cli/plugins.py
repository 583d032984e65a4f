"""Commands for plug-ins and co-simulation, and for listing scenarios and controllers."""

import inspect
import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rissim.cli import options
from rissim.cli.terminal import mention_compiling, note, print_rows, reserved_stdout
from rissim.errors import InputError


def check(
    controller: Annotated[str, Argument(help="A name, or file.py:Class.")],
    scenario: Annotated[
        str | None, Option(help="Take the cell from this scenario. Default: a small one.")
    ] = None,
    settings: options.Settings = None,
) -> None:
    """Try a controller on the usual hard cases, and explain each failure."""
    from rissim.engine.setup import resolve
    from rissim.experiments.check import SMALL_CELL, check_controller

    with reserved_stdout():
        overrides = ({} if scenario else SMALL_CELL) | options.overrides_of(settings)
        chosen = resolve(scenario or "default", controller, None, overrides)
        mention_compiling()
        report = check_controller(chosen.controller.name, chosen)
    print(report)
    raise typer.Exit(0 if report.passed else 1)


def serve(
    scenario: options.ScenarioName = "default",
    controller: options.ControllerName = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also keep a run folder.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Let another simulator drive a run, over standard input and output."""
    from rissim.cosim import server
    from rissim.engine.setup import resolve

    with reserved_stdout() as replies:
        overrides = options.overrides_of(settings)
        for key in overrides.keys() & server.EMPTY_WORLD.keys():
            raise InputError(f"{key}: cannot be set; the client brings the users and their traffic")
        chosen = resolve(scenario, controller, seed, overrides | server.EMPTY_WORLD)
        if "time.duration_s" not in overrides:
            chosen = server.endless(chosen)
        mention_compiling()
        server.serve(chosen, sys.stdin.buffer, replies, out, overwrite)


def ns3(
    folder: Annotated[Path, Argument(help="Where to write it, such as ns-3's contrib/rissim.")],
    overwrite: Annotated[bool, Option("--overwrite", help="Replace files that differ.")] = False,
) -> None:
    """Write out the ns-3 module."""
    from rissim.cosim.ns3 import write_module

    write_module(folder, overwrite)
    source = shlex.quote(str(folder))
    build = shlex.quote(str(folder / "build"))
    note(f"To build it: cmake -S {source} -B {build} && cmake --build {build} -j")
    print(folder)


def scenarios(
    name: Annotated[str | None, Argument(help="Print this one in full, as TOML.")] = None,
) -> None:
    """List the built-in scenarios."""
    from rissim.scenario import load_scenario
    from rissim.scenario.loading import built_in_descriptions

    if name:
        print(load_scenario(name).to_toml(), end="")
    else:
        print_rows(built_in_descriptions().items())


def controllers() -> None:
    """List the controllers, built in and installed."""
    from rissim.control.registry import registered
    from rissim.scenario.plugins import load_object

    def about(reference: str) -> str:
        try:
            return (inspect.getdoc(load_object(reference)) or "").partition("\n")[0]
        except InputError as error:
            return f"({error})"

    print_rows((name, about(reference)) for name, reference in registered().items())
