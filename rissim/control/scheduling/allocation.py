"""What a scheduler is given, and what it hands to the slot solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.rate_prediction import RatePredictor
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen, same
from rissim.model.records import with_fields


class Request(NamedTuple):
    """A slot in which some user has bits to receive."""

    observation: Observation
    rates: Callable[[], RatePredictor]  # a function, so that the predictor is built only if needed
    weights: Array  # (K,): the value of a bit that is sent now, from the virtual queues
    price_bpj: float  # the price of energy
    sleeps: bool  # whether the station will sleep once the queues are empty
    is_burst: bool  # whether some queued bits were delayed so that the station could sleep


@dataclass(frozen=True)
class Allocation:
    """The n users to serve, each with the weight of its bits and the rate that it must get."""

    users: Array  # (n,) rows of the observation
    weights: Array
    min_rate_bps: Array
    # If not all rates can be met, prefer the users whose rates were met in the last decision.
    # Replacing one user with another would put both in outage for a window.
    prefers_served: bool = False

    def repeats(self, last: object) -> bool:
        return (
            isinstance(last, Allocation)
            and same(self.users, last.users)
            and same(self.weights, last.weights)
            and same(self.min_rate_bps, last.min_rate_bps)
        )

    def narrow(self, problem: Problem) -> Problem:
        """The problem of the scheduled users. The other users' circuit power is added as fixed."""
        others_w = (problem.user_count - len(self.users)) * problem.user_circuit_w
        return with_fields(
            problem if self._is_everyone(problem) else problem.only_users(self.users),
            weights=frozen(self.weights),
            min_rate_bps=frozen(self.min_rate_bps),
            bs_circuit_w=problem.bs_circuit_w + others_w,
        )

    def widen(self, decision: Decision, problem: Problem) -> Decision:
        """Extend a decision for the scheduled users to all of `problem`, with zero beams."""
        if self._is_everyone(problem):
            return decision
        beams = np.zeros((*decision.beamformers.shape[:-1], problem.user_count), complex)
        beams[..., self.users] = decision.beamformers
        return with_fields(decision, beamformers=frozen(beams))

    def _is_everyone(self, problem: Problem) -> bool:
        return self.users.tolist() == list(range(problem.user_count))


class Scheduler:
    knows_deadlines = False  # if false, a sleeping station wakes early enough to empty every queue

    def reset(self, context: Context) -> None:
        """Forget any earlier run."""

    def allocate(self, request: Request) -> Allocation | None:
        """Pick the slot's users. None passes the problem to the solver unchanged."""
        raise NotImplementedError
