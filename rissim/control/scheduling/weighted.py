"""Round-robin, proportional fair and max-weight scheduling, and a user's own rule."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rissim.control.interface import Context, Observation
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation, Request, Scheduler
from rissim.control.scheduling.deadlines import steady_bits
from rissim.control.timing import Timing
from rissim.errors import InputError
from rissim.model.arrays import Array, finite, marked
from rissim.solvers.kernel_tools import as_input

# A grant carries at least this share of the user's predicted rate. Otherwise the solver might find
# it most efficient to send nothing to a scheduled user.
_MIN_GRANT_SHARE = 0.1


class WeightedScheduler(Scheduler):
    """Serves the users with a positive weight from `weigh`, at the rates their deadlines need."""

    def reset(self, context: Context) -> None:
        self.slot_s = Timing.of(context.scenario).slot_s

    def allocate(self, request: Request) -> Allocation:
        observation = request.observation
        rates = request.rates()
        problem = observation.problem
        weights = self.weigh(observation, rates)
        users = np.flatnonzero((weights > 0) & (observation.backlog_bits > 0))
        steady_bps = steady_bits(as_input(observation.due_bits)) / self.slot_s
        paced_bps = np.minimum(steady_bps, rates.turn_bps)
        floors_bps = np.maximum(paced_bps, _MIN_GRANT_SHARE * rates.turn_bps)
        within_reach = problem.min_rate_bps <= rates.reach_bps
        floors_bps = np.maximum(floors_bps, problem.min_rate_bps * within_reach)
        # `weigh` sets the ratios between the weights, and the virtual queues set their scale.
        weights = weights[users] / weights[users].max(initial=1e-300)
        weights *= request.weights[users].sum() / max(weights.sum(), 1.0)
        return Allocation(users, weights, np.minimum(floors_bps, problem.max_rate_bps)[users])

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        """(K,): the value of a bit to each user; 0 for users who are not served in this slot."""
        raise NotImplementedError


class RoundRobin(WeightedScheduler):
    """Round robin among the users who have something to receive."""

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._order: list[str] = []

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        rows = {user: row for row, user in enumerate(observation.user_ids)}
        order = [user for user in dict.fromkeys([*self._order, *rows]) if user in rows]
        backlogged = [user for user in order if observation.backlog_bits[rows[user]] > 0]
        served = backlogged[: observation.problem.chain_count]
        self._order = [user for user in order if user not in served] + served
        return marked([rows[user] for user in served], len(rows)).astype(float)


class ProportionalFair(WeightedScheduler):
    """Proportional fair: ranks users by r_k / R_k, the predicted rate over its moving average."""

    def __init__(self, memory_s: float = 5.0) -> None:
        if not isinstance(memory_s, int | float) or not memory_s > 0:
            raise InputError(f"proportional-fair: memory_s must be above 0, not {memory_s!r:.60}")
        self._memory_s = memory_s

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._bits = _PerUserState()
        self._slots = _PerUserState()

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        return _best(observation, self.weights(observation, rates.turn_bps), rates.turn_bps)

    def weights(self, observation: Observation, grant_bps: Array) -> Array:
        """(K,): one over each user's mean bits a slot. Call it once a slot."""
        decay = math.exp(-self.slot_s / self._memory_s)
        bits = self._bits.update(observation, lambda old, sent: decay * old + sent)
        slots = self._slots.update(observation, lambda old, _: decay * old + 1)
        # Adding a tenth of a grant keeps a new user's weight finite.
        return slots / (bits + _MIN_GRANT_SHARE * grant_bps * self.slot_s)


class MaxWeight(WeightedScheduler):
    """Ranks users by backlog x predicted rate. A full buffer's backlog is the rate it is owed."""

    def reset(self, context: Context) -> None:
        super().reset(context)
        self._owed_bits = _PerUserState()

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        backlog_bits = observation.backlog_bits
        if np.isinf(backlog_bits[0]):
            new_bits = observation.problem.min_rate_bps * self.slot_s + 1e-9
            backlog_bits = self._owed_bits.update(
                observation, lambda old, sent: np.maximum(old - sent, 0) + new_bits
            )
        return _best(observation, backlog_bits, rates.turn_bps)


class Own(WeightedScheduler):
    """Takes its weights from a user-supplied function or callable object."""

    def __init__(self, rule: Callable[[Observation], ArrayLike]) -> None:
        self._rule: Any = rule

    def reset(self, context: Context) -> None:
        super().reset(context)
        if hasattr(self._rule, "reset"):
            self._rule.reset(context)

    def weigh(self, observation: Observation, rates: RatePredictor) -> Array:
        given = self._rule(observation)
        count = len(observation.user_ids)
        weights = finite("what the scheduler gave", given, float, users=count)
        if weights.min() < 0:
            raise InputError("the scheduler gave a negative weight")
        return weights


class _PerUserState:
    """One number per user, 0 at first, updated as rule(old number, bits since the last update)."""

    def __init__(self) -> None:
        self._entries: dict[str, tuple[float, float]] = {}

    def update(self, observation: Observation, rule: Callable[[Array, Array], Array]) -> Array:
        users = observation.user_ids
        received_bits = observation.received_bits
        old, before_bits = np.transpose([self._entries.get(user, (0.0, 0.0)) for user in users])
        new = rule(old, np.maximum(received_bits - before_bits, 0))
        self._entries = dict(zip(users, zip(new, received_bits, strict=True), strict=True))
        return new


def _best(observation: Observation, weights: Array, rates_bps: Array) -> Array:
    """The weights of the M users with the most weight times rate, and 0 for the others."""
    scores = weights * np.minimum(rates_bps, observation.problem.max_rate_bps)
    best = np.argsort(-scores, kind="stable")[: observation.problem.chain_count]
    return weights * marked(best, len(weights))
