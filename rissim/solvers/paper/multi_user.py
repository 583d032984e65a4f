"""Several users: Algorithms 4 and 5, and the feasible start that the paper leaves open."""

from dataclasses import replace

import numpy as np

from rissim.model import Decision, Problem, evaluate
from rissim.model.arrays import Array, frozen
from rissim.solvers.joint import JointSolver, solve_precoder
from rissim.solvers.objective import Objective
from rissim.solvers.paper.record import CONVERGED, OUT_OF_ITERATIONS, Iterated
from rissim.solvers.paper.sca import DEFAULT_PENALTY, sca_beams, sca_phases
from rissim.solvers.zero_forcing import zero_forcing

_ROUNDS = 15  # Algorithm 5's iteration limit
_TOLERANCE = 1e-3  # it stops at a relative gain below this


def greedy_on_off(problem: Problem, start: Decision) -> Iterated[Decision]:
    """Algorithm 4: from all on, with phases and beams held. The history is in bit/J.

    Args:
        problem: The slot.
        start: Gives the phases and beams.
    """

    def scored(on: Array) -> tuple[float, Decision]:
        decision = Decision(on, start.phases, start.beamformers, start.solver_failures)
        outcome = evaluate(problem, decision)
        return outcome.objective_bpj if outcome.feasible else 0.0, decision

    efficiency_bpj, best = scored(np.ones(problem.ris_count, bool))
    history = [efficiency_bpj]
    surfaces = np.arange(problem.ris_count)
    while best.on.any():
        trials = [scored(best.on & (surfaces != ris)) for ris in surfaces[best.on]]
        efficiency_bpj, trial = max(trials, key=lambda entry: entry[0])
        if efficiency_bpj <= history[-1]:
            break
        best = trial
        history.append(efficiency_bpj)
    return Iterated(best, history, CONVERGED)


def solve_multi_user(
    problem: Problem,
    start: Decision | None = None,
    penalty: float = DEFAULT_PENALTY,
    *,
    keep_on: bool = False,
    keep_phases: bool = False,
) -> Iterated[Decision]:
    """Algorithm 5: phases, beams and on-off in turn. The history is in bit/J.

    Minimum rates that `start` does not meet are dropped: those users are in outage.

    Args:
        problem: The slot.
        start: The decision to begin from. Default: separated users and zero forcing.
        penalty: The paper's C, which holds reflections to the unit circle.
        keep_on: Hold the on-off vector as it starts.
        keep_phases: Hold the phases as they start.
    """
    decision = feasible_start(problem) if start is None else start
    outcome = evaluate(problem, decision)
    problem = replace(problem, min_rate_bps=frozen(problem.min_rate_bps * ~outcome.outage))
    history = [outcome.objective_bpj]
    for _ in range(_ROUNDS):
        if not keep_phases:
            decision = sca_phases(problem, decision, penalty).solution
        beams = sca_beams(problem, decision)
        decision = beams.solution
        history.append(evaluate(problem, decision).objective_bpj)
        if not keep_on and (greedy := greedy_on_off(problem, decision)).history[-1] > history[-1]:
            decision = greedy.solution
            history[-1] = greedy.history[-1]
        if history[-1] <= history[-2] * (1 + _TOLERANCE):
            return Iterated(decision, history, CONVERGED)
    return Iterated(decision, history, OUT_OF_ITERATIONS)


def feasible_start(
    problem: Problem,
    on: Array | None = None,
    phases: Array | None = None,
    waiting: Array | None = None,
    keep_phases: bool = False,
) -> Decision:
    """Phases that make the users' channels separable, and zero forcing.

    If that misses a minimum rate, the joint solver meets as many as it can, with the least power.
    """
    on = np.ones(problem.ris_count, bool) if on is None else on
    phases = np.zeros(problem.element_count) if phases is None else phases
    objective = Objective(waiting=waiting)
    if not keep_phases:
        phases = _separate_users(problem, on, phases)
    decision = Decision(on, phases, zero_forcing(problem, on, phases, objective))
    if evaluate(problem, decision).feasible:
        return decision
    least_power = replace(problem, weights=frozen(problem.weights * 1e-6))
    objective = objective._replace(price_bpj=problem.bandwidth_hz / problem.max_power_w)
    if keep_phases:
        return Decision(on, phases, solve_precoder(least_power, on, phases, objective))
    solver = JointSolver(least_power, objective)
    return solver.hold(on).decision()


def _separate_users(problem: Problem, on: Array, phases: Array) -> Array:
    """Maximise ln det(I + rho H H^H) by damped steps of Algorithm 1.

    For one user, this is the same as maximising the channel gain, as Algorithm 1 does.
    """
    rho = 0.1 * problem.max_power_w / (problem.user_count * problem.noise_w)
    reflection = np.exp(1j * phases)
    for _ in range(40):
        channel = problem.effective_channel(on, np.angle(reflection))
        gram = channel @ channel.conj().T
        ridge = 1 / rho + 1e-12 * gram.trace().real
        slope = np.linalg.solve(gram + ridge * np.eye(len(gram)), channel)
        gradient = (problem.ris_user * (slope @ problem.bs_ris.conj().T)).sum(axis=0)
        reflection = np.exp(1j * np.angle(gradient + 0.5 * abs(gradient) * reflection))
    return np.angle(reflection)
