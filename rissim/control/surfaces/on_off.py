"""On-off policies, which choose the surfaces to power. `hysteresis` has the adaptive one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.slot_solvers import SlotSolver, SlotTask, checked
from rissim.control.surfaces.ris_sleep import RisSleep
from rissim.control.timing import Timing
from rissim.model import Decision
from rissim.model.arrays import Array


class OnOffPolicy:
    """Lets the slot solver choose anew in each slot. Subclasses choose otherwise."""

    # With full buffers: whether to use the long-run price of energy, or each slot's own efficiency.
    uses_price = False

    def reset(self, context: Context, delays_packets: bool) -> None:
        """`delays_packets` says whether the station delays packets so that it can sleep."""
        self._timing = Timing.of(context.scenario)
        self._ris_sleep = RisSleep(self._timing)
        self._wanted: Array | None = None

    @property
    def wanted(self) -> Array | None:
        """(L,): the surfaces of the last slot with data."""
        return self._wanted

    def begin_slot(self, observation: Observation) -> bool:
        """Says whether the policy wants a new decision, even if the problem is unchanged."""
        return False

    def usable(self, observation: Observation) -> Array:
        """(L,): the surfaces that the policy could switch on."""
        return np.ones(observation.problem.ris_count, bool)  # one that has failed has no channel

    def expected(self, observation: Observation) -> Array:
        """(L,): the surfaces that the scheduler should expect to be on."""
        return self.usable(observation)

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        self._ris_sleep.note_sending(task.observation)
        decision = solver.solve(task, None)
        self._wanted = decision.on
        return decision

    def select(self, task: SlotTask, solver: SlotSolver) -> Array:
        """(L,): the surfaces that `serve` would power, where phases and beams are not needed."""
        return self.serve(task, solver).on

    def while_idle(self, observation: Observation, idle_s: float) -> Array:
        """(L,): the surfaces to power while the station is silent, for about `idle_s` more."""
        wanted = observation.ris_on if self._wanted is None else self._wanted
        return self._ris_sleep.powered(observation, wanted, idle_s)


class FixedOnOff(OnOffPolicy):
    """The surfaces of `on`, which is (L,) or one value for all."""

    def __init__(self, on: Array | bool) -> None:
        self.on = on

    def usable(self, observation: Observation) -> Array:
        return np.full(observation.problem.ris_count, self.on)

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        return solver.solve(task, self.usable(task.observation))

    def while_idle(self, observation: Observation, idle_s: float) -> Array:
        return self.usable(observation)


class RuleOnOff(FixedOnOff):
    """Asks a user's function in every slot that has users."""

    def __init__(self, rule: Callable[[Observation], Any]) -> None:
        self._rule = rule

    def reset(self, context: Context, delays_packets: bool) -> None:
        super().reset(context, delays_packets)
        self.on = True

    def begin_slot(self, observation: Observation) -> bool:
        if not observation.user_ids:
            return False
        on = checked("on", self._rule(observation), bool, observation.problem.ris_count)
        changed = not np.array_equal(on, self.on)
        self.on = on
        return changed
