"""A run's controller: reset, asked and closed, with its faults put into words."""

import inspect
import time
from typing import Any

from rissim.control.interface import Context
from rissim.errors import ControllerError, InputError, own_copy
from rissim.scenario.plugins import close_quietly


class Driver:
    """`names_cells` says whether a fault should name its cell, as there are several."""

    def __init__(self, controller: Any, name: str, names_cells: bool) -> None:
        self.controller = controller
        self.name = name
        self.trains = has_train(controller)
        self._names_cells = names_cells

    def reset(self, context: Context) -> None:
        try:
            if hasattr(self.controller, "reset"):
                self.controller.reset(context)
        except (InputError, ControllerError):
            raise
        except (Exception, SystemExit) as error:
            raise ControllerError(f"controller {self.name!r}, reset: {error!r}") from error

    def call(self, method: str, slot: int, cell: int | None, *arguments: Any) -> tuple[Any, float]:
        """What the controller returns, unchecked, and the seconds that it took."""
        started_s = time.perf_counter()
        try:
            return getattr(self.controller, method)(*arguments), time.perf_counter() - started_s
        except (ControllerError, InputError) as error:
            raise self.fault(slot, cell, str(error)) from error
        except (Exception, SystemExit) as error:
            words = f"{method} raised {type(error).__name__}: {error}"
            raise self.fault(slot, cell, words) from error

    def fault(self, slot: int, cell: int | None, words: str) -> ControllerError:
        where = f"cell {cell}, " if self._names_cells and cell is not None else ""
        return ControllerError(f"controller {self.name!r}, {where}slot {slot}: {words}")

    def close(self) -> None:
        close_quietly(self.controller, f"controller {self.name!r}")


def has_train(controller: Any) -> bool:
    """A `train` that cannot take (observation, sound) is something else, such as PyTorch's."""
    try:
        inspect.signature(controller.train).bind(None, None)
    except (AttributeError, TypeError, ValueError):
        return False
    return True


def copied(controller: Any, name: str) -> Any:
    return own_copy(controller, f"controller {name!r}: each cell needs its own")
