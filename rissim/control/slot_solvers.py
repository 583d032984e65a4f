"""Slot solvers: the phases and the precoder for the users that the scheduler has picked."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.time_share import Burst
from rissim.errors import InputError
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, numbers
from rissim.solvers.joint import JointSolver, check_enumerable, solve_precoder
from rissim.solvers.objective import Objective
from rissim.solvers.on_off_search import solve_fixed, solve_free
from rissim.solvers.relay import solve_as_passive
from rissim.solvers.zero_forcing import zero_forcing


class SlotTask(NamedTuple):
    """One slot, after scheduling."""

    observation: Observation
    problem: Problem  # of the scheduled users alone
    objective: Objective
    users: Array  # their rows in the observation
    burst: Burst | None = None  # which posed `problem` for a part of the slot


class SlotSolver:
    """The joint solver. Subclasses use other methods."""

    makes_beams = True

    def __init__(self, exhaustive: bool = False) -> None:
        self._exhaustive = exhaustive

    def reset(self, context: Context) -> None:
        if self._exhaustive and context.scenario:
            check_enumerable(context.scenario.ris.count)

    def solve(self, task: SlotTask, on: Array | None) -> Decision:
        """Solve with the surfaces `on`, (L,). If `on` is None, the solver chooses them too."""
        if on is None:
            return solve_free(task.problem, task.objective, self._exhaustive)
        return solve_fixed(task.problem, on, task.objective)

    def solve_again(self, task: SlotTask, earlier: Decision) -> Decision:
        """For another time share, with the surfaces of an `earlier` decision."""
        if task.problem.amplifiers or task.problem.relay:
            return solve_fixed(task.problem, earlier.on, task.objective, starts=1)
        beams = solve_precoder(task.problem, earlier.on, earlier.phases, task.objective)
        return Decision(earlier.on, earlier.phases, beams)


class StagedSolver(SlotSolver):
    """On-off, phases and precoder in turn, each by the method that is named, or by a function.

    `beams` of None leaves the precoder zero, for the caller to fill in.
    """

    def __init__(
        self,
        on_off: str = "joint",
        phases: str | Callable[[Observation, Array], Any] = "joint",
        beams: str | None = "joint",
        **paper_options: Any,
    ) -> None:
        self.on_off = on_off
        self.phases = phases
        self.beams = beams
        self.makes_beams = beams is not None
        self._paper_options = paper_options

    def reset(self, context: Context) -> None:
        self._rng = context.rng

    def solve(self, task: SlotTask, on: Array | None) -> Decision:
        def stages(passive: Problem) -> Decision:
            return self._stages(task._replace(problem=passive), on)

        return solve_as_passive(task.problem, stages, task.objective, on)

    def solve_again(self, task: SlotTask, earlier: Decision) -> Decision:
        """A user's own rule is asked only once a slot, so the phases are kept."""
        same_phases = copy(self)
        same_phases.phases = lambda *_: earlier.phases
        return same_phases.solve(task, earlier.on)

    def _stages(self, task: SlotTask, on: Array | None) -> Decision:
        problem = task.problem
        objective = task.objective
        found = None
        if on is None:
            found = self._optimise(self.on_off, task)
            on = found.on
        if callable(self.phases):
            given = self.phases(task.observation, on)
            phases = checked("phases", given, float, problem.element_count)
        elif self.phases == "random":
            phases = self._rng.uniform(0, 2 * np.pi, problem.element_count)
        else:
            if found is None or self.phases != self.on_off:
                found = self._optimise(self.phases, task, on)
            if self.beams == self.phases:
                return found
            phases = found.phases
        phases = problem.quantised(phases)
        failures = found.solver_failures if found else 0
        if self.beams == "paper":
            last = self._optimise("paper", task, on, phases)
            beams = last.beamformers
            failures += last.solver_failures
        elif self.beams == "zero-forcing":
            beams = zero_forcing(problem, on, phases, objective)
        elif self.beams == "joint":
            beams = solve_precoder(problem, on, phases, objective)
        else:
            beams = Decision.idle(problem).beamformers
        return Decision(on, phases, beams, failures)

    def _optimise(
        self, method: str, task: SlotTask, on: Array | None = None, phases: Array | None = None
    ) -> Decision:
        if method == "paper":
            from rissim.solvers import paper  # CVXPY is slow to import

            with_perfect_csi = replace(task.problem, quality=None)
            options: dict[str, Any] = {
                "waiting": task.objective.waiting,
                "rng": self._rng,
            } | self._paper_options
            return paper.solve(with_perfect_csi, on=on, phases=phases, **options)
        solver = JointSolver(task.problem, task.objective)
        return (solver.search() if on is None else solver.hold(on)).decision()


def checked(name: str, value: Any, dtype: type, size: int) -> Array:
    """The result of a user's rule as a (size,) array; `InputError` if it is not one."""
    array = numbers(name, value, dtype)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {size} finite values; the rule gave shape {array.shape}")
    return array
