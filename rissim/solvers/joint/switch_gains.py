"""The gain from switching one surface, for policies that weigh it against a toggle's cost."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.model.arrays import Array
from rissim.solvers.joint.moves import estimate_moves, try_move
from rissim.solvers.joint.normalise import nats_per_bps
from rissim.solvers.joint.power_allocation import optimise_powers
from rissim.solvers.joint.solver import Solution
from rissim.solvers.joint.state import Candidate, clone

_TRIAL_STEPS = 10  # L-BFGS steps before a move is judged


class Move(NamedTuple):
    """The surface to switch off, and the one to switch on. L, their count, means none."""

    off: int
    on: int


class SwitchGains:
    """Moves away from one solution. A gain is in rate - `price_bpj` * power, in bit/s."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._slot = solution.slot
        self._point = clone(solution.point)
        self._price = optimise_powers(self._slot, self._point, 1e-6)
        self._nats = nats_per_bps(solution.solver.problem)
        self._tried: dict[Move, Candidate] = {}
        self.price_bpj = self._price / self._nats
        # price x power, which is about the rate. A gain over this is a relative gain in efficiency.
        self.scale_bps = self.price_bpj * float(self._point.totals["watts"][0]) + 1e-290
        # (L + 1, L + 1), by move: its gain at fixed phases; minus infinity if it does not apply.
        self.estimates_bps: Array = (
            estimate_moves(self._slot, self._point, self._price, True) / self._nats
        )

    def gain_bps(self, move: Move) -> float:
        """Measured by a few L-BFGS steps, which stop early on a move that loses."""
        trial = self._try(move, self._point.value)
        self._tried[move] = trial
        return (trial.value - self._point.value) / self._nats

    def after(self, move: Move) -> Solution | None:
        """The solution once the move is made; None if it would break a minimum rate."""
        trial = self._tried.get(move) or self._try(move, -np.inf)
        optimise_powers(self._slot, trial, 1e-6)
        return replace(self._solution, point=trial) if trial.meets_floors else None

    def _try(self, move: Move, goal: float) -> Candidate:
        return try_move(self._slot, self._point, self._price, *move, _TRIAL_STEPS, goal)
