"""A run's controller: reset, asked and closed, with its faults put into words."""

import copy
import inspect
import time
from dataclasses import replace
from typing import Any

from rissim.control.interface import Context, Observation
from rissim.control.registry import controller_name
from rissim.control.training.sounding import Sounder
from rissim.engine.setup import controller_for
from rissim.errors import ControllerError, InputError
from rissim.scenario import Scenario
from rissim.scenario.plugins import close_quietly


class Driver:
    """`scenario` is the cell's own. `cell` is None unless there are several."""

    def __init__(self, scenario: Scenario, controller: Any, cell: int | None = None) -> None:
        self.name = controller_name(controller or scenario.controller.name)
        self._cell = cell
        self._scenario = scenario
        self._controller = controller_for(scenario, controller)
        if cell and self._controller is controller:
            self._controller = _copied(controller, self.name)
        self.last_decision: Any = None
        self._last_slot = -1
        self._train_s = 0.0
        self.trains = has_train(self._controller)

    @property
    def controller(self) -> Any:
        return self._controller

    def reset(self) -> None:
        try:
            if hasattr(self._controller, "reset"):
                self._controller.reset(
                    Context(self._scenario, self._scenario.seed, self._cell or 0)
                )
        except (InputError, ControllerError):
            raise
        except (Exception, SystemExit) as error:
            raise ControllerError(f"controller {self.name!r}, reset: {error!r}") from error

    def train(self, seen: Observation, sound: Sounder) -> None:
        self._train_s = self._call("train", self._caught_up(seen), sound)[1]

    def ask(self, seen: Observation) -> tuple[Any, float]:
        """What the controller returns, unchecked, and the seconds that it took."""
        decision, decide_s = self._call("decide", self._caught_up(seen))
        self._last_slot = seen.slot
        decide_s = decide_s + self._train_s
        self._train_s = 0.0
        return decision, decide_s

    def _caught_up(self, seen: Observation) -> Observation:
        """It may have missed slots that were stepped from outside."""
        return seen if seen.slot == self._last_slot + 1 else replace(seen, changed=True)

    def _call(self, method: str, seen: Observation, *more: Any) -> tuple[Any, float]:
        started_s = time.perf_counter()
        try:
            return getattr(self._controller, method)(seen, *more), time.perf_counter() - started_s
        except (ControllerError, InputError) as error:
            raise self.fault(seen.slot, str(error)) from error
        except (Exception, SystemExit) as error:
            words = f"{method} raised {type(error).__name__}: {error}"
            raise self.fault(seen.slot, words) from error

    def fault(self, slot: int, words: str) -> ControllerError:
        where = f"slot {slot}" if self._cell is None else f"cell {self._cell}, slot {slot}"
        return ControllerError(f"controller {self.name!r}, {where}: {words}")

    def close(self) -> None:
        close_quietly(self._controller, f"controller {self.name!r}")


def has_train(controller: Any) -> bool:
    """A `train` that cannot take (observation, sound) is something else, such as PyTorch's."""
    try:
        inspect.signature(controller.train).bind(None, None)
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def _copied(controller: Any, name: str) -> Any:
    try:
        return copy.deepcopy(controller)
    except Exception as error:
        raise InputError(
            f"controller {name!r}: each cell needs its own, and this one cannot be copied "
            f"({error}). Give its class."
        ) from error
