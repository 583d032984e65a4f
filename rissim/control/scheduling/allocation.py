"""What a scheduler hands to the slot solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.rate_prediction import RatePredictor
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen

Rates = Callable[[], RatePredictor]  # made only if it is asked for


@dataclass(frozen=True)
class Allocation:
    """The n users to serve, and for each the worth of its bits and the rate it must get."""

    users: Array  # (n,) rows of the observation
    weights: Array
    min_rate_bps: Array
    # In a burst: what the station would draw anyway if it slept. The rest is the price of sending.
    spared_w: float | None = None
    # If not all rates fit, keep those that were met: a change of places costs both a window.
    keeps_places: bool = False

    def repeats(self, last: object) -> bool:
        """Whether it asks for just what the `last` did, outside bursts."""
        return (
            isinstance(last, Allocation)
            and self.spared_w is last.spared_w is None
            and np.array_equal(self.users, last.users)
            and np.array_equal(self.weights, last.weights)
            and np.array_equal(self.min_rate_bps, last.min_rate_bps)
        )

    def narrow(self, problem: Problem) -> Problem:
        """The slot as the solver should see it. With nobody to serve, all queues look empty."""
        if not len(self.users):
            none = frozen(np.zeros(problem.user_count))
            return replace(problem, min_rate_bps=none, max_rate_bps=none)
        fixed_w = (
            problem.bs_circuit_w + (problem.user_count - len(self.users)) * problem.user_circuit_w
        )
        if self.spared_w is not None:
            fixed_w = problem.bs_circuit_w - self.spared_w
        return replace(
            problem.only_users(self.users),
            weights=frozen(self.weights),
            min_rate_bps=frozen(self.min_rate_bps),
            bs_circuit_w=fixed_w,
        )

    def widen(self, decision: Decision, problem: Problem) -> Decision:
        """A decision for the narrowed slot, as one for the whole `problem`."""
        beams = np.zeros((problem.antenna_count, problem.user_count), complex)
        if len(self.users):
            beams[:, self.users] = decision.beamformers
        return replace(decision, beamformers=beams)


class Scheduler:
    """Asked in every slot."""

    def reset(self, context: Context) -> None:
        """Forget any earlier run."""

    def allocate(
        self, observation: Observation, rates: Rates, asleep_w: float | None
    ) -> Allocation | None:
        """None serves everyone. `asleep_w` is the station's least power, if it sleeps."""
        raise NotImplementedError
