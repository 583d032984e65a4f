"""What each of the paper's algorithms returns."""

from dataclasses import dataclass
from typing import Generic, TypeVar

Solution = TypeVar("Solution")

CONVERGED, OUT_OF_ITERATIONS, SOLVER_FAILED = "converged", "out of iterations", "solver failed"


@dataclass(frozen=True)
class Iterated(Generic[Solution]):
    solution: Solution
    history: list[float]  # the objective at the start and after each iteration
    stop_reason: str

    @property
    def iterations(self) -> int:
        return len(self.history) - 1
