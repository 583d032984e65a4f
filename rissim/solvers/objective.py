"""What a slot solver maximises, given the weights and minimum rates in the problem."""

import math
from typing import NamedTuple

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array
from rissim.solvers.robust import expected_outcome

Merit = tuple[int, float]


class Objective(NamedTuple):
    """sum_k w_k r_k - `price_bpj` x power - `miss_penalty` x sum_k max(min_rate_k - r_k, 0).

    Without a price, the other terms are divided by the power. With an infinite penalty, the minimum
    rates are constraints, and admission control prefers the users with the highest `waiting`.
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
