"""A user, as mobility, channels and traffic all know it."""

from dataclasses import dataclass
from typing import Protocol

XY = tuple[float, float]


class Route(Protocol):
    speed_mps: float  # at the last time asked for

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
