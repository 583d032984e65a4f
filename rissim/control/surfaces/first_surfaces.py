"""The surfaces to start with, when the first slot says little of the load."""

from dataclasses import replace
from functools import partial

import numpy as np

from rissim.control.rate_prediction import ranked_surfaces
from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array, frozen, marked
from rissim.model.records import with_fields
from rissim.solvers.objective import Objective
from rissim.solvers.on_off_search import solve_fixed
from rissim.solvers.robust import expected_outcome

_MOST_GROUPS = 4


def first_surfaces(
    problem: Problem, streams: int, demand_bps: float, batch: float, miss_penalty: float
) -> Array:
    """(L,): add surfaces in order of strength, while that improves slots at the steady load.

    In those slots users take turns, `streams` at a time. Each is offered `demand_bps`, which a
    burst sends `batch` slots of at once. A full buffer's `batch` is infinite.
    """
    count = problem.user_count
    order = ranked_surfaces(problem)
    problem = with_fields(problem, ready=np.ones_like(problem.ready))
    turns = np.arange(count)
    if batch == np.inf:  # spare turns go to the strongest together
        turns = np.argsort(-np.linalg.norm(problem.direct, axis=1))
    starts = np.linspace(0, count - streams, min(-(-count // streams), _MOST_GROUPS)).astype(int)
    groups = [problem.only_users(turns[start : start + streams]) for start in starts]
    load = _SteadyLoad(groups, demand_bps * count / streams, Objective(miss_penalty=miss_penalty))
    value = {1: load.always_sending, np.inf: load.sharing}.get(batch, partial(load.bursts, batch))
    best = marked([], len(order))
    most = -np.inf
    for size in range(len(order) + 1):
        if (found := value(on := marked(order[:size], len(order)))) > most:
            best = on
            most = found
        elif size > best.sum() + 1:  # surfaces may pay only in pairs
            break
    return best


class _SteadyLoad:
    """Scores on-off vectors. With equal turns, a user needs `turn_bps` in each of its own."""

    def __init__(self, groups: list[Problem], turn_bps: float, objective: Objective) -> None:
        self._groups = groups
        self._turn_bps = turn_bps
        self._objective = objective

    def always_sending(self, on: Array) -> float:
        slots = (self._posed(group, 1, 1) for group in self._groups)
        return sum(self._objective.merit(p, self._solved(p, on))[1] for p in slots)

    def sharing(self, on: Array) -> float:
        """Each group gets the turns that it needs, and the most efficient gets the rest."""
        outcomes = [self._outcome(group, on, 1, np.inf) for group in self._groups]
        shares = np.array([self._turns(one) for one in outcomes]) / len(outcomes)
        overload = max(shares.sum() - 1, 0.0)
        shares[np.argmax([one.objective_bpj for one in outcomes])] += max(1 - shares.sum(), 0.0)
        rates_bps, power_w = np.transpose([(one.rates_bps.sum(), one.power_w) for one in outcomes])
        return float(shares @ rates_bps / (shares @ power_w + 1e-300) / self._fine(overload))

    def bursts(self, batch: float, on: Array) -> float:
        """Minus the energy. A burst lasts until its slowest user is done, hurried or not."""

        def energy(outcome: Outcome) -> float:
            turns = self._turns(outcome)
            return outcome.power_w * max(batch * turns, 1.0) * self._fine(max(turns - 1, 0.0))

        paces = (1, batch**0.5, batch)
        return -sum(
            min(energy(self._outcome(group, on, pace, batch)) for pace in paces)
            for group in self._groups
        )

    def _turns(self, outcome: Outcome) -> float:
        """The share of its turns that a group needs; at most 10."""
        return min(self._turn_bps / (outcome.rates_bps.min() + 1e-9), 10.0)

    def _fine(self, overload: float) -> float:
        return 1 + self._objective.miss_penalty * overload

    def _outcome(self, group: Problem, on: Array, least: float, most: float) -> Outcome:
        problem = self._posed(group, least, most)
        return expected_outcome(problem, self._solved(problem, on))

    def _solved(self, problem: Problem, on: Array) -> Decision:
        return solve_fixed(problem, on, self._objective, starts=1)

    def _posed(self, group: Problem, least: float, most: float) -> Problem:
        rates_bps = least * self._turn_bps, most if most == np.inf else most * self._turn_bps
        floors, ceilings = (frozen(np.full(group.user_count, rate)) for rate in rates_bps)
        return replace(group, min_rate_bps=floors, max_rate_bps=ceilings)
