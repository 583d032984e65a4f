"""The command-line application: its commands, logging, error messages and exit codes."""

import logging
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from rissim.cli import planning, plugins, ranking, runs, sites, studies
from rissim.cli.terminal import note
from rissim.errors import ControllerError, InputError, user_frame
from rissim.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(runs.run, studies.compare, studies.sweep, runs.report, runs.export, studies.paper),
    *(ranking.rank, planning.place, planning.break_even, sites.show, sites.coverage, sites.trace),
    *(plugins.check, plugins.serve, plugins.ns3),
    *(plugins.scenarios, plugins.controllers),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rissim {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Simulate a downlink with distributed reconfigurable surfaces. Start with: rissim run"""


def main() -> None:
    """Exits with 2 for bad input, 1 for any other failure, and 130 when interrupted."""
    warnings.showwarning = _show_warning
    logging.getLogger("rissim").addHandler(_Notes())
    logging.getLogger("rissim").setLevel(logging.INFO)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a run's log is closed
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="rissim")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
    except ControllerError as error:
        note(f"Error: {error}{user_frame(error)}")
        sys.exit(1)
    except OSError as error:
        place = (
            f"{os.fsdecode(error.filename)}: "
            if isinstance(error.filename, str | bytes | os.PathLike)
            else ""
        )
        note(f"Error: {place}{error.strerror or error}")
        sys.exit(
            2
            if isinstance(
                error, PermissionError | NotADirectoryError | FileExistsError | IsADirectoryError
            )
            else 1
        )


class _Notes(logging.Handler):
    """Logs each message once, although every point of a sweep may read the same file."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # Messages about one `file` may differ between runs, so deduplicate by its path.
        about = os.path.realpath(record.file) if hasattr(record, "file") else text
        if about not in self._said:
            self._said.add(about)
            note(text)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"Warning: {message}")
