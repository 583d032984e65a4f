"""What all built-in controllers share: the scheduler, idle and unchanged slots, and relays."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rissim.control.parking import Parking
from rissim.control.scheduling import DEFAULT, Plan, make_scheduler
from rissim.control.seam import Context, Observation
from rissim.errors import InputError
from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array
from rissim.solvers.caution import expected, expected_outcome
from rissim.solvers.joint import JointSolver
from rissim.solvers.relay import solve_relayed
from rissim.solvers.rivals import Contest


class BuiltIn:
    """Subclasses give `_choose`, which runs only when there are users and something changed."""

    def __init__(self, scheduler: Any = DEFAULT, trust_estimates: bool = False) -> None:
        if not isinstance(trust_estimates, bool):
            raise InputError(
                f"controller.options.trust_estimates must be true or false, not {trust_estimates!r}"
            )
        self._trusting = trust_estimates
        self._scheduler = make_scheduler(scheduler)
        self._is_reset = False

    def reset(self, context: Context) -> None:
        """Forget any earlier run; `context` describes the next."""
        self.context, self._is_reset = context, True
        self._scheduler.reset(context)
        self._last: tuple[Observation, Decision] | None = None
        self._waited: dict[str, int] = {}
        self._plan: Plan | None = None  # that the last decision followed
        self._parking = Parking(context.scenario)

    def decide(self, observation: Observation) -> Decision:
        """What to do in the slot that `observation` describes."""
        self._reset_if_new()
        if observation.problem.quality:
            observation = replace(observation, problem=self._believed(observation.problem))
        problem = observation.problem
        plan = self._scheduler.plan(observation, self._usable(observation))
        if self._last is not None:
            same_plan = plan.repeats(self._plan) if plan else not self._plan
            if same_plan and not self._must_decide(observation):
                return self._last[1]
            if not (self._plan and self._plan.rest_s and self._last[0].user_ids):
                self._review(*self._last, observation.time_s)
        self._plan = plan
        waiting = np.array([self._waited.get(user, 0) for user in observation.user_ids], float)
        if not problem.user_count:
            decision = replace(Decision.idle(problem), sleep=plan.sleep if plan else None)
        elif plan is None:
            decision = self._solve(observation, problem, waiting)
        elif plan.rest_s:
            idle, on = Decision.idle(problem), self._between_bursts(observation, plan.rest_s)
            decision = Decision(on, idle.phases, idle.beamformers, sleep=plan.sleep)
        else:
            waiting = (waiting == 0).astype(float) if plan.keeps_places else waiting
            waiting = waiting[plan.users] if len(plan.users) else waiting
            decision = plan.widen(self._solve(observation, plan.narrow(problem), waiting), problem)
        self._parking.note(observation, decision, resting=bool(plan and plan.rest_s))
        self._last = observation, decision
        return decision

    def _reset_if_new(self) -> None:
        """Outside a run, nobody else calls `reset`."""
        if not self._is_reset:
            self.reset(Context())

    def _believed(self, problem: Problem) -> Problem:
        if self._trusting or (problem.quality and problem.quality.is_void):
            return replace(problem, quality=None)  # with nothing known, any beam does as well
        return expected(problem)

    def _between_bursts(self, observation: Observation, rest_s: float) -> Array:
        """(L,): the surfaces to power while the station rests, as it should for `rest_s` more."""
        return self._parking.powered(observation, rest_s)

    def _solve(self, observation: Observation, problem: Problem, waiting: Array) -> Decision:
        if problem.relay is None:
            return self._choose(observation, problem, waiting)
        choose = partial(self._choose, observation, waiting=waiting)
        return solve_relayed(problem, choose, waiting, self._usable(observation))

    def _contest(self, problem: Problem, waiting: Array, first: Decision) -> Contest:
        """Pits other on-off vectors against `first`, each as `all-on` or `no-ris` would hold it."""

        def hold(on: Array, bearable: float) -> Decision:
            def choose(passive: Problem) -> Decision:
                return JointSolver(passive, waiting).hold(on).decision()

            if problem.relay is None:
                return choose(problem)
            return solve_relayed(problem, choose, waiting, on, bearable)

        return Contest(problem, hold, first)

    def _usable(self, observation: Observation) -> Array:
        """(L,): the surfaces that this controller might use, for the scheduler to count on."""
        return np.ones(observation.problem.ris_count, bool)  # one that has failed has no channel

    def _must_decide(self, observation: Observation) -> bool:
        return observation.changed

    def _review(self, observation: Observation, decision: Decision, until_s: float) -> Outcome:
        """Note whom the last decision, in force until `until_s`, left in outage."""
        outcome = expected_outcome(observation.problem, decision)
        self._waited = {
            user: self._waited.get(user, 0) + 1
            for user, unmet in zip(observation.user_ids, outcome.outage.tolist(), strict=True)
            if unmet
        }
        return outcome

    def _choose(self, observation: Observation, problem: Problem, waiting: Array) -> Decision:
        """Decide for `problem`: the scheduled users, and passive surfaces even for relays."""
        raise NotImplementedError
