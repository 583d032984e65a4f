"""What `place` can install: for each kind, where to look, its score, and the new scenario."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rissim.errors import InputError
from rissim.planning.crowd import Crowd
from rissim.planning.grounds import Ground, ListedSites, OpenGround, Walls
from rissim.planning.link_budgets import DrawnBudgets, SourcedBudgets
from rissim.planning.mounts import Mounts
from rissim.planning.small_cells import SmallCellScore, as_seen_by_small_cells, with_small_cells
from rissim.planning.static_score import StaticScore
from rissim.scenario import Scenario, load_scenario

_REPEATER_ANTENNAS = 16  # an assumption, for a scenario whose `ris.elements` are a surface's


class Request(NamedTuple):
    """The arguments of `place` that say what to find."""

    count: int  # type: ignore[assignment]
    aim: str
    candidates: str
    kind: str
    radio: str
    target: Mapping[str, float] | None = None


class Panels:
    """Surfaces or repeaters, which take the place of the scenario's own."""

    read_keys = frozenset({"ris.use"})

    def __init__(self, given: Scenario, request: Request) -> None:
        keys: dict[str, Any] = {"ris.use": "all"}
        if request.kind == "repeater" and set(np.ravel(given.ris.kind)) != {"repeater"}:
            keys |= {"ris.kind": "repeater", "ris.elements": _REPEATER_ANTENNAS}
            keys |= {"ris.states": (), "ris.phase_bits": 0}
        self.scenario = load_scenario(given, keys)
        self._request = request
        self._is_listed = _is_listed(self.scenario, request.candidates, request.count)
        if not self.scenario.ris.count:  # its hardware then counts, though it has none yet
            self.read_keys |= {f"ris.{name}" for name in type(given.ris).model_fields}

    def ground(self, crowd: Crowd) -> Ground:
        if self._is_listed:
            return ListedSites(self.scenario)
        return _free_ground(self.scenario, self._request.candidates, crowd, needs_sight=True)

    def score(self, crowd: Crowd) -> StaticScore:
        scenario = self.scenario
        kind = DrawnBudgets if scenario.channel.is_statistical else SourcedBudgets
        budgets = kind(scenario, crowd.places_m)
        return StaticScore(scenario, budgets, crowd.mean_users, self._request.aim)

    def installed(self, ground: Ground, mounts: Mounts) -> Scenario:
        return load_scenario(self.scenario, ground.overrides(mounts))

    def first_few(self, placed: Scenario, mounts: Mounts, count: int) -> Scenario:
        numbers = mounts.numbers[:count] if self._is_listed else np.arange(count)
        return load_scenario(placed, {"ris.use": numbers})


class SmallCells:
    """They are added to the scenario, which keeps its surfaces."""

    read_keys = frozenset({"ris.height_m"})

    def __init__(self, given: Scenario, request: Request) -> None:
        if request.candidates == "listed":
            raise InputError('candidates: small cells go on a "grid" or on "walls"')
        self.scenario = given
        self._request = request
        self._seen = as_seen_by_small_cells(given)

    def ground(self, crowd: Crowd) -> Ground:
        return _free_ground(self._seen, self._request.candidates, crowd, needs_sight=False)

    def score(self, crowd: Crowd) -> SmallCellScore:
        budgets = DrawnBudgets(self._seen, crowd.places_m)
        return SmallCellScore(self.scenario, budgets, self._request.radio, self._request.aim)

    def installed(self, ground: Ground, mounts: Mounts) -> Scenario:
        return with_small_cells(self.scenario, mounts.places_m, self._request.radio)

    def first_few(self, placed: Scenario, mounts: Mounts, count: int) -> Scenario:
        return with_small_cells(self.scenario, mounts.places_m[:count], self._request.radio)


def _free_ground(scenario: Scenario, candidates: str, crowd: Crowd, needs_sight: bool) -> Ground:
    if candidates == "walls" or (candidates == "auto" and scenario._has_buildings):
        return Walls(scenario, needs_sight)
    return OpenGround(scenario, crowd.places_m)


def _is_listed(scenario: Scenario, candidates: str, count: int) -> bool:
    has_list = not scenario.channel.is_statistical or len(scenario.ris.positions_m) > count
    is_listed = has_list if candidates == "auto" else candidates == "listed"
    if is_listed and count > scenario.surface_count:
        raise InputError(
            f"count: is {count}, but the scenario lists only {scenario.surface_count} surfaces"
        )
    return is_listed
