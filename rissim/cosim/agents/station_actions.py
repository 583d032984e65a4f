"""An agent's optional actions on its base station: power, RF chains and sleep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from rissim.control.directed import StationChoice
from rissim.errors import InputError, did_you_mean
from rissim.model.arrays import Array, numbers
from rissim.scenario.sections import AWAKE, WAKING, BaseStation

_NAMES = ("power", "chains", "sleep")  # in the order of a flat action
_SEND = 0
_SILENT = 1  # the sleep states follow


def checked_names(names: Any, stations: Sequence[BaseStation]) -> tuple[str, ...]:
    """The `station_actions` argument, in the order of a flat action."""
    if not isinstance(names, list | tuple):
        raise InputError(f'station_actions must be a list such as ["sleep"], not {names!r:.60}')
    for name in (str(name)[:40] for name in names if name not in _NAMES):
        raise InputError(f"station_actions: unknown action {name!r}. {did_you_mean(name, _NAMES)}")
    if "chains" in names and not any(bs._can_mute for bs in stations):
        raise InputError('station_actions: "chains" needs bs.muting = true, and no analogue beams')
    return tuple(name for name in _NAMES if name in names)


class StationActions:
    """One cell's.

    Attributes:
        spaces: By name, in the order of a flat action. A cell that cannot mute has no "chains".
        states: What the station can be in.
    """

    def __init__(self, bs: BaseStation, names: Sequence[str]) -> None:
        self._sleep_states = [state.name for state in bs.sleep_states]
        self.states = [AWAKE, WAKING, *self._sleep_states]
        known: dict[str, spaces.Space[Any]] = {
            "power": spaces.Box(0, 1, (1,)),
            "chains": spaces.Discrete(bs.antennas, start=1),
            "sleep": spaces.Discrete(_SILENT + 1 + len(self._sleep_states)),
        }
        self.spaces = {name: known[name] for name in names if name != "chains" or bs._can_mute}

    def decode(self, action: Mapping[str, Any]) -> StationChoice:
        values = {name: _within(name, action[name], space) for name, space in self.spaces.items()}
        choice = StationChoice(power_share=values.get("power", 1.0))
        if "chains" in values:
            choice = choice._replace(chains=int(values["chains"]))
        if "sleep" in values:
            level = int(values["sleep"])
            state = self._sleep_states[level - _SILENT - 1] if level > _SILENT else None
            choice = choice._replace(may_send=level == _SEND, sleep=state)
        return choice

    def decode_flat(self, values: Array) -> StationChoice:
        """Each number runs from -1 to 1. The options of a discrete action get equal parts."""
        shares = (values.clip(-1, 1) + 1) / 2
        action = {}
        for (name, space), share in zip(self.spaces.items(), shares, strict=True):
            action[name] = share
            if isinstance(space, spaces.Discrete):
                action[name] = space.start + min(int(share * space.n), int(space.n) - 1)
        return self.decode(action)


def _within(name: str, value: Any, space: spaces.Space[Any]) -> float:
    given = numbers(name, value, float)
    number = given.item() if given.size == 1 else np.nan
    if isinstance(space, spaces.Discrete):
        least = int(space.start)
        most = least + int(space.n) - 1
        if not (number.is_integer() and least <= number <= most):
            words = f"one whole number from {least} to {most}"
            raise InputError(f"{name} must be {words}, not {value!r:.60}")
    elif not 0 <= number <= 1:
        raise InputError(f"{name} must be one number from 0 to 1, not {value!r:.60}")
    return number
