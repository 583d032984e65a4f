"""The operator's question: which option gives the required service for the least energy?"""

import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rissim.cli import options
from rissim.cli.terminal import mention_compiling, note, print_rows, reserved_stdout
from rissim.errors import InputError


def rank(
    scenarios: Annotated[
        list[str],
        Argument(
            metavar="[NAME=]SCENARIO...",
            help="The options: names from `rissim scenarios`, or TOML files. The first is the "
            "baseline.",
        ),
    ],
    target: options.Target = None,
    tune: options.Tune = None,
    seeds: Annotated[int, Option(help="To confirm on. The tuning uses half as many others.")] = 10,
    controller: options.ControllerName = None,
    settings: options.Settings = None,
    price_per_kwh: Annotated[float | None, Option(help="Of electricity, in any currency.")] = None,
    warmup_s: Annotated[
        float | None, Option(help="Seconds to leave out of each run. Default: a fifth.")
    ] = None,
    jobs: options.Jobs = -1,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Tune options to the same service, and rank them by kWh a year. The same --out resumes."""
    from rissim.planning.service import ranking, report, wording

    named = _by_name(scenarios)
    folder = out or options.new_folder("rank", next(iter(named)))
    with reserved_stdout():
        mention_compiling()
        try:
            found = ranking.rank(
                named,
                options.limits_of(target),
                options.variations_of(tune, "--tune"),
                seeds,
                controller=controller,
                overrides=options.overrides_of(settings),
                price_per_kwh=price_per_kwh,
                warmup_s=warmup_s,
                jobs=jobs,
                scheduler=scheduler,
                out=folder,
                overwrite=overwrite,
                progress=True,
            )
        except KeyboardInterrupt:
            note(f"Interrupted. To resume, give the same command with --out {folder}")
            raise
    table = wording.option_table(found._found)
    print_rows([list(table), *table.to_numpy()])
    for words in (wording.method(found._found), found.conclusion):
        print()
        print_rows([line] for line in textwrap.wrap(words, 100))
    note(f"Saved in {folder}: {', '.join(report.FILES)}.")


def _by_name(arguments: list[str]) -> dict[str, str]:
    named = {}
    for argument in arguments:
        name, _, source = argument.partition("=")
        if not source or Path(argument).exists():  # a path may hold "="
            name, source = Path(argument).stem, argument
        if name in named:
            raise InputError(f"two options are called {name!r}. Name them, as in before={source}")
        named[name] = source
    return named
