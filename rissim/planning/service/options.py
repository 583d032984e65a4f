"""An option to rank: its scenario, and the settings that its tuning may try."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from rissim.control.registry import find_controller, main_method
from rissim.engine.setup import OPTIONS, check_runnable, resolve
from rissim.errors import InputError
from rissim.mobility.steady import has_steady_state, steady_loads
from rissim.planning.service.target import Target, check_target
from rissim.scenario import Scenario
from rissim.scenario.plugins import takes_option
from rissim.scenario.unused_keys import unused_keys

PRICE = f"{OPTIONS}.miss_penalty"
MOST_COMBINATIONS = 200
_CONTROLLER = ("controller", "controller.name")
# Tuning these would save energy by asking for less service.
_DEMAND = (
    "traffic.",
    "load.",
    "users.min_rate_bps",
    "users.initial",
    "users.arrival_rate_hz",
    "users.mean_stay_s",
    "time.duration_s",
    "seed",
)
# Settings of software, between which an operator could alternate from day to day.
_SOFTWARE = ("controller", "network.options", "network.policy", "users.rate_window_s")

Grid = dict[str, list[Any]]


def read_tune(tune: Any, controller: Any, overrides: Mapping[str, Any]) -> Grid:
    if not isinstance(tune, Mapping):
        raise InputError("tune must give each key's values, as in bs.max_power_dbm=30,40")
    grid = {}
    for key, values in tune.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: needs a list of values to tune over, not {values!r:.60}")
        grid[key] = list(itertools.islice(values, MOST_COMBINATIONS + 1))
        if not grid[key]:
            raise InputError(f"{key}: has no values")
        if key in overrides or (key in _CONTROLLER and controller is not None):
            raise InputError(f"{key}: is both set and tuned")
        if str(key).startswith(_DEMAND):
            raise InputError(f"{key}: cannot be tuned, as every option must face the same demand")
        if key in _CONTROLLER and not all(isinstance(value, str) for value in grid[key]):
            raise InputError(f'{key}: tune over names, such as "adaptive" or "file.py:Class"')
    if math.prod(map(len, grid.values())) > MOST_COMBINATIONS:
        raise InputError(f"tune: the limit is {MOST_COMBINATIONS} combinations of values")
    return grid


def hardware(settings: Mapping[str, Any]) -> str:
    """Equal for settings that differ only in software."""
    return repr({key: value for key, value in settings.items() if not key.startswith(_SOFTWARE)})


class Option:
    """A scenario that is resolved, but for the tuned keys.

    Attributes:
        combinations: The values to try. A key that has no effect here is left out.
        loads: The steady loads that make up its year.
    """

    def __init__(self, scenario: Scenario, controller: Any, grid: Grid, target: Target) -> None:
        self.scenario = scenario
        self._controller = controller
        if not has_steady_state(scenario):
            raise InputError(
                "users.mean_stay_s: users arrive and never leave, so no load is steady"
            )
        if "users.rate_window_s" in grid and scenario.users.min_rate_bps:
            raise InputError(
                "users.rate_window_s: cannot be tuned, as it is a part of the users' minimum rate"
            )
        self.loads = steady_loads(scenario)
        self.combinations: list[dict[str, Any]] = []
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            tuned = self.with_settings(settings)
            check_runnable(tuned)
            check_target(target, tuned)
            unused = tuple(f"{key}." for key in unused_keys(tuned))
            used = {key: one for key, one in settings.items() if not f"{key}.".startswith(unused)}
            if repr(used) not in map(repr, self.combinations):
                self.combinations.append(used)

    def with_settings(self, settings: Mapping[str, Any]) -> Scenario:
        name = next((settings[key] for key in _CONTROLLER if key in settings), None)
        keys = {key: value for key, value in settings.items() if key not in _CONTROLLER}
        return resolve(self.scenario, name, None, keys)

    def has_free_price(self, settings: Mapping[str, Any]) -> bool:
        """Whether its controller has a price of service that the user has not set."""
        choice = self.with_settings(settings).controller
        is_named = self._controller is None or isinstance(self._controller, str)
        found = find_controller(choice.name if is_named else self._controller)
        takes_price = takes_option(found, "miss_penalty", main_method(found))
        return takes_price and "miss_penalty" not in choice.options
