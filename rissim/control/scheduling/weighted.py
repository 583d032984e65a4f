"""Schedulers that only weigh the users: the textbook ones, and a user's own."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rissim.control.deadlines import steady_bits
from rissim.control.interface import Context, Observation
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation, Rates, Scheduler
from rissim.errors import InputError
from rissim.model.arrays import Array, finite, marked

_LEAST_TURN = 0.1  # of a user's likely rate: or the solver might find it efficient to give nothing
_FAIR_MEMORY_S = 5.0


class WeightedScheduler(Scheduler):
    """Serves the users whom `weigh` gives a weight, each at the pace that its window asks for."""

    def reset(self, context: Context) -> None:
        self.slot_s = context.scenario.time.slot_s if context.scenario else 1.0

    def allocate(
        self, observation: Observation, predict: Rates, asleep_w: float | None
    ) -> Allocation | None:
        if not observation.user_ids:
            return None
        problem, rates = observation.problem, predict()
        weights, likely_bps = self.weigh(observation, rates), rates.likely_bps()
        users = np.flatnonzero((weights > 0) & (observation.backlog_bits > 0))
        paced_bps = np.minimum(steady_bits(observation.due_bits) / self.slot_s, likely_bps)
        floors_bps = np.maximum(paced_bps, _LEAST_TURN * likely_bps)
        within_reach = problem.min_rate_bps <= rates.reach_bps()
        floors_bps = np.maximum(floors_bps, problem.min_rate_bps * within_reach)
        # A controller's price of energy is for bits of weight 1.
        weights = weights[users] / weights[users].max(initial=1e-300)
        weights *= len(users) / max(weights.sum(), 1.0)
        return Allocation(users, weights, np.minimum(floors_bps, problem.max_rate_bps)[users])

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        """(K,): what a bit to each user is worth; 0 for those who sit this slot out."""
        raise NotImplementedError


class RoundRobin(WeightedScheduler):
    """Turns go round the users who have something to receive."""

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._line: list[str] = []

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        rows = {user: row for row, user in enumerate(observation.user_ids)}
        line = [user for user in dict.fromkeys([*self._line, *rows]) if user in rows]
        wanting = [user for user in line if observation.backlog_bits[rows[user]] > 0]
        served = wanting[: observation.problem.antenna_count]
        self._line = [user for user in line if user not in served] + served
        return marked([rows[user] for user in served], len(rows)).astype(float)


class ProportionalFair(WeightedScheduler):
    """Those whose likely rate is highest beside the mean rate that they have had."""

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._bits, self._slots = _Ledger(), _Ledger()

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        fade = math.exp(-self.slot_s / _FAIR_MEMORY_S)
        bits = self._bits.update(observation, lambda old, sent: fade * old + sent)
        slots = self._slots.update(observation, lambda old, _: fade * old + 1)
        likely_bps = rates.likely_bps()
        # A tenth of a turn in advance keeps a newcomer's weight finite.
        weights = slots / (bits + _LEAST_TURN * likely_bps * self.slot_s)
        return _best(observation, weights, likely_bps)


class MaxWeight(WeightedScheduler):
    """Those with the most backlog times likely rate. A full buffer's is what it is owed."""

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._owed_bits = _Ledger()

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        backlog_bits = observation.backlog_bits
        if np.isinf(backlog_bits[0]):
            new_bits = observation.problem.min_rate_bps * self.slot_s + 1e-9
            backlog_bits = self._owed_bits.update(
                observation, lambda old, sent: np.maximum(old - sent, 0) + new_bits
            )
        return _best(observation, backlog_bits, rates.likely_bps())


class Own(WeightedScheduler):
    def __init__(self, rule: Callable[[Observation], ArrayLike]) -> None:
        self._rule: Any = rule

    def reset(self, context: Context) -> None:
        super().reset(context)
        if hasattr(self._rule, "reset"):
            self._rule.reset(context)

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        given, count = self._rule(observation), len(observation.user_ids)
        weights = finite("what the scheduler gave", given, float, users=count)
        if weights.min() < 0:
            raise InputError("the scheduler gave a negative weight")
        return weights


class _Ledger:
    """A number for each user, 0 at first, that follows what the user is sent."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[float, float]] = {}

    def update(self, observation: Observation, rule: Callable[[Array, Array], Array]) -> Array:
        users, received_bits = observation.user_ids, observation.received_bits
        old, before_bits = np.transpose([self._entries.get(user, (0.0, 0.0)) for user in users])
        new = rule(old, np.maximum(received_bits - before_bits, 0))
        self._entries = dict(zip(users, zip(new, received_bits, strict=True), strict=True))
        return new


def _best(observation: Observation, weights: Array, rates_bps: Array) -> Array:
    """The weights of the M users with the most weight times rate, and 0 for the others."""
    scores = weights * np.minimum(rates_bps, observation.problem.max_rate_bps)
    best = np.argsort(-scores, kind="stable")[: observation.problem.antenna_count]
    return weights * marked(best, len(weights))
