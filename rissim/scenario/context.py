"""The context passed to a controller's or channel source's `reset` before a run."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rissim.model.streams import stream
from rissim.scenario.schema import Scenario


@dataclass(frozen=True, eq=False)
class Context:
    """What stays fixed through a run; `reset(context)` receives it.

    Attributes:
        scenario: The run's settings. None for a single slot, as in `solve`.
        seed: The run's seed.
        cell: In a network, the cell that this instance is for. `scenario` and `seed` are then that
            cell's own, with its station at (0, 0).
        cells: For a controller with `decide_network`: each cell's own context. Otherwise empty.
    """

    scenario: Scenario | None = None
    seed: int = 0
    cell: int = 0
    cells: tuple["Context", ...] = ()
    _map_cells: Callable[..., Iterable[Any]] = field(default=map, repr=False)  # on any threads

    @cached_property
    def rng(self) -> np.random.Generator:
        """A random stream of your own, which nothing else draws from."""
        return stream(self.seed, "controller")


class SourceContext(Context):
    """A channel source's context. Its own random stream keeps channels the same for every
    controller.
    """

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "channel source")
