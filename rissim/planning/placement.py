"""Choose where surfaces, repeaters or small cells go: a static search, and then paired runs."""

import numbers
import warnings
from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rissim.analysis.series import default_warmup_s
from rissim.control.registry import find_controller
from rissim.engine.setup import check_runnable, resolve
from rissim.errors import InputError, ScenarioWarning, did_you_mean, whole_number
from rissim.model.arrays import Array
from rissim.planning import placed_files
from rissim.planning.crowd import excerpts, sample_crowd
from rissim.planning.mounts import Mounts
from rissim.planning.remedies import Panels, Request, SmallCells
from rissim.planning.search import Search
from rissim.planning.service.findings import saving_kwh
from rissim.planning.service.options import Option
from rissim.planning.service.target import Target, check_target, read_target, target_words
from rissim.planning.service.tuning import Tuner
from rissim.planning.service.wording import service_words
from rissim.planning.trials import (
    MOST_SEEDS,
    Trials,
    as_study,
    metric_rows,
    open_trials,
)
from rissim.planning.user_worth import demand_bps
from rissim.progress import Progress
from rissim.results.caveats import load_period_s, period_fraction
from rissim.results.folder import PathLike
from rissim.results.outputs import write_or_rescue
from rissim.results.study import Study
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.unused_keys import warn_of_unused_keys

MOST_PLACED = 64
_AIMS = ("efficiency", "coverage")
_CANDIDATES = ("auto", "grid", "walls", "listed")
KINDS = {"surface": "Surface", "repeater": "Repeater", "small-cell": "Small cell"}
_FINALISTS = 4
_MOST_STEPS = 6
_SLOTS = 50
_SAMPLED_USERS = 2000
_SAMPLED_USERS_A_CELL = 200


class Placement(NamedTuple):
    scenario: Scenario
    noun: str
    mounts: Mounts  # in the order of what each adds
    steps: Study | None  # with none, and then more and more of them, on seeds of its own
    candidates_m: Array
    users_m: Array

    def save(self, out: Path, source: ScenarioLike) -> None:
        assert self.steps
        parts = source, self.scenario, self.steps, self.candidates_m, self.users_m, self.noun
        write_or_rescue(out.parent, lambda folder: placed_files.write(folder / out.name, *parts))


