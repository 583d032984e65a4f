"""On-off policies, which choose the surfaces to power. `hysteresis` has the adaptive one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.ris_sleep import RisSleep
from rissim.control.slot_solvers import SlotSolver, SlotTask, checked
from rissim.model import Decision, Outcome
from rissim.model.arrays import Array


class OnOffPolicy:
    """Lets the slot solver choose anew in each slot. Subclasses choose otherwise."""

    def reset(self, context: Context) -> None:
        self.ris_sleep = RisSleep(context.scenario)

    def begin_slot(self, observation: Observation) -> bool:
        """Says whether the policy wants a new decision, even if the problem is unchanged."""
        return False

    def usable(self, observation: Observation) -> Array:
        """(L,): the surfaces that rate prediction may count on."""
        return np.ones(observation.problem.ris_count, bool)  # one that has failed has no channel

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        return solver.solve(task, None)

    def rest(self, observation: Observation, rest_s: float) -> Array:
        """(L,): the surfaces to power while the station is silent, for about `rest_s` more."""
        return self.ris_sleep.powered(observation, rest_s)

    def account(
        self, observation: Observation, decision: Decision, outcome: Outcome, span_s: float
    ) -> None:
        """Told what a decision was expected to give, and for how long it held."""


class FixedOnOff(OnOffPolicy):
    """The surfaces of `on`, which is (L,) or one value for all."""

    def __init__(self, on: Array | bool) -> None:
        self.on = on

    def usable(self, observation: Observation) -> Array:
        return np.full(observation.problem.ris_count, self.on)

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        return solver.solve(task, self.usable(task.observation))

    def rest(self, observation: Observation, rest_s: float) -> Array:
        return self.usable(observation)


class RuleOnOff(FixedOnOff):
    """Asks a user's function in every slot that has users."""

    def __init__(self, rule: Callable[[Observation], Any]) -> None:
        self._rule = rule

    def reset(self, context: Context) -> None:
        super().reset(context)
        self.on = True

    def begin_slot(self, observation: Observation) -> bool:
        if not observation.user_ids:
            return False
        on = checked("on", self._rule(observation), bool, observation.problem.ris_count)
        changed, self.on = not np.array_equal(on, self.on), on
        return changed
