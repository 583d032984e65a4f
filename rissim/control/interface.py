"""The contract between the engine and a controller."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen
from rissim.scenario.context import Context

__all__ = ["Context", "Controller", "Observation"]


@dataclass(frozen=True, eq=False)
class Observation:
    """One slot as a controller sees it. Users come in the order of the problem's rows.

    Attributes:
        problem: The slot, with estimated channels if the scenario makes them imperfect.
        changed: False if `problem` is the same as in the last slot, so a decision can be reused.
        slot: The slot's number, from 0.
        time_s: When it starts.
        block: The coherence block's number.
        user_ids: (K,). Keep state by these, as rows shift when users come and go.
        positions_m: (K, 2). The cell's base station is at (0, 0).
        backlog_bits: (K,). What is queued; infinite under full-buffer traffic.
        ris_state: (L,). Before this decision: "off", "waking", "on" or "failed".
        received_bits: (K,). The bits that each user has received since it arrived.
        window_bits: (K,). The bits that it has received so far in the `users.rate_window_s` that
            ends with this slot.
        oldest_age_s: (K,). How long its oldest queued bit has waited; 0 if there is none.
        due_bits: (K, H). Column j holds the bits that it must receive in this slot and the next j,
            to avoid both outage and missed deadlines. H covers the window and the deadline.
        bs_state: Before this decision: "awake", "waking" or a sleep state's name.
        cell: In a network, the number of this controller's cell.
        interference_w: (K,). The interference from other cells at each user in the last slot. The
            problem's rows are scaled by sqrt(noise / (noise + interference)), except in the
            statistics that `train` is given.
        peak_interference_w: (K,). Its recent peak, which decays with a time constant of 0.2 s. A
            new user's comes from its mean gains, and the other cells' recent peak powers. Where
            cells send in bursts, plan on this.
    """

    problem: Problem
    changed: bool
    slot: int
    time_s: float
    block: int
    user_ids: tuple[str, ...]
    positions_m: Array
    backlog_bits: Array
    ris_state: tuple[str, ...]
    received_bits: Array = field(default_factory=lambda: np.zeros(0))
    window_bits: Array = field(default_factory=lambda: np.zeros(0))
    oldest_age_s: Array = field(default_factory=lambda: np.zeros(0))
    due_bits: Array = field(default_factory=lambda: np.zeros((0, 1)))
    bs_state: str = "awake"
    cell: int = 0
    interference_w: Array = field(default_factory=lambda: np.zeros(0))
    peak_interference_w: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        users = len(self.user_ids)
        if len(self.received_bits) != users:  # the fields about earlier slots were not given
            zeros = frozen(np.zeros(users))
            vars(self).update(
                received_bits=zeros, window_bits=zeros, oldest_age_s=zeros, due_bits=zeros[:, None]
            )
        if len(self.interference_w) != users:
            vars(self).update(interference_w=frozen(np.zeros(users)))
        if len(self.peak_interference_w) != users:
            vars(self).update(peak_interference_w=self.interference_w)

    @cached_property
    def ris_on(self) -> Array:
        """(L,): the surfaces that are powered now. Returning this as `on` toggles nothing."""
        return frozen(np.array([state in ("on", "waking") for state in self.ris_state], bool))

    @classmethod
    def alone(cls, problem: Problem) -> "Observation":
        """An observation of `problem` alone, with no earlier slots and no positions."""
        users = problem.user_count
        return cls(
            problem,
            changed=True,
            slot=0,
            time_s=0.0,
            block=0,
            user_ids=tuple(map(str, range(users))),
            positions_m=frozen(np.zeros((users, 2))),
            backlog_bits=frozen(np.full(users, np.inf)),
            ris_state=("off",) * problem.ris_count,
        )


def has_queues(observation: Observation) -> bool:
    """Whether there are users, and their traffic is not full-buffer."""
    return bool(observation.user_ids) and math.isfinite(observation.backlog_bits[0])


class Controller(Protocol):
    """Anything with `decide`; no base class is needed.

    If present, `reset(context)` is called before a run's first slot and must forget any earlier
    run, and `close()` after its last slot, however the run ends.

    To decide for all cells at once, have `decide_network(observations, state)` instead, or as well.
    It takes a dict of observations by cell and a `NetworkState`, and gives a dict of decisions.
    """

    def decide(self, observation: Observation) -> Decision:
        """What to do in the slot that `observation` describes."""
