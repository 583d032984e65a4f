"""The built-in controllers, each a choice of on-off policy and slot solver."""

from typing import Any, ClassVar

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.parameters import tunable
from rissim.control.peak_interference import at_peak_interference
from rissim.control.pipeline import COMMON_PARAMETERS, Pipeline
from rissim.control.scheduling import DEFAULT
from rissim.control.scheduling.virtual_queues import ObjectiveParameters
from rissim.control.sleep.cell_dtx import IdleSlot
from rissim.control.slot_solvers import SlotSolver, StagedSolver
from rissim.control.surfaces.hysteresis import HysteresisOnOff, HysteresisParameters
from rissim.control.surfaces.on_off import FixedOnOff, OnOffPolicy
from rissim.control.training.sounding import Sounder
from rissim.control.training.trainer import Trainer, TrainingParameters
from rissim.errors import InputError
from rissim.model import Decision


class Adaptive(Pipeline):
    """Maximises long-run bits per joule, and switches a surface only when that pays."""

    @tunable(*COMMON_PARAMETERS, HysteresisParameters, TrainingParameters)
    def __init__(
        self, scheduler: Any = DEFAULT, trust_estimates: bool = False, **parameters: Any
    ) -> None:
        penalty = ObjectiveParameters.among(parameters).bit_penalty
        on_off = HysteresisOnOff(HysteresisParameters.among(parameters), penalty)
        super().__init__(on_off, SlotSolver(), scheduler, trust_estimates, parameters)
        self._training = TrainingParameters.among(parameters)
        # The last slot with training, its plan on surrogate channels, and its final decision.
        self._trained: tuple[int, Decision, Decision] | None = None

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._trainer: Trainer | None = None
        self._trained = None

    def train(self, observation: Observation, sound: Sounder) -> None:
        """Make the whole decision here, because the users to sound are those who are scheduled."""
        if not self._is_reset:
            raise InputError("train needs reset(context) first")
        if self._trainer is None:
            self._trainer = Trainer(self._training, self.context, sound._pilots)
        expected = at_peak_interference(observation, is_whitened=False)
        surrogate = self._trainer.surrogate_observation(expected, self._on_off.wanted)
        self._has_real_channels = False
        plan = super().decide(surrogate)
        self._has_real_channels = True
        decision = plan
        if self._trained and plan is self._trained[1] and not self._trainer.is_outdated(surrogate):
            decision = self._trained[2]
        elif not isinstance(self._plan, IdleSlot):
            decision = self._trainer.serve(self._task, plan, sound, surrogate)
        self._trained = observation.slot, plan, decision

    def decide(self, observation: Observation) -> Decision:
        if self._trained and self._trained[0] == observation.slot:
            return self._trained[2]
        return super().decide(observation)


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
