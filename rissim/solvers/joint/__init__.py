"""The fast solver: on-off vector, phases and beams together. See docs/solver.md."""

from rissim.solvers.joint.solver import (
    JointSolver,
    Solution,
    check_enumerable,
    parallel_powers_w,
    solve_precoder,
    without_surfaces,
)
from rissim.solvers.joint.switch_gains import Move, SwitchGains

__all__ = [
    "JointSolver",
    "Move",
    "Solution",
    "SwitchGains",
    "check_enumerable",
    "parallel_powers_w",
    "solve_precoder",
    "without_surfaces",
]
