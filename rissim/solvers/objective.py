"""What a slot solver maximises, beside the weights and minimum rates that the problem holds."""

import math
from typing import NamedTuple

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array
from rissim.solvers.robust import expected_outcome

Merit = tuple[int, float]


class Objective(NamedTuple):
    """weighted rate - `price_bpj` x power - `miss_penalty` x the rate missing from the minimums.

    Without a price, it is the weighted rate over the power. With an infinite penalty, the minimum
    rates are constraints, and admission control takes those users first who have `waiting` most.
    """

    price_bpj: float | None = None
    miss_penalty: float = math.inf
    waiting: Array | None = None  # (K,): decisions in a row that left each user in outage

    def waits(self, problem: Problem) -> Array:
        return np.zeros(problem.user_count) if self.waiting is None else self.waiting

    def merit(self, problem: Problem, decision: Decision) -> Merit:
        """Orders decisions: fewer broken constraints first, and then the objective."""
        outcome = expected_outcome(problem, decision)
        broken = 0
        value = outcome.objective_bpj * outcome.power_w
        if math.isinf(self.miss_penalty):
            broken = int(outcome.outage.sum())
        else:
            value -= self.miss_penalty * (problem.min_rate_bps - outcome.rates_bps).clip(0).sum()
        if self.price_bpj is None:
            return -broken, value / max(outcome.power_w, 1e-300)
        return -broken, value - self.price_bpj * outcome.power_w


BEST_RATIO = Objective()
