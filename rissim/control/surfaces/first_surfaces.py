"""The initial surfaces, for runs whose first slot is not typical of the steady-state load."""

import math
from dataclasses import replace

import numpy as np

from rissim.control.rate_prediction import ranked_surfaces
from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array, frozen, marked
from rissim.model.problem import direct_gains
from rissim.model.records import with_fields
from rissim.solvers.joint.discrete_phases import with_continuous_phases
from rissim.solvers.objective import Objective
from rissim.solvers.on_off_search import solve_fixed
from rissim.solvers.robust import expected_outcome

# Groups of users to evaluate; each costs a solve for each on-off vector. With 12, ten crowded
# scenarios gained under 2% on average.
_MOST_GROUPS = 4
_TOLERANCE = 1e-3  # of the powers, which are only scored and never sent


def first_surfaces(
    problem: Problem, streams: int, demand_bps: float, batch_slots: float, miss_penalty: float
) -> Array:
    """(L,): add surfaces, strongest first, while that improves the steady-state score.

    Args:
        problem: The first slot.
        streams: How many users are served at once. Groups of this size share the slots.
        demand_bps: The traffic offered to each user.
        batch_slots: How many slots of traffic one burst sends. Infinite for full buffers.
        miss_penalty: As in `Objective`.
    """
    count = problem.user_count
    order = ranked_surfaces(problem)
    problem = with_continuous_phases(with_fields(problem, ready=np.ones_like(problem.ready)))
    users = np.arange(count)
    if batch_slots == np.inf:  # group the strongest users together, as they get the spare grants
        users = np.argsort(-direct_gains(problem))
    group_count = min(math.ceil(count / streams), _MOST_GROUPS)
    starts = np.linspace(0, count - streams, group_count).astype(int)
    groups = [problem.only_users(users[start : start + streams]) for start in starts]
    load = _SteadyLoad(groups, demand_bps * count / streams, Objective(miss_penalty=miss_penalty))
    best = marked([], len(order))
    best_score = -np.inf
    for size in range(len(order) + 1):
        on = marked(order[:size], len(order))
        score = load.score(on, batch_slots)
        if score > best_score:
            best = on
            best_score = score
        elif size > best.sum() + 1:  # look two ahead, as surfaces may pay only in pairs
            break
    return best


class _SteadyLoad:
    """Scores on-off vectors. With equal shares of the slots, a grant must carry `grant_bps`."""

    def __init__(self, groups: list[Problem], grant_bps: float, objective: Objective) -> None:
        self._groups = groups
        self._grant_bps = grant_bps
        self._objective = objective

    def score(self, on: Array, batch_slots: float) -> float:
        """Higher is better. Scores are comparable only for the same `batch_slots`."""
        if batch_slots == 1:
            return self._without_sleep(on)
        if batch_slots == np.inf:
            return self._with_full_buffers(on)
        return self._with_bursts(batch_slots, on)

    def _without_sleep(self, on: Array) -> float:
        """The sum of the groups' efficiencies, when each is sent exactly its demand."""
        slots = (self._with_rates(group, 1, 1) for group in self._groups)
        return sum(self._objective.merit(p, self._solved(p, on))[1] for p in slots)

    def _with_full_buffers(self, on: Array) -> float:
        """The efficiency if each group gets the slots it needs, and the best one the remainder."""
        outcomes = [self._outcome(group, on, 1, np.inf) for group in self._groups]
        shares = np.array([self._load(one) for one in outcomes]) / len(outcomes)
        overload = max(shares.sum() - 1, 0.0)
        shares[np.argmax([one.objective_bpj for one in outcomes])] += max(1 - shares.sum(), 0.0)
        rates_bps, power_w = np.transpose([(one.rates_bps.sum(), one.power_w) for one in outcomes])
        return float(
            shares @ rates_bps / (shares @ power_w + 1e-300) / self._penalty_factor(overload)
        )

    def _with_bursts(self, batch_slots: float, on: Array) -> float:
        """Minus the energy of the bursts, each at the best of three minimum rates.

        A burst lasts until its slowest user has received all its bits.
        """

        def energy(outcome: Outcome) -> float:
            load = self._load(outcome)
            return (
                outcome.power_w
                * max(batch_slots * load, 1.0)
                * self._penalty_factor(max(load - 1, 0.0))
            )

        speed_ups = (1, batch_slots**0.5, batch_slots)
        return -sum(
            min(energy(self._outcome(group, on, speed_up, batch_slots)) for speed_up in speed_ups)
            for group in self._groups
        )

    def _load(self, outcome: Outcome) -> float:
        """The grants that a group needs, relative to its equal share; at most 10."""
        return min(self._grant_bps / (outcome.rates_bps.min() + 1e-9), 10.0)

    def _penalty_factor(self, overload: float) -> float:
        return 1 + self._objective.miss_penalty * overload

    def _outcome(self, group: Problem, on: Array, least: float, most: float) -> Outcome:
        problem = self._with_rates(group, least, most)
        return expected_outcome(problem, self._solved(problem, on))

    def _solved(self, problem: Problem, on: Array) -> Decision:
        return solve_fixed(problem, on, self._objective, starts=1, tolerance=_TOLERANCE)

    def _with_rates(self, group: Problem, least: float, most: float) -> Problem:
        """The `group`, with minimum and maximum rates of these multiples of `grant_bps`."""
        count = group.user_count
        max_rate_bps = np.inf if most == np.inf else most * self._grant_bps
        return replace(
            group,
            min_rate_bps=frozen(np.full(count, least * self._grant_bps)),
            max_rate_bps=frozen(np.full(count, max_rate_bps)),
        )
