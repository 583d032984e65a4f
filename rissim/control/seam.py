"""The contract between the engine and a controller."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen
from rissim.world.streams import stream

if TYPE_CHECKING:
    from rissim.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Observation:
    """One slot as a controller sees it. Users come in the order of the problem's rows."""

    problem: Problem  # with estimated channels, if the scenario makes them imperfect
    changed: bool  # false: `problem` is the last slot's
    slot: int
    time_s: float
    block: int
    user_ids: tuple[str, ...]
    positions_m: Array  # (K, 2)
    backlog_bits: Array  # (K,); infinite under full-buffer traffic
    ris_state: tuple[str, ...]  # before this decision: "off", "waking", "on" or "failed"

    @cached_property
    def ris_on(self) -> Array:
        """(L,): the surfaces that are powered now. Returning this as `on` toggles nothing."""
        return frozen(np.array([state in ("on", "waking") for state in self.ris_state], bool))

    @classmethod
    def alone(cls, problem: Problem) -> "Observation":
        """A slot with no past and no geometry."""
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


@dataclass(frozen=True, eq=False)
class Context:
    """What stays fixed through a run. `scenario` is None for a single slot, as in `solve`."""

    scenario: "Scenario | None" = None
    seed: int = 0

    @cached_property
    def rng(self) -> np.random.Generator:
        """The controller's own random stream, apart from the world's."""
        return stream(self.seed, "controller")


class Controller(Protocol):
    """Anything with `decide`; no base class is needed.

    If present, `reset(context)` is called before a run's first slot and must forget any earlier
    run, and `close()` after its last slot, however the run ends.
    """

    def decide(self, observation: Observation) -> Decision: ...
