"""A controller from three parts, so that you write only the one you study."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rissim.control.base import BuiltIn
from rissim.control.per_slot import random_phases
from rissim.control.scheduling import DEFAULT
from rissim.control.seam import Context, Observation
from rissim.errors import InputError, did_you_mean
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, numbers
from rissim.scenario.plugins import load_object
from rissim.solvers.joint import JointSolver, fit_beams
from rissim.solvers.zero_forcing import zero_forcing

OnOffRule = Callable[[Observation], ArrayLike]
PhaseRule = Callable[[Observation, Array], ArrayLike]
BeamRule = Callable[[Observation, Array, Array], ArrayLike]

_NAMES = {
    "on_off": ("joint", "paper", "all-on", "no-ris"),
    "phases": ("joint", "paper", "random"),
    "beams": ("joint", "paper", "zero-forcing"),
}


class Composed(BuiltIn):
    """An on-off rule, a phase rule and a beamformer: each a built-in's name or a function.

    Functions are called in every slot with users to serve: `on_off(observation)` gives (L,)
    booleans, `phases(observation, on)` (Q,) radians and `beams(observation, on, phases)` an (M, K)
    array. A function may also be named as "file.py:function". `scheduler` picks the users that
    the built-in parts serve, and `trust_estimates` makes them take estimates for the truth.
    """

    def __init__(
        self,
        on_off: str | OnOffRule = "joint",
        phases: str | PhaseRule = "joint",
        beams: str | BeamRule = "joint",
        scheduler: Any = DEFAULT,
        trust_estimates: bool = False,
    ) -> None:
        self._on_off = _part("on_off", on_off)
        self._phases = _part("phases", phases)
        self._beams = _part("beams", beams)
        super().__init__(scheduler, trust_estimates)

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._on: Array | None = None
        for part in (self._on_off, self._phases, self._beams):
            if hasattr(part, "reset"):
                part.reset(context)

    def decide(self, observation: Observation) -> Decision:
        self._reset_if_new()
        problem = observation.problem
        self._on_changed = False
        if callable(self._on_off) and problem.user_count:
            on = _checked("on", self._on_off(observation), bool, problem.ris_count)
            self._on_changed = self._on is None or not np.array_equal(on, self._on)
            self._on = on
        before, decision = self._last, super().decide(observation)
        if callable(self._beams) and problem.user_count and not (self._plan and self._plan.rest_s):
            beams = self._beams(observation, decision.on, decision.phases)
            failures = 0 if self._last is before else decision.solver_failures
            decision = Decision(decision.on, decision.phases, beams, failures)
            self._last = observation, decision
        return decision

    def _usable(self, observation: Observation) -> Array:
        if self._on is not None:
            return self._on
        return np.full(observation.problem.ris_count, self._on_off != "no-ris")

    def _between_bursts(self, observation: Observation, rest_s: float) -> Array:
        if self._on_off in ("joint", "paper"):
            return super()._between_bursts(observation, rest_s)
        return self._usable(observation)

    def _must_decide(self, observation: Observation) -> bool:
        return observation.changed or self._on_changed or callable(self._phases)

    def _choose(self, observation: Observation, problem: Problem, waiting: Array) -> Decision:
        on, found = self._choose_on(problem, waiting)
        if callable(self._phases):
            phases = _checked("phases", self._phases(observation, on), float, problem.element_count)
        elif self._phases == "random":
            phases = random_phases(problem, self.context)
        else:
            if found is None or self._phases != self._on_off:
                found = _optimise(self._phases, problem, waiting, on)
            if self._beams == self._phases:
                return found
            phases = found.phases
        phases, failures = problem.quantised(phases), found.solver_failures if found else 0
        if self._beams == "paper":
            last = _optimise("paper", problem, waiting, on, phases)
            beams, failures = last.beamformers, failures + last.solver_failures
        elif self._beams == "zero-forcing":
            beams = zero_forcing(problem, on, phases, waiting)
        elif self._beams == "joint":
            beams = fit_beams(problem, on, phases, waiting)
        else:
            beams = Decision.idle(problem).beamformers  # `decide` asks the user's function
        return Decision(on, phases, beams, failures)

    def _choose_on(self, problem: Problem, waiting: Array) -> tuple[Array, Decision | None]:
        if self._on is not None:
            return self._on, None
        if self._on_off in ("all-on", "no-ris"):
            return np.full(problem.ris_count, self._on_off == "all-on"), None
        found = _optimise(self._on_off, problem, waiting)
        return found.on, found


def _optimise(
    solver_name: str,
    problem: Problem,
    waiting: Array,
    on: Array | None = None,
    phases: Array | None = None,
) -> Decision:
    if solver_name == "paper":
        from rissim.solvers import paper

        return paper.solve(replace(problem, quality=None), waiting=waiting, on=on, phases=phases)
    solver = JointSolver(problem, waiting)
    return (solver.search() if on is None else solver.hold(on)).decision()


def _part(role: str, part: Any) -> Any:
    if isinstance(part, str) and ":" in part:
        part = load_object(part)
    if not callable(part) and part not in _NAMES[role]:
        raise InputError(f"unknown {role} rule {part!r}. {did_you_mean(str(part), _NAMES[role])}")
    return part


def _checked(name: str, value: ArrayLike, dtype: type, size: int) -> Array:
    array = numbers(name, value, dtype)
    if array.shape != (size,) or not np.isfinite(array).all():
        raise InputError(f"{name} must be {size} finite values; the rule gave shape {array.shape}")
    return array
