"""The built-in controllers. The baselines are each a choice of on-off policy and slot solver."""

from typing import Any, ClassVar

import numpy as np

from rissim.control.adaptive import Adaptive as Adaptive
from rissim.control.parameters import tunable
from rissim.control.pipeline import COMMON_PARAMETERS, Pipeline
from rissim.control.scheduling import DEFAULT
from rissim.control.slot_solvers import SlotSolver, StagedSolver
from rissim.control.surfaces.on_off import FixedOnOff, OnOffPolicy
from rissim.errors import InputError


class Joint(Pipeline):
    """The most efficient surfaces, phases and beams for each slot, ignoring the past."""

    _on: ClassVar[bool | None] = None  # the state of every surface; None: the solver's choice

    @tunable(*COMMON_PARAMETERS)
    def __init__(
        self, scheduler: Any = DEFAULT, trust_estimates: bool = False, **parameters: Any
    ) -> None:
        on_off = OnOffPolicy() if self._on is None else FixedOnOff(self._on)
        super().__init__(on_off, self._slot_solver(), scheduler, trust_estimates, parameters)

    def _slot_solver(self) -> SlotSolver:
        return SlotSolver()


class AllOn(Joint):
    """Every surface on while anyone is present; phases and beams optimised."""

    _on = True


class NoRis(Joint):
    """Every surface off; beams optimised."""

    _on = False


class RandomPhase(AllOn):
    """Every surface on with random phases; beams optimised."""

    def _slot_solver(self) -> SlotSolver:
        return StagedSolver(phases="random")


class Exhaustive(Joint):
    """Optimises phases and beams for every on-off vector, and keeps the best."""

    def _slot_solver(self) -> SlotSolver:
        return SlotSolver(exhaustive=True)


class Paper(Pipeline):
    """Yang et al.: Algorithm 3 for one user, Algorithm 5 for more."""

    @tunable(*COMMON_PARAMETERS)
    def __init__(
        self,
        penalty: float | None = None,
        starts: int = 1,
        scheduler: Any = DEFAULT,
        **parameters: Any,
    ) -> None:
        if penalty is not None and not (isinstance(penalty, int | float) and 0 <= penalty < np.inf):
            raise InputError(f"controller.options.penalty must be at least 0, not {penalty!r}")
        if not isinstance(starts, int) or starts < 1:
            raise InputError(f"controller.options.starts must be 1 or more, not {starts!r}")
        solver = StagedSolver("paper", "paper", "paper", penalty=penalty, starts=starts)
        super().__init__(
            OnOffPolicy(), solver, scheduler, trust_estimates=True, parameters=parameters
        )
