"""A run's controller: reset, asked and closed, with its faults put into words."""

import time
from dataclasses import replace
from typing import Any

from rissim.control.interface import Context, Observation
from rissim.control.registry import controller_name
from rissim.engine.setup import controller_for
from rissim.errors import ControllerError, InputError
from rissim.scenario import Scenario
from rissim.scenario.plugins import close_quietly


class Driver:
    def __init__(self, scenario: Scenario, controller: Any) -> None:
        self.name = controller_name(controller or scenario.controller.name)
        self._scenario, self._controller = scenario, controller_for(scenario, controller)
        self._last_slot = -1

    def reset(self) -> None:
        try:
            if hasattr(self._controller, "reset"):
                self._controller.reset(Context(self._scenario, self._scenario.seed))
        except (InputError, ControllerError):
            raise
        except (Exception, SystemExit) as error:
            raise ControllerError(f"controller {self.name!r}, reset: {error!r}") from error

    def ask(self, seen: Observation) -> tuple[Any, float]:
        """What the controller returns, unchecked, and the seconds that it took."""
        if seen.slot != self._last_slot + 1:  # it has missed slots that were stepped from outside
            seen = replace(seen, changed=True)
        self._last_slot, started_s = seen.slot, time.perf_counter()
        try:
            return self._controller.decide(seen), time.perf_counter() - started_s
        except (ControllerError, InputError) as error:
            raise self.fault(seen.slot, str(error)) from error
        except (Exception, SystemExit) as error:
            raise self.fault(seen.slot, f"decide raised {type(error).__name__}: {error}") from error

    def fault(self, slot: int, words: str) -> ControllerError:
        return ControllerError(f"controller {self.name!r}, slot {slot}: {words}")

    def close(self) -> None:
        close_quietly(self._controller, f"controller {self.name!r}")
