"""Cells that are on, starting up or off, as the scenario's policy asks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rissim.control.cells.by_load import ByLoad
from rissim.control.cells.network_state import NetworkState
from rissim.errors import ControllerError, InputError
from rissim.model.arrays import Array, check_shape, frozen, numbers
from rissim.model.clock import slots_spanning
from rissim.scenario import Scenario
from rissim.scenario.context import Context
from rissim.scenario.plugins import build, close_quietly, load_object


class Switching:
    """All cells start on. Those that are `on` and have started up are `available`."""

    def __init__(
        self, scenario: Scenario, always_on: Array, log: Callable[[str, str], None]
    ) -> None:
        network = scenario.network
        self._scenario = scenario
        self._always_on = always_on
        self._log = log
        self._name = f"network.policy {network.policy!r}"
        self._policy = None
        if network.policy != "always-on":
            found = ByLoad if network.policy == "by-load" else load_object(network.policy)
            self._policy = build(found, network.options, self._name, "cells_on")
            if not callable(getattr(self._policy, "cells_on", None)):
                raise InputError(f"{self._name} has no cells_on(state) method")
        self._wake_slots = slots_spanning(network.wake_s, scenario.time.slot_s)
        self.on = self.available = frozen(np.ones(scenario.cell_count, bool))
        self._ready_slot = np.zeros(scenario.cell_count, int)

    @property
    def has_policy(self) -> bool:
        return self._policy is not None

    def reset(self) -> None:
        if hasattr(self._policy, "reset"):
            self._call("reset", Context(self._scenario, self._scenario.seed), "")

    def update(self, slot: int, state: Callable[[], NetworkState]) -> None:
        if self._policy is None:
            return
        given = self._call("cells_on", state(), f", slot {slot}")
        try:
            on = numbers("cells_on", given, bool)
            check_shape("cells_on", on, cells=len(self.on))
        except InputError as error:
            raise ControllerError(f"{self._name}, slot {slot}: {error}") from None
        on = frozen(on | self._always_on)
        for cell in np.flatnonzero(on != self.on):
            self._ready_slot[cell] = slot + self._wake_slots
            self._log("cell_on" if on[cell] else "cell_off", str(cell))
        self.on = on
        self.available = on & (slot >= self._ready_slot)

    def close(self) -> None:
        close_quietly(self._policy, self._name)

    def _call(self, method: str, argument: Any, when: str) -> Any:
        try:
            return getattr(self._policy, method)(argument)
        except (Exception, SystemExit) as error:
            words = f"{self._name}{when}: {method} raised {type(error).__name__}: {error}"
            raise ControllerError(words) from error
