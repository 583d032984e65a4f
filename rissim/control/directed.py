"""Completes a choice made elsewhere: by a learning agent, or in another process."""

from typing import Any

import numpy as np

from rissim.control.pipeline import Pipeline
from rissim.control.scheduling import DEFAULT
from rissim.control.slot_solvers import StagedSolver
from rissim.control.surfaces.on_off import FixedOnOff
from rissim.model.arrays import Array


class Directed(Pipeline):
    """Holds the surfaces as last told, and optimises the rest. They go off in an empty cell."""

    def __init__(self, scheduler: Any = DEFAULT, trust_estimates: bool = False) -> None:
        self._fixed = FixedOnOff(False)
        self._stages = StagedSolver()
        self._phases: Any = None
        super().__init__(self._fixed, self._stages, scheduler, trust_estimates, {})

    def direct(self, on: Array, phases: Any = None) -> None:
        if not (np.array_equal(on, self._fixed.on) and np.array_equal(phases, self._phases)):
            self._fixed.on = on
            self._phases = phases
            self._is_outdated = True
            self._stages.phases = "joint" if phases is None else lambda *_: phases

    def skip(self) -> None:
        """A slot was decided without us, so the last decision may not do for the next."""
        self._is_outdated = True
