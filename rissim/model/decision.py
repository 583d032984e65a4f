"""What a controller chooses for one slot."""

import cmath
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model.arrays import Array, numbers
from rissim.model.problem import Problem


@dataclass(frozen=True, eq=False, init=False)
class Decision:
    """Holds read-only copies, so one object always means one decision."""

    on: Array  # (L,) bool
    phases: Array  # (Q,) radians
    beamformers: Array  # (M, K); a zero column leaves that user unserved
    solver_failures: int  # numerical solves that failed on the way; logged with the slot

    def __init__(
        self, on: ArrayLike, phases: ArrayLike, beamformers: ArrayLike, solver_failures: int = 0
    ) -> None:
        vars(self).update(
            on=numbers("on", on, bool),
            phases=numbers("phases", phases, float),
            beamformers=numbers("beamformers", beamformers, complex),
            solver_failures=int(solver_failures),
        )

    @classmethod
    def idle(cls, problem: Problem) -> Self:
        """Every surface off and nothing sent."""
        return cls(
            np.zeros(problem.ris_count, bool),
            np.zeros(problem.element_count),
            np.zeros((problem.antenna_count, problem.user_count), complex),
        )

    def check_against(self, problem: Problem) -> None:
        """Raise `InputError`, naming the field, unless shapes fit and all numbers are finite."""
        for name, array, shape, axes in (
            ("on", self.on, problem.elements.shape, "surfaces,"),
            ("phases", self.phases, (problem.element_count,), "elements,"),
            ("beamformers", self.beamformers, problem.direct.shape[::-1], "antennas, users"),
        ):
            if array.shape != shape:
                raise InputError(f"{name} has shape {array.shape}, expected ({axes}) = {shape}")
            # A finite norm is the quick way to know; only huge entries need the slow one.
            if not (
                name == "on" or cmath.isfinite(np.vdot(array, array)) or np.isfinite(array).all()
            ):
                raise InputError(f"{name} holds NaN or infinity")
