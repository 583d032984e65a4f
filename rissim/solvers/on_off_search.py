"""The best on-off vector for one slot, with candidates judged by `evaluate` itself.

The joint solver's own search works on a model: continuous phases, passive surfaces. Where that is
only an approximation, or local optima are common, its result is checked against other vectors here.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array
from rissim.solvers.joint import JointSolver
from rissim.solvers.objective import Objective
from rissim.solvers.relay import is_approximate, solve_as_passive

_MOST_FLIPS = 24  # limits the run time, as each flip costs a full solve
_AMPLIFIED_MARGIN = 0.02  # the share by which another vector must beat a policy's own choice


def solve_fixed(
    problem: Problem,
    on: Array,
    objective: Objective,
    max_outages: float = math.inf,
    starts: int = 3,
    tolerance: float = 1e-6,
) -> Decision:
    """The best phases and precoder with these surfaces on. See `solve_as_passive` for the limit."""

    def hold(passive: Problem) -> Decision:
        return JointSolver(passive, objective).hold(on, starts, tolerance).decision()

    return solve_as_passive(problem, hold, objective, on, max_outages)


def solve_free(problem: Problem, objective: Objective, exhaustive: bool = False) -> Decision:
    """The best surfaces, phases and precoder, by local search or by enumeration."""
    unmet = 0.0

    def search(passive: Problem) -> Decision:
        nonlocal unmet
        solver = JointSolver(passive, objective)
        solution = solver.enumerate() if exhaustive else solver.search()
        unmet = solution.unmet
        return solution.decision()

    first = solve_as_passive(problem, search, objective)
    amplifies = is_approximate(problem)
    is_loaded = unmet or 2 * problem.user_count > problem.antenna_count
    has_local_optima = exhaustive or is_loaded or problem.phase_bits or problem.ris_states
    # With imperfect CSI the check is skipped, as `merit` gives fade margins no value.
    if not problem.ris_count or not (amplifies or (has_local_optima and not problem.quality)):
        return first
    best = OnOffSearch(problem, objective, first)
    off = np.zeros(problem.ris_count, bool)
    if best.consider([off, ~off], 1e-6, quick=False) or amplifies:
        if exhaustive:
            best.consider(map(np.array, itertools.product((False, True), repeat=len(off))))
        else:
            best.flip_greedily()
    return best.decision


def verified(problem: Problem, objective: Objective, decision: Decision, before: Array) -> Decision:
    """`decision`, unless the surfaces of `before`, or none, do clearly better on the true model.

    An amplifier may jam users whom it does not serve, which its passive equivalent does not show.
    """
    if not (is_approximate(problem) and decision.on.any()):
        return decision
    best = OnOffSearch(problem, objective, decision)
    best.consider([before.copy(), np.zeros_like(before)], _AMPLIFIED_MARGIN)
    return best.decision


class OnOffSearch:
    """Keeps the best `decision` so far."""

    def __init__(self, problem: Problem, objective: Objective, first: Decision) -> None:
        self._problem = problem
        self._objective = objective
        self.decision = first
        self._merit = objective.merit(problem, first)
        self._tried: set[bytes] = set()

    def consider(self, vectors: Iterable[Array], margin: float = 0.0, quick: bool = True) -> bool:
        """Solve each vector, and return whether any was better.

        At equal outage, it must gain the share `margin`. `quick` abandons a relay's power search
        early if it has more outage than the best so far.
        """
        before = self.decision
        for on in vectors:
            if on.tobytes() not in self._tried:
                self._tried.add(on.tobytes())
                max_outages = -self._merit[0] if quick else math.inf
                decision = solve_fixed(self._problem, on, self._objective, max_outages)
                found = self._objective.merit(self._problem, decision)
                if found > (self._merit[0], self._merit[1] + margin * abs(self._merit[1])):
                    self.decision = decision
                    self._merit = found
        return self.decision is not before

    def flip_greedily(self) -> None:
        """Flip one surface after another, until a whole round has gained nothing."""
        flips = np.eye(len(self.decision.on), dtype=bool)
        failures = 0
        for step in range(_MOST_FLIPS):
            if failures >= len(flips):
                break
            gained = self.consider([self.decision.on ^ flips[step % len(flips)]])
            failures = 1 if gained else failures + 1
