"""A controller composed of a sleep policy, a scheduler, an on-off policy and a slot solver."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from rissim.control.cell_dtx import CellDtx, DtxParameters, Rest
from rissim.control.interface import Context, Observation
from rissim.control.on_off import OnOffPolicy
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation
from rissim.control.scheduling.efficient import Efficient, SchedulerParameters
from rissim.control.scheduling.registry import make_scheduler
from rissim.control.slot_solvers import SlotSolver, SlotTask
from rissim.errors import InputError
from rissim.model import Decision, Problem
from rissim.solvers.robust import conditional_mean, expected_outcome

COMMON_PARAMETERS = (SchedulerParameters, DtxParameters)


class Pipeline:
    """Asks its four parts in that order, and repeats its last decision while nothing changes."""

    def __init__(
        self,
        on_off: OnOffPolicy,
        solver: SlotSolver,
        scheduler: Any,
        trust_estimates: bool,
        parameters: Mapping[str, Any],
    ) -> None:
        if not isinstance(trust_estimates, bool):
            raise InputError(
                f"controller.options.trust_estimates must be true or false, not {trust_estimates!r}"
            )
        self._on_off, self._solver, self._trusting = on_off, solver, trust_estimates
        self._scheduler = make_scheduler(scheduler, SchedulerParameters.among(parameters))
        self._dtx = CellDtx(DtxParameters.among(parameters))
        self._is_reset = False
        self._last: tuple[Observation, Decision] | None = None

    def reset(self, context: Context) -> None:
        """Forget any earlier run; `context` describes the next."""
        for part in (self._dtx, self._scheduler, self._on_off, self._solver):
            part.reset(context)
        self._dtx.is_of_use &= isinstance(self._scheduler, Efficient)
        self._is_reset, self._is_outdated = True, False
        self._last = None
        self._plan: Allocation | Rest | None = None  # that the last decision followed
        self._outages: dict[str, int] = {}

    def decide(self, observation: Observation) -> Decision:
        """What to do in the slot that `observation` describes."""
        if not self._is_reset:  # outside a run, nobody else calls it
            self.reset(Context())
        outdated = self._on_off.begin_slot(observation) or self._is_outdated or observation.changed
        if observation.problem.quality:
            observation = replace(observation, problem=self._believed(observation.problem))
        rates = cache(lambda: RatePredictor(observation, self._on_off.usable(observation)))
        plan = self._dtx.rest(observation, rates) or self._scheduler.allocate(
            observation, rates, self._dtx.floor_w if self._dtx.is_of_use else None
        )
        if self._last is not None:
            same = plan.repeats(self._plan) if isinstance(plan, Allocation) else plan is self._plan
            if same and not outdated:
                return self._last[1]
            if not (isinstance(self._plan, Rest) and self._last[0].user_ids):
                self._account(*self._last, observation.time_s)
        decision = self._follow(plan, observation)
        self._on_off.ris_sleep.note(observation, decision, isinstance(plan, Rest))
        self._plan, self._last = plan, (observation, decision)
        return decision

    def _believed(self, problem: Problem) -> Problem:
        if self._trusting or (problem.quality and problem.quality.is_void):
            return replace(problem, quality=None)  # with nothing known, any beam does as well
        return conditional_mean(problem)

    def _follow(self, plan: Allocation | Rest | None, observation: Observation) -> Decision:
        problem = observation.problem
        if isinstance(plan, Rest):
            idle = Decision.idle(problem)
            on = self._on_off.rest(observation, plan.duration_s) if problem.user_count else idle.on
            return Decision(on, idle.phases, idle.beamformers, sleep=plan.state)
        if not problem.user_count:
            return Decision.idle(problem)
        self._is_outdated = False
        waiting = np.array([self._outages.get(user, 0) for user in observation.user_ids], float)
        if plan is None:
            return self._on_off.serve(SlotTask(observation, problem, waiting, None), self._solver)
        waiting = (waiting == 0).astype(float) if plan.keeps_places else waiting
        waiting = waiting[plan.users] if len(plan.users) else waiting
        task = SlotTask(observation, plan.narrow(problem), waiting, plan)
        return plan.widen(self._on_off.serve(task, self._solver), problem)

    def _account(self, observation: Observation, decision: Decision, until_s: float) -> None:
        """Note what the last decision, in force until `until_s`, was expected to give."""
        outcome = expected_outcome(observation.problem, decision)
        self._outages = {
            user: self._outages.get(user, 0) + 1
            for user, unmet in zip(observation.user_ids, outcome.outage.tolist(), strict=True)
            if unmet
        }
        self._on_off.account(observation, decision, outcome, max(until_s - observation.time_s, 0.0))
