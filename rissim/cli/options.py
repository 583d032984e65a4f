"""Arguments and options that several commands share."""

import itertools
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rissim.errors import InputError

ScenarioName = Annotated[
    str, Argument(help="A name from `rissim scenarios`, a TOML file, or a run folder to repeat.")
]
ControllerName = Annotated[
    str | None,
    Option(
        help="A name from `rissim controllers`, or file.py:Class; options follow in "
        "brackets, as in adaptive(margin=0.01). Default: the scenario's."
    ),
]
Seed = Annotated[int | None, Option(help="Default: the scenario's, which is 0 unless set.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, as in time.duration_s=10."),
]
Out = Annotated[Path | None, Option(metavar="DIR", help="Default: a new folder under runs/.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the results already in --out.")]
Folder = Annotated[Path, Argument(help="The folder of a run, a comparison or a sweep.")]
Seeds = Annotated[int, Option(help="How many seeds, counting up from the scenario's.")]
Jobs = Annotated[int, Option(help="Processes to run at once; -1 for one a core.")]
Warmup = Annotated[float, Option(help="Seconds to leave out at the start of each run.")]
TimeLimit = Annotated[float | None, Option(help="A run that takes longer is stopped, and fails.")]
KeepRuns = Annotated[bool, Option("--keep-runs", help="Keep each run's tables, in tables/.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
]
Target = Annotated[
    list[str] | None,
    Option(
        metavar="METRIC=LIMIT",
        help="The service to give: drop_fraction, outage_fraction, delay_p95_s, upt_mean_bps or "
        "upt_p5_bps. It may be repeated.",
    ),
]
Tune = Annotated[
    list[str] | None,
    Option(metavar="KEY=V1,V2", help="A key that may be tuned to the target, with its values."),
]


def limits_of(target: list[str] | None) -> dict[str, Any]:
    limits = overrides_of(target)
    if len(limits) < len(target or ()):
        raise InputError("--target: a metric is given twice")
    return limits


def variations_of(texts: list[str] | None, flag: str) -> dict[str, list[Any]]:
    from rissim.scenario.assignments import parse_variation

    varied: dict[str, list[Any]] = {}
    for key, values in map(parse_variation, texts or []):
        if varied.setdefault(key, values) is not values:
            raise InputError(f"{key}: is varied twice; list all its values in one {flag}")
    return varied


def overrides_of(settings: list[str] | None) -> dict[str, Any]:
    from rissim.scenario.assignments import parse_setting

    return dict(map(parse_setting, settings or []))


def file_stem(*words: object) -> str:
    return "-".join(re.sub(r"[^\w.-]+", "_", str(word))[:40].strip("._") for word in words)


def new_folder(*words: object) -> Path:
    """A path under runs/ that does not exist yet."""
    stem = file_stem(*words)
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(path for name in names if not (path := Path("runs", name)).exists())
