"""The surfaces to start with, when the first slot says little of the load."""

from dataclasses import replace

import numpy as np

from rissim.control.rate_prediction import ranked_surfaces
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen, marked
from rissim.solvers.objective import Objective
from rissim.solvers.on_off_search import solve_fixed
from rissim.solvers.robust import expected_outcome

_MOST_GROUPS = 4


def first_surfaces(
    problem: Problem, streams: int, demand_bps: float, batch: float, miss_penalty: float
) -> Array:
    """(L,): add surfaces in order of strength, while that improves slots at the steady load.

    In those slots users take equal turns, `streams` at a time. Each is offered `demand_bps`,
    which a burst sends `batch` slots of at once. A full buffer's `batch` is infinite.
    """
    count = problem.user_count
    turn_bps = np.full(count, demand_bps * count / streams)
    steady = replace(
        problem,
        ready=np.ones_like(problem.ready),
        min_rate_bps=frozen(turn_bps * (batch if batch < np.inf else 1)),
        max_rate_bps=frozen(np.where(batch < np.inf, turn_bps, 1) * batch),
    )
    starts = range(0, min(count, _MOST_GROUPS * streams), streams)
    groups = [steady.only_users(np.arange(start, start + streams) % count) for start in starts]
    objective, order = Objective(miss_penalty=miss_penalty), ranked_surfaces(problem)
    best, most = marked([], len(order)), -np.inf
    for size in range(len(order) + 1):
        on = marked(order[:size], len(order))
        value = sum(
            _value(one, solve_fixed(one, on, objective), objective, batch) for one in groups
        )
        if value > most:
            best, most = on, value
        elif size > best.sum() + 1:  # surfaces may pay only in pairs
            break
    return best


def _value(problem: Problem, decision: Decision, objective: Objective, batch: float) -> float:
    if batch in (1, np.inf):
        return objective.merit(problem, decision)[1]
    # A burst lasts until its slowest user is done; this is minus its energy.
    outcome = expected_outcome(problem, decision)
    slots = (problem.max_rate_bps / (outcome.rates_bps + 1e-9)).clip(1, 10 * batch).max()
    return float(-outcome.power_w * slots)
