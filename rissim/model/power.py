"""Power drawn, by component: equation (5) of Yang et al., plus controller and sleep power."""

import numpy as np

from rissim.model.arrays import Array
from rissim.model.decision import Decision, active_chains, sending_share
from rissim.model.problem import Problem
from rissim.model.surface_kinds import surface_kind


def surface_on_w(problem: Problem) -> Array:
    """(L,): what each surface draws while on or waking, whatever its elements' states."""
    board_w = problem.ris_controller_w + surface_extra_w(problem)
    return problem.elements * problem.ris_element_w + board_w


def surface_extra_w(problem: Problem) -> Array | float:
    """One number or (L,): what a surface that is on draws beyond its controller and elements."""
    amplifier_w = surface_kind(problem).amplifier_w(problem)
    if problem.ris_extra_w is None:
        return amplifier_w
    return amplifier_w + problem.ris_extra_w


def surface_cost_w(problem: Problem) -> Array:
    """(L,): what switching each surface on adds."""
    return surface_on_w(problem) - problem.ris_sleep_w


def surfaces_w(problem: Problem, on: Array, phases: Array) -> Array:
    """(L,): what each surface draws, with its elements in the states nearest to `phases`."""
    if not np.count_nonzero(on):
        return np.full(len(on), problem.ris_sleep_w, float)
    on_w = surface_on_w(problem)
    if states := problem.ris_states:
        starts = problem.elements.cumsum() - problem.elements
        on_w = on_w + np.add.reduceat(states.power_w[states.nearest(phases)], starts)
    return np.where(on, on_w, problem.ris_sleep_w)


def base_station_w(problem: Problem, decision: Decision, sent_w: float) -> tuple[float, float]:
    """The amplifiers' and the circuits' mean power over the slot, if the beams radiate `sent_w`."""
    share = sending_share(problem, decision)
    if not (sent_w and share):
        return 0.0, idle_w(problem)
    if model := problem.power_model:
        chains = active_chains(problem, decision.beamformers)
        circuit_w = model.power_w(chains, 0.0)
        amplifier_w = model.power_w(chains, sent_w) - circuit_w
        return share * amplifier_w, share * circuit_w + (1 - share) * model.idle_w(chains)
    circuit_w = share * problem.bs_circuit_w + (1 - share) * idle_w(problem)
    return share * sent_w / problem.pa_efficiency, circuit_w


def idle_w(problem: Problem) -> float:
    """The station's power while it sends nothing."""
    return problem.bs_circuit_w if problem.bs_sleep_w is None else problem.bs_sleep_w


def users_w(problem: Problem) -> float:
    return problem.user_count * problem.user_circuit_w


def awake_w(problem: Problem) -> float:
    """The part of the total that no decision changes while the base station is sending."""
    return problem.bs_circuit_w + users_w(problem) + problem.ris_count * problem.ris_sleep_w
