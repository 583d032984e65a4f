"""The fast solver: on-off vector, phases and beams together. See docs/solver.md."""

from rissim.solvers.joint.solver import JointSolver, check_enumerable, fit_beams, without_surfaces

__all__ = ["JointSolver", "check_enumerable", "fit_beams", "without_surfaces"]
