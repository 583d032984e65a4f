"""Compiles the solver's smaller kernels on a second core, while a first run compiles L-BFGS."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rissim.compiler import can_cache, is_cached
from rissim.model import Problem
from rissim.solvers.joint.moves import estimate_moves
from rissim.solvers.joint.power_allocation import optimise_powers
from rissim.solvers.joint.solver import JointSolver, Solution
from rissim.solvers.joint.state import new_candidate


@contextmanager
def second_core() -> Iterator[None]:
    """The two processes meet in the cache. If the helper fails, the run compiles for itself."""
    if is_cached() or not can_cache() or (os.cpu_count() or 1) < 2:
        yield
        return
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-P", "-m", __name__]  # -P: no module of the user's stands in
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.kill()


def _compile() -> None:
    ones = np.ones((2, 2))
    problem = Problem.from_arrays(direct=np.eye(2), bs_ris=ones, ris_user=ones, elements=[2])
    solver = JointSolver(problem)
    point = new_candidate(solver.slot, np.zeros(1, bool), 0)
    price = optimise_powers(solver.slot, point, 1e-3)
    Solution(solver, solver.slot, point).decision()
    estimate_moves(solver.slot, point, price, True)


if __name__ == "__main__":
    _compile()
