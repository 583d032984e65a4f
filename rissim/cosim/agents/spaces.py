"""One cell's observation and action spaces, and the way to and from them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from rissim.control.directed import StationChoice
from rissim.control.interface import Observation
from rissim.cosim.agents.station_actions import StationActions
from rissim.cosim.protocol import flat_numbers
from rissim.errors import InputError, did_you_mean
from rissim.model.arrays import Array, numbers
from rissim.model.units import to_db
from rissim.scenario import Scenario

_ACTIONS = ("on-off", "on-off-phases", "on-off-phases-flat")
_MOST_DB = 200.0
_MOST_SCALE_DB = 400.0  # a channel's gain can be far below any SNR


class Choice(NamedTuple):
    on: Array
    phases_rad: Array | None
    station: StationChoice = StationChoice()


class CellSpaces:
    """`scenario` is the cell's own. With no surfaces, it has no action and no entry for them."""

    def __init__(
        self,
        scenario: Scenario,
        action: str,
        max_users: int,
        among_others: bool,
        station_actions: Sequence[str],
        channel_scales: bool,
    ) -> None:
        if action not in _ACTIONS:
            raise InputError(f"unknown action {action!r}. {did_you_mean(str(action), _ACTIONS)}")
        self._with_phases = action != "on-off"
        self._is_flat = action == "on-off-phases-flat"
        if channel_scales and not self._with_phases:
            raise InputError(
                'channel_scales: with action="on-off" the agent sees no channels. '
                'Use "on-off-phases" or "on-off-phases-flat"'
            )
        self._station = StationActions(scenario.bs, station_actions)
        self._max_users, self._surfaces = users, surfaces = max_users, scenario.ris.count
        self._elements = elements = int(scenario.ris_elements.sum())
        entries: dict[str, spaces.Space[Any]] = {
            "mask": spaces.MultiBinary(users),
            "positions_m": _box(1e8, users, 2),
            "backlog_bits": spaces.Box(0, 1e18, (users,)),
            "direct_snr_db": _box(_MOST_DB, users),
        }
        if among_others:
            entries["noise_rise_db"] = spaces.Box(0, _MOST_DB, (users,))
            entries["cell_on"] = spaces.MultiBinary(1)
        if surfaces:
            entries["ris_snr_db"] = _box(_MOST_DB, users, surfaces)
            entries["ris_on"] = spaces.MultiBinary(surfaces)
            entries["ris_ready"] = spaces.MultiBinary(surfaces)
        if self._with_phases:
            entries["direct"] = _box(1, users, scenario.bs.antennas, 2)
        if self._with_phases and surfaces:
            entries["bs_ris"] = _box(1, elements, scenario.bs.antennas, 2)
            entries["ris_user"] = _box(1, users, elements, 2)
        if channel_scales:
            for name in entries.keys() & {"direct", "bs_ris", "ris_user"}:
                entries[f"{name}_scale_db"] = _box(_MOST_SCALE_DB, 1)
        if "sleep" in station_actions:
            entries["bs_state"] = spaces.MultiBinary(len(self._station.states))
        self.observation, self.action = spaces.Dict(entries), self._action_space()

    def _action_space(self) -> spaces.Space[Any]:
        station = self._station.spaces
        if not (self._surfaces or station):
            return spaces.Discrete(1)
        if self._is_flat:
            return _box(1, self._surfaces + self._elements + len(station))
        parts: dict[str, spaces.Space[Any]] = {}
        if self._surfaces:
            parts["on"] = spaces.MultiBinary(self._surfaces)
        if self._surfaces and self._with_phases:
            parts["phases"] = _box(1, self._elements)
        if not (station or self._with_phases):
            return parts["on"]
        return spaces.Dict([*parts.items(), *station.items()])

    def decode(self, action: Any) -> Choice:
        station = self._station
        if not station.spaces:
            return Choice(*self._decode_surfaces(action))
        if isinstance(self.action, spaces.Dict):
            if not (isinstance(action, Mapping) and action.keys() == self.action.keys()):
                raise InputError(f"the action must be a dict with the keys {list(self.action)}")
            rest = {name: action[name] for name in action if name not in station.spaces}
            of_surfaces = rest if self._with_phases else rest.get("on")
            return Choice(*self._decode_surfaces(of_surfaces), station.decode(action))
        size = self._surfaces + self._elements
        values = _vector("the action", action, size + len(station.spaces))
        return Choice(*self._decode_surfaces(values[:size]), station.decode_flat(values[size:]))

    def _decode_surfaces(self, action: Any) -> tuple[Array, Array | None]:
        surfaces = self._surfaces
        elements = self._elements
        if not surfaces:
            return np.zeros(0, bool), None
        if not self._with_phases:
            return _bits("the action", action, surfaces), None
        if isinstance(action, Mapping) and not self._is_flat:
            if action.keys() != {"on", "phases"}:
                raise InputError('the action must be a dict with "on" and "phases"')
            phases = _vector("phases", action["phases"], elements)
            return _bits("on", action["on"], surfaces), np.pi * phases
        on, phases = np.split(_vector("the action", action, surfaces + elements), [surfaces])
        if self._is_flat:
            return on > 0, np.pi * phases
        # Gymnasium flattens the Dict's bits to a Box from 0 to 1.
        if on.min() < 0 or on.max() > 1:
            raise InputError(
                f"the first {surfaces} numbers of a flattened action must be from 0 to 1. "
                'For numbers from -1 to 1, use action="on-off-phases-flat"'
            )
        return on > 0.5, np.pi * phases

    def encode(self, seen: Observation, is_on: bool) -> dict[str, Array]:
        problem = seen.problem
        shown = slice(self._max_users)
        direct = problem.direct[shown]
        ris_user = problem.ris_user[shown]
        per_gain = problem.max_power_w / problem.noise_w
        paths = abs(ris_user) * np.linalg.norm(problem.bs_ris, axis=1)
        aligned = np.add.reduceat(paths, problem.elements.cumsum() - problem.elements, axis=1)
        values = {
            "mask": np.ones(len(direct)),
            "positions_m": seen.positions_m[shown].clip(-1e8, 1e8),
            "backlog_bits": np.nan_to_num(seen.backlog_bits[shown], posinf=0).clip(0, 1e18),
            "direct_snr_db": _db(per_gain * (abs(direct) ** 2).sum(axis=1)),
            "noise_rise_db": _db(1 + seen.interference_w[shown] / problem.noise_w),
            "cell_on": np.array([is_on]),
            "ris_snr_db": _db(per_gain * aligned**2),
            "ris_on": seen.ris_on,
            "ris_ready": problem.ready,
            "bs_state": np.array([state == seen.bs_state for state in self._station.states]),
        }
        if self._with_phases:
            channels = {"direct": direct, "bs_ris": problem.bs_ris, "ris_user": ris_user}
            for name, channel in channels.items():
                largest = abs(channel).max(initial=1e-300)
                scaled = channel / largest
                scale_db = 20 * np.log10([largest])
                values[f"{name}_scale_db"] = scale_db.clip(-_MOST_SCALE_DB, _MOST_SCALE_DB)
                values[name] = np.stack([scaled.real, scaled.imag], axis=-1)
        encoded = {}
        for name, space in self.observation.items():
            encoded[name] = np.zeros(space.shape or (), space.dtype)
            encoded[name][: len(values[name])] = values[name]
        return encoded


def _db(ratio: Array) -> Array:
    return to_db(ratio).clip(-_MOST_DB, _MOST_DB)


def _vector(name: str, value: Any, size: int) -> Array:
    return flat_numbers(name, numbers(name, value, float).tolist(), size)


def _bits(name: str, value: Any, size: int) -> Array:
    return numbers(name, _vector(name, value, size), bool)


def _box(bound: float, *shape: int) -> spaces.Box:
    return spaces.Box(-bound, bound, shape)
