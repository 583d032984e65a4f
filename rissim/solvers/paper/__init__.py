"""Algorithms 1 to 5 of Yang et al., arXiv:2005.00269. docs/paper.md maps them to functions."""

from rissim.solvers.paper.dual import dual_on_off
from rissim.solvers.paper.multi_user import greedy_on_off, solve_multi_user
from rissim.solvers.paper.record import Iterated
from rissim.solvers.paper.sca import sca_beams, sca_phases
from rissim.solvers.paper.single_user import align_phases, optimal_power_w, solve_single_user
from rissim.solvers.paper.slot import solve

__all__ = [
    "Iterated",
    "align_phases",
    "dual_on_off",
    "greedy_on_off",
    "optimal_power_w",
    "sca_beams",
    "sca_phases",
    "solve",
    "solve_multi_user",
    "solve_single_user",
]