def place(
    scenario: ScenarioLike,
    count: int,
    *,
    aim: str = "efficiency",
    candidates: str = "auto",
    kind: str = "surface",
    radio: str = "earth-pico",
    target: Mapping[str, float] | None = None,
    controller: Any = None,
    seeds: int = 32,
    duration_s: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Scenario:
    """The scenario with `count` surfaces, placed and turned for its own users.

    On a grid or on walls it sets `ris.positions_m`; among listed surfaces, `ris.use`. Small cells
    are added to `network.cells`. Each list starts with the one that adds most.

    Args:
        scenario: As for `simulate`.
        count: How many surfaces, in all cells together.
        aim: "efficiency", or "coverage" for the least outage or dropped traffic.
        candidates: "grid", "walls", or the scenario's own "listed" surfaces. "auto" takes those of
            a map or a source of yours, or `ris.positions_m` if it has more than `count`. Otherwise
            it takes the walls of `area.buildings`, or else a grid.
        kind: "surface", for the hardware of [ris]; "repeater"; or "small-cell".
        radio: The small cells' radio. They are omnidirectional, at `ris.height_m`.
        target: As for `rank`. With it, the finalist that needs the least kWh to meet it is kept.
        controller: For the confirming runs, as for `simulate`.
        seeds: How many short runs each finalist gets.
        duration_s: Their length. Default: 50 slots.
        overrides: As for `load_scenario`.
        jobs: As for `sweep`, as are `scheduler` and `progress`.
        out: A TOML file to write. A picture goes beside it, with what each further surface adds.
            If writing fails after the runs, it warns, and still returns the scenario.
        overwrite: Replace those two files.
    """
    request = Request(count, aim, candidates, kind, radio, target)
    options = controller, seeds, duration_s, overrides or {}
    with open_trials(controller, jobs, scheduler, progress) as trials:
        found = plan(trials, scenario, request, *options, out, overwrite)
    if out is not None:
        try:
            found.save(Path(out), scenario)
        except OSError as error:  # raising would lose the scenario that is returned
            warnings.warn(f"{error.filename or out}: {error.strerror or error}", stacklevel=2)
    return found.scenario


def plan(
    trials: Trials,
    source: ScenarioLike,
    request: Request,
    controller: Any,
    seeds: int,
    duration_s: float | None,
    overrides: Mapping[str, Any],
    out: PathLike | None,
    overwrite: bool,
) -> Placement:
    given = resolve(source, controller if isinstance(controller, str) else None, None, overrides)
    whole_number("count", request.count, 1, MOST_PLACED)
    seeds = whole_number("seeds", seeds, 2, MOST_SEEDS)
    _check(given, request)
    target = () if request.target is None else read_target(request.target)
    check_target(target, given)
    find_controller(given.controller.name)  # before the search, which takes a while
    remedy = SmallCells(given, request) if request.kind == "small-cell" else Panels(given, request)
    scenario = remedy.scenario
    if out is not None:
        placed_files.check_free(Path(out), source, overwrite)
    runs = _Runs(trials, controller, seeds, _length_s(scenario, duration_s))
    warn_of_unused_keys([scenario], overrides.keys() - remedy.read_keys)

    crowd = sample_crowd(scenario, max(_SAMPLED_USERS, _SAMPLED_USERS_A_CELL * scenario.cell_count))
    ground = remedy.ground(crowd)
    finalists = Search(remedy.score(crowd), ground).best(request.count, _FINALISTS)
    installed = [remedy.installed(ground, one) for one in finalists]
    sizes = np.unique(np.linspace(0, request.count, 1 + _MOST_STEPS).round().astype(int)).tolist()
    trials.expected = seeds * (
        len(installed) * (len(installed) > 1) + len(sizes) * (out is not None)
    )
    if target:
        best = _thriftiest(runs, installed, target)
        trials.expected = trials.done + seeds * len(sizes) * (out is not None)
    else:
        best = _confirmed(runs, installed, _metric(scenario, request.aim))
    placed = installed[best]
    mounts = finalists[best]
    noun = KINDS[request.kind]
    found = Placement(placed, noun, mounts, None, ground.mounts.places_m, crowd.places_m)
    if out is None:
        return found
    sides = {size: remedy.first_few(placed, mounts, size) for size in sizes}
    return found._replace(steps=runs.study(sides, "steps"))


class _Runs(NamedTuple):
    trials: Trials
    controller: Any
    seeds: int
    length_s: float

    def study(self, sides: Mapping[int, Scenario], stage: str) -> Study:
        """Every side on the same excerpts."""
        controller = None if isinstance(self.controller, str) else self.controller
        scenarios = [resolve(one, controller) for one in sides.values()]
        check_runnable(last := scenarios[-1])
        settings = excerpts(last, self.seeds, self.length_s, stage)
        runs = [[load_scenario(one, excerpt) for excerpt in settings] for one in scenarios]
        entries = self.trials.run(runs, default_warmup_s(runs[0][0]))
        if self.length_s < last.time.duration_s:  # the excerpts sample the whole run's load
            fraction = period_fraction(last.time.duration_s, load_period_s(last))
            for entry in chain.from_iterable(entries):
                entry["summary"]["load_period_fraction"] = fraction
        return as_study(last, dict(zip(sides, entries, strict=True)))


def _confirmed(runs: _Runs, finalists: list[Scenario], metric: str) -> int:
    """The static favourite stands, unless another leads it by over a standard error."""
    if len(finalists) == 1:
        return 0
    study = runs.study(dict(enumerate(finalists)), "finalists")
    if metric == "outage_fraction":
        for caveat in study._outage_caveats():
            warnings.warn(caveat, ScenarioWarning, stacklevel=4)
    rows = metric_rows(study, metric)
    lead = rows.difference * (1 if metric == "energy_efficiency_bpj" else -1)
    error = (rows.difference_high - rows.difference_low) / 4
    return int((lead - error).fillna(0).argmax())


def _thriftiest(runs: _Runs, finalists: list[Scenario], target: Target) -> int:
    """The same, by kWh at the target. If the favourite misses that, the best of the others."""
    controller = None if isinstance(runs.controller, str) else runs.controller
    short = {"time.duration_s": runs.length_s}
    scenarios = [resolve(one, controller, None, short) for one in finalists]
    options = [Option(one, controller, {}, target) for one in scenarios]
    tuned = Tuner(runs.trials, target, scenarios, runs.seeds, None).tune(options)
    years = [one.year for one in tuned]
    best = min(range(len(years)), key=lambda number: years[number].order)
    if not years[best].meets_target:
        warnings.warn(
            f"No placement that was tried gives {target_words(target)}. The one that is kept "
            f"comes nearest, with {service_words(years[best])}.",
            ScenarioWarning,
            stacklevel=4,
        )
    if not years[0].meets_target:
        return best
    lead = saving_kwh(years[best], years[0]).interval()
    return best if lead.estimate > (lead.high - lead.low) / 4 else 0


def _metric(scenario: Scenario, aim: str) -> str:
    missed = "drop_fraction" if scenario.traffic.has_queues else "outage_fraction"
    return "energy_efficiency_bpj" if aim == "efficiency" else missed


def _check(scenario: Scenario, request: Request) -> None:
    for name, known in (("aim", _AIMS), ("candidates", _CANDIDATES), ("kind", tuple(KINDS))):
        if (value := getattr(request, name)) not in known:
            raise InputError(f"{name}: unknown {value!r:.60}. {did_you_mean(str(value), known)}")
    if scenario.channel.model == "file":
        raise InputError(
            "channel.model: a channel file has no places to choose from. Compare its surfaces "
            "with a sweep over ris.use."
        )
    if scenario.relay.enabled:
        raise InputError('relay.enabled: relays cannot be placed; use ris.kind = "repeater"')
    if scenario.traffic.has_queues and not scenario.traffic.rate_bps:
        raise InputError("traffic.rate_bps: is 0, so there is no traffic to place surfaces for")
    if request.aim == "coverage" and not demand_bps(scenario):
        raise InputError("users.min_rate_bps: is 0, so everyone is covered; set the rate to cover")


def _length_s(scenario: Scenario, duration_s: Any) -> float:
    slot_s = scenario.time.slot_s
    if duration_s is None:
        return _SLOTS * slot_s
    if not (isinstance(duration_s, numbers.Real) and slot_s <= float(duration_s) <= 1e9):
        raise InputError(
            f"duration_s must be at least a slot, {slot_s:g} s, not {duration_s!r:.60}"
        )
    return float(duration_s)
