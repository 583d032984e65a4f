"""Completes a choice made elsewhere: by a learning agent, or in another process."""

from typing import Any

import numpy as np

from rissim.control.pipeline import Pipeline
from rissim.control.scheduling import DEFAULT
from rissim.control.slot_solvers import StagedSolver
from rissim.control.surfaces.on_off import FixedOnOff
from rissim.model.arrays import Array


class Directed(Pipeline):
    """Keeps the surfaces as `direct` last set them, and optimises what it did not set.

    In a cell with no users, the surfaces are switched off.
    """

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
        """Note that a slot was decided elsewhere, so that the last decision is not reused."""
        self._is_outdated = True
