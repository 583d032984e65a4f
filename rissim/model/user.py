"""A user, as mobility, channels and traffic all know it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rissim.model.arrays import Array

XY = tuple[float, float]


class Route(Protocol):
    @property
    def speed_mps(self) -> float:
        """At the last time that a position was asked for."""

    def position_m(self, time_s: float) -> XY: ...


@dataclass(eq=False)
class User:
    id: str
    key: str  # names its random streams: the id, and which visit this is
    route: Route
    blocked: bool = False
    anchor_m: XY | None = None  # where it was when its channel was last renewed


class Standing:
    """A fixed position. An outside program that moves the user may also give its speed."""

    def __init__(self, position_m: XY, speed_mps: float = 0.0) -> None:
        self._position_m = position_m
        self.speed_mps = speed_mps

    def position_m(self, time_s: float) -> XY:
        return self._position_m


class Regrouping:
    """How the rows of per-user arrays move when users arrive and leave."""

    def __init__(self, before: Sequence[User], after: Sequence[User]) -> None:
        rows = {user: row for row, user in enumerate(before)}
        self._old_rows = np.array([rows.get(user, -1) for user in after], int)
        self.newcomers: list[int] = np.flatnonzero(self._old_rows < 0).tolist()  # their new rows

    def carried(self, array: Array, fill: Any = 0) -> Array:
        """`array` with the new rows. The newcomers' hold `fill`."""
        moved = np.empty((len(self._old_rows), *array.shape[1:]), array.dtype)
        has_stayed = self._old_rows >= 0
        moved[has_stayed] = array[self._old_rows[has_stayed]]
        moved[~has_stayed] = fill
        return moved
