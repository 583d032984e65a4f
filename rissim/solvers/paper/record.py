"""What each of the paper's algorithms returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Solution = TypeVar("Solution")

CONVERGED = "converged"
OUT_OF_ITERATIONS = "out of iterations"
SOLVER_FAILED = "solver failed"


@dataclass(frozen=True)
class Iterated(Generic[Solution]):
    """What an algorithm found.

    Attributes:
        solution: Its result.
        history: The objective at the start and after each iteration.
        stop_reason: "converged", "out of iterations" or "solver failed".
    """

    solution: Solution
    history: list[float]
    stop_reason: str

    @property
    def iterations(self) -> int:
        """How many it took."""
        return len(self.history) - 1
