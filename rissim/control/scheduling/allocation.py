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
    rates: Callable[[], RatePredictor]  # made only if it is asked for
    weights: Array  # (K,): what a bit sent now is worth, from the virtual queues
    price_bpj: float  # what a joule is worth
    sleeps: bool  # once the queues are empty
    is_burst: bool  # some of the queued bits were held back for the station to sleep


@dataclass(frozen=True)
class Allocation:
    """The n users to serve, each with the weight of its bits and the rate that it must get."""

    users: Array  # (n,) rows of the observation
    weights: Array
    min_rate_bps: Array
    # If not all rates fit, keep those that were met: a change of places costs both a window.
    keeps_places: bool = False

    def repeats(self, last: object) -> bool:
        return (
            isinstance(last, Allocation)
            and same(self.users, last.users)
            and same(self.weights, last.weights)
            and same(self.min_rate_bps, last.min_rate_bps)
        )

    def narrow(self, problem: Problem) -> Problem:
        """The slot as the solver should see it."""
        others_w = (problem.user_count - len(self.users)) * problem.user_circuit_w
        return with_fields(
            problem if self._is_everyone(problem) else problem.only_users(self.users),
            weights=frozen(self.weights),
            min_rate_bps=frozen(self.min_rate_bps),
            bs_circuit_w=problem.bs_circuit_w + others_w,
        )

    def widen(self, decision: Decision, problem: Problem) -> Decision:
        """A decision for the narrowed slot, as one for the whole `problem`."""
        if self._is_everyone(problem):
            return decision
        beams = np.zeros((problem.antenna_count, problem.user_count), complex)
        beams[:, self.users] = decision.beamformers
        return with_fields(decision, beamformers=frozen(beams))

    def _is_everyone(self, problem: Problem) -> bool:
        return self.users.tolist() == list(range(problem.user_count))


class Scheduler:
    knows_deadlines = False  # if not, a sleeping station wakes in time to empty every queue

    def reset(self, context: Context) -> None:
        """Forget any earlier run."""

    def allocate(self, request: Request) -> Allocation | None:
        """None serves everyone, as the slot is posed."""
        raise NotImplementedError
