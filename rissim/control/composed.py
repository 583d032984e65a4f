"""A controller from three parts, so that you write only the one you study."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from rissim.control.interface import Context, Observation
from rissim.control.parameters import tunable
from rissim.control.pipeline import COMMON_PARAMETERS, Pipeline
from rissim.control.scheduling import DEFAULT
from rissim.control.sleep.cell_dtx import IdleSlot
from rissim.control.slot_solvers import StagedSolver
from rissim.control.surfaces.on_off import FixedOnOff, OnOffPolicy, RuleOnOff
from rissim.errors import InputError, did_you_mean
from rissim.model import Decision
from rissim.model.arrays import Array
from rissim.scenario.plugins import load_object

OnOffRule = Callable[[Observation], ArrayLike]
PhaseRule = Callable[[Observation, Array], ArrayLike]
BeamRule = Callable[[Observation, Array, Array], ArrayLike]

_NAMES = {
    "on_off": ("joint", "paper", "all-on", "no-ris"),
    "phases": ("joint", "paper", "random"),
    "beams": ("joint", "paper", "zero-forcing"),
}


class Composed(Pipeline):
    """An on-off rule, a phase rule and a beamformer: each a built-in's name or a function.

    Functions are called in every slot with users to serve: `on_off(observation)` gives (L,)
    booleans, `phases(observation, on)` (Q,) radians and `beams(observation, on, phases)` an (M, K)
    array. A function may also be named as "file.py:function". `scheduler` picks the users that
    the built-in parts serve, and `trust_estimates` makes them treat estimated CSI as perfect.
    `parameters` tune the scheduler and the sleep policy, as docs/controllers.md lists.
    """

    @tunable(*COMMON_PARAMETERS)
    def __init__(
        self,
        on_off: str | OnOffRule = "joint",
        phases: str | PhaseRule = "joint",
        beams: str | BeamRule = "joint",
        scheduler: Any = DEFAULT,
        trust_estimates: bool = False,
        **parameters: Any,
    ) -> None:
        on_rule = _resolve_rule("on_off", on_off)
        phase_rule = _resolve_rule("phases", phases)
        beam_rule = _resolve_rule("beams", beams)
        self._rules = on_rule, phase_rule, beam_rule
        policy = OnOffPolicy()
        if callable(on_rule):
            policy = RuleOnOff(on_rule)
        elif on_rule in ("all-on", "no-ris"):
            policy = FixedOnOff(on_rule == "all-on")
        solver = StagedSolver(on_rule, phase_rule, None if callable(beam_rule) else beam_rule)
        super().__init__(policy, solver, scheduler, trust_estimates, parameters)

    def reset(self, context: Context) -> None:
        super().reset(context)
        for rule in self._rules:
            if hasattr(rule, "reset"):
                rule.reset(context)

    def decide(self, observation: Observation) -> Decision:
        _, phase_rule, beam_rule = self._rules
        self._is_outdated = callable(phase_rule)
        before = self._last
        decision = super().decide(observation)
        if callable(beam_rule) and observation.user_ids and not isinstance(self._plan, IdleSlot):
            beams = beam_rule(observation, decision.on, decision.phases)
            # A repeated decision must not report its solver failures again.
            failures = 0 if self._last is before else decision.solver_failures
            decision = Decision(decision.on, decision.phases, beams, failures)
            self._last = observation, decision
        return decision


def _resolve_rule(role: str, part: Any) -> Any:
    if isinstance(part, str) and ":" in part:
        part = load_object(part)
    if not callable(part) and part not in _NAMES[role]:
        raise InputError(f"unknown {role} rule {part!r}. {did_you_mean(str(part), _NAMES[role])}")
    return part
