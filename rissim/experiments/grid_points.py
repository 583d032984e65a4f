"""Expand a sweep's arguments into a plan, with a validated scenario for each grid point."""

import json
import math
import numbers
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rissim.analysis.series import check_warmup
from rissim.control.registry import controller_name, find_controller
from rissim.engine.setup import OPTIONS, check_runnable, resolve, warn_of_standby_power
from rissim.errors import InputError
from rissim.results.study import StudyPlan
from rissim.results.study_statistics import label
from rissim.scenario import Scenario, ScenarioLike
from rissim.scenario.assignments import MOST_POINTS, parse_controller
from rissim.scenario.plugins import takes_option
from rissim.scenario.unused_keys import warn_of_unused_keys

MOST_RUNS = 100_000
_WHOLE_THINGS = ("scenario", "controller", "controller.name")


class GridPoint(NamedTuple):
    scenario: Scenario
    controller: Any  # an object, or None for the scenario's


def make_plan(
    kind: str,
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    seeds: int | Iterable[int],
    controller: Any,
    overrides: Mapping[str, Any],
    warmup_s: float,
) -> tuple[StudyPlan, list[GridPoint]]:
    """Build the plan and its grid points. Raises `InputError` if any point's settings are wrong."""
    if isinstance(vary, Mapping) and isinstance(controller, list | tuple | Mapping):
        vary = _with_controllers(vary, controller)
        controller = None
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("a sweep needs a key to vary, as in ris.count=4,8")
    if "seed" in vary:
        raise InputError("seed cannot be varied; give the number of seeds, or a list of them")
    for key in vary.keys() & overrides.keys():
        raise InputError(f"{key}: is both set and varied")
    choices = {key: _choices(key, values) for key, values in vary.items()}
    shape = [len(values) for values in choices.values()]
    if math.prod(shape) > MOST_POINTS:
        raise InputError(f"the grid has {math.prod(shape):,} points; the limit is {MOST_POINTS:,}")

    points = []
    for place in np.ndindex(*shape):
        chosen = {key: choices[key][at][1] for key, at in zip(choices, place, strict=True)}
        settings = _applicable_options({**overrides, **chosen}, choices)
        points.append(_point(scenario, controller, settings))
        slot_s = points[-1].scenario.time.slot_s
        check_warmup(warmup_s, (points[-1].scenario.slot_count - 1) * slot_s)
    listed = seed_list(seeds, points[0].scenario, MOST_RUNS // len(points))
    warn_of_unused_keys([point.scenario for point in points], [*vary, *overrides])
    warn_of_standby_power(point.scenario for point in points)
    labels = {key: [name for name, _ in values] for key, values in choices.items()}
    return StudyPlan(kind, labels, listed, float(warmup_s), {}), points


def _with_controllers(vary: Mapping[str, Any], controllers: Any) -> dict[str, Any]:
    for key in vary.keys() & {"controller", "controller.name"}:
        raise InputError(f"{key}: is varied, so it cannot also be given on its own")
    return {**vary, "controller": controllers}


def _choices(key: str, values: Iterable[Any]) -> list[tuple[Any, Any]]:
    """(label, value) pairs for a varied key. A mapping supplies its own labels."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: needs a list of values, not {values!r}")
    if isinstance(values, Mapping):
        pairs = [(str(name), value) for name, value in values.items()]
    else:
        pairs = [(_name(key, value), value) for value in values]
    names = [label(name) for name, _ in pairs]
    if not names:
        raise InputError(f"{key}: has no values")
    if len(set(names)) < len(names):
        twice = next(name for at, name in enumerate(names) if name in names[:at])
        raise InputError(f"{key}: {twice!r} is given twice")
    return pairs


def _name(key: str, value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.name
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and key in ("controller", "controller.name"):
        return parse_controller(value).label
    if key in _WHOLE_THINGS:
        return controller_name(value)
    as_json = json.dumps(
        value, default=lambda v: v.tolist() if hasattr(v, "tolist") else controller_name(v)
    )
    return json.loads(as_json)


def _applicable_options(
    settings: dict[str, Any], choices: dict[str, list[tuple[Any, Any]]]
) -> dict[str, Any]:
    """Drop the swept options that this point's controller does not accept, or sets itself."""
    if "controller" not in choices:
        return settings

    def takes(controller: Any, key: str) -> bool:
        name = key.removeprefix(f"{OPTIONS}.")
        own: dict[str, Any] = {}
        if isinstance(controller, str):
            _, controller, own = parse_controller(controller)
        return name not in own and takes_option(find_controller(controller), name)

    return {
        key: value
        for key, value in settings.items()
        if not key.startswith(f"{OPTIONS}.")
        or takes(settings["controller"], key)
        or not any(takes(other, key) for _, other in choices["controller"])
    }


def _point(scenario: ScenarioLike, controller: Any, settings: dict[str, Any]) -> GridPoint:
    scenario = settings.pop("scenario", scenario)
    for key in ("controller", "controller.name"):
        controller = settings.pop(key, controller)
    resolved = resolve(scenario, controller, None, settings)
    check_runnable(resolved)
    return GridPoint(resolved, None if isinstance(controller, str) else controller)


def seed_list(seeds: int | Iterable[int], scenario: Scenario, most: int) -> list[int]:
    if not isinstance(seeds, Iterable):
        if not isinstance(seeds, numbers.Integral) or not 1 <= seeds <= most:
            raise InputError(f"seeds must be from 1 to {most:,} for this grid, not {seeds!r}")
        seeds = range(scenario.seed, scenario.seed + seeds)
    listed = list(seeds)
    if not all(isinstance(seed, numbers.Integral) and 0 <= int(seed) < 2**63 for seed in listed):
        raise InputError("seeds must be whole numbers from 0 to 2^63 - 1")
    if not 1 <= len(set(listed)) == len(listed) <= most:
        raise InputError(f"seeds must list from 1 to {most:,} different numbers")
    return [int(seed) for seed in listed]
