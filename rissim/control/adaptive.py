"""`adaptive`, the default controller. docs/adaptive.md describes it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rissim.control.cells.network_state import NetworkState
from rissim.control.coordination import Advice, InterferencePrices
from rissim.control.interface import Context, Observation
from rissim.control.parameters import tunable
from rissim.control.pipeline import COMMON_PARAMETERS, Pipeline
from rissim.control.scheduling import DEFAULT
from rissim.control.scheduling.virtual_queues import ObjectiveParameters
from rissim.control.sleep.cell_dtx import IdleSlot
from rissim.control.slot_solvers import SlotSolver, SlotTask
from rissim.control.surfaces.hysteresis import HysteresisOnOff, HysteresisParameters
from rissim.control.time_reuse import ReusePlanner
from rissim.control.training.sounding import Sounder, WholeBand
from rissim.control.training.trainer import Trainer, TrainingParameters
from rissim.errors import InputError, own_copy
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen, marked
from rissim.model.records import with_fields


class Adaptive:
    """Maximises the network's long-run bits per joule, and toggles only when that pays."""

    _trains_cells_apart = True

    @tunable(*COMMON_PARAMETERS, HysteresisParameters, TrainingParameters)
    def __init__(
        self, scheduler: Any = DEFAULT, trust_estimates: bool = False, **parameters: Any
    ) -> None:
        self._scheduler = scheduler
        self._miss_penalty = ObjectiveParameters.among(parameters).miss_penalty
        self._new_cell = partial(
            _AdaptiveCell, trust_estimates=trust_estimates, parameters=parameters
        )
        self._cells = [self._new_cell(scheduler)]

    def reset(self, context: Context) -> None:
        """Forget any earlier run; `context` describes the next."""
        contexts = context.cells or (context,)
        need = "each cell needs its own scheduler"
        self._cells[1:] = [self._new_cell(own_copy(self._scheduler, need)) for _ in contexts[1:]]
        for cell, own in zip(self._cells, contexts, strict=True):
            cell.reset(own)
        self._map_cells = context._map_cells
        self._prices = InterferencePrices(len(contexts))
        if context.cells and context.scenario:
            self._reuse = ReusePlanner(context.scenario, self._miss_penalty)

    def train(self, observation: Observation, sound: Sounder) -> None:
        """Sound one cell's users, and make its decision."""
        self._cell(observation).train(observation, sound)

    def decide(self, observation: Observation) -> Decision:
        """What one cell does in the slot that `observation` describes."""
        return self._cell(observation).decide(observation)

    def decide_network(
        self, observations: Mapping[int, Observation], state: NetworkState
    ) -> dict[int, Decision]:
        """Each cell decides for itself, at the prices that follow from the earlier slots."""
        made = self._map_cells(lambda cell: self.decide(observations[cell]), list(observations))
        decisions = dict(zip(observations, made, strict=True))
        self._prices.update(observations, decisions, state)
        totals = np.array([cell._recent_totals() for cell in self._cells])
        totals *= marked(state.cell, len(totals))[:, None]
        others = (totals.sum(axis=0) - totals).tolist()
        own_shares = self._prices.own_shares
        self._reuse.update(state, own_shares)
        for number, cell in enumerate(self._cells):
            other_bits, other_joules = others[number]
            cell.advice = Advice(other_bits, other_joules, float(own_shares[number]))
            cell.turn = self._reuse.turns[number]
        return decisions

    def _cell(self, observation: Observation) -> "_AdaptiveCell":
        return self._cells[observation.cell if len(self._cells) > 1 else 0]


class _AdaptiveCell(Pipeline):
    def __init__(self, scheduler: Any, trust_estimates: bool, parameters: dict[str, Any]) -> None:
        penalty = ObjectiveParameters.among(parameters).bit_penalty
        on_off = HysteresisOnOff(HysteresisParameters.among(parameters), penalty)
        super().__init__(on_off, SlotSolver(), scheduler, trust_estimates, parameters)
        self._training = TrainingParameters.among(parameters)
        self._trainer: Trainer | None = None
        # The last slot with training, its plan on surrogate channels, and its final decision.
        self._trained: tuple[int, Decision, Decision] | None = None
        self._is_planning = False  # whether the channels in hand are surrogates

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._trainer = None
        self._trained = None

    def train(self, observation: Observation, sound: Sounder) -> None:
        """Make the whole decision here, because the users to sound are those who are scheduled."""
        if not self._is_reset:
            raise InputError("train needs reset(context) first")
        if self._trainer is None:
            self._trainer = Trainer(self._training, self.context, sound._pilots)
        surrogate = self._expected(observation, is_whitened=False)
        wanted = self._on_off.wanted
        if wanted is None or np.count_nonzero(observation.backlog_bits):
            surrogate = self._trainer.surrogate_observation(surrogate, wanted)
        self._is_planning = True
        plan = self._decide(surrogate)
        decision = plan
        if self._trained and plan is self._trained[1] and not self._trainer.is_outdated(surrogate):
            decision = self._trained[2]
        elif not isinstance(self._plan, IdleSlot):
            decision = self._trainer.serve(self._task, plan.on, WholeBand(sound), surrogate)
        self._trained = observation.slot, plan, decision

    def decide(self, observation: Observation) -> Decision:
        if self._trained and self._trained[0] == observation.slot:
            return self._trained[2]
        self._is_planning = False
        return super().decide(observation)

    def _solve(self, task: SlotTask) -> Decision:
        """A plan on surrogate channels holds only the surfaces. Its beams follow the pilots."""
        if not self._is_planning:
            return super()._solve(task)
        self._task = self._posed(task)
        on = self._on_off.select(self._task, self._solver)
        return with_fields(Decision.idle(task.problem), on=frozen(on.copy()))

    def _foreseen(self, problem: Problem, decision: Decision) -> tuple[Array, float]:
        is_plan = self._trained and decision is self._trained[1]
        if not (self._trainer and is_plan) or isinstance(self._plan, IdleSlot):
            return super()._foreseen(problem, decision)
        served_bps, power_w = super()._foreseen(*self._trainer.last_served)
        rates_bps = np.zeros(problem.user_count)
        rates_bps[self._task.users] = served_bps
        return rates_bps, power_w
