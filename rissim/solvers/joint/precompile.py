"""Splits the first compilation between two processes, which share the kernels' cache."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from rissim.compiler import can_cache, is_cached
from rissim.model import Problem
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.moves import estimate_moves
from rissim.solvers.joint.power_allocation import optimise_powers
from rissim.solvers.joint.solver import JointSolver, Solution
from rissim.solvers.joint.state import Candidate, new_candidate


@contextmanager
def second_core() -> Iterator[Callable[[], None]]:
    """Start a second process that compiles L-BFGS, the largest kernel.

    Yields a function that compiles the other kernels, and then waits for that process. If the
    process fails, the run compiles L-BFGS itself.
    """
    if is_cached() or not can_cache() or (os.cpu_count() or 1) < 2:
        yield lambda: None
        return
    quiet = subprocess.DEVNULL
    # -P keeps modules in the working directory from shadowing ours.
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:

        def finish() -> None:
            _compile_the_rest(*_example())
            process.wait()

        try:
            yield finish
        finally:
            process.kill()


def _example() -> tuple[JointSolver, Candidate]:
    ones = np.ones((2, 2))
    problem = Problem.from_arrays(direct=np.eye(2), bs_ris=ones, ris_user=ones, elements=[2])
    solver = JointSolver(problem)
    return solver, new_candidate(solver.slot, np.zeros(1, bool), 0)


def _compile_the_rest(solver: JointSolver, point: Candidate) -> None:
    price = optimise_powers(solver.slot, point, 1e-3)
    Solution(solver, solver.slot, point).decision()
    estimate_moves(solver.slot, point, price, True)


def _compile_lbfgs(solver: JointSolver, point: Candidate) -> None:
    optimise_phases(solver.slot, point, 1.0, 0, 0.0, -np.inf, True)


if __name__ == "__main__":
    _compile_lbfgs(*_example())
