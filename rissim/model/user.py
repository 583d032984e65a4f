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
