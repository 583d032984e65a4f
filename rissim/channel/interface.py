"""The contract between the engine and a channel source."""

from dataclasses import dataclass
from typing import Protocol

from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.user import User


@dataclass(frozen=True, eq=False)
class Moment:
    """When, and for whom, channels are wanted. Users come in the order of the rows to return.

    Attributes:
        time_s: The start of the slot.
        block: The coherence block's number, from 0.
        user_ids: (K,). K may be 0.
        positions_m: (K, 2). The base station is at (0, 0).
        users: (K,). The engine's own records, for its built-in sources.
        cell: In a network, the cell that this instance of the source is for.
        station_m: Where that cell's station is. `positions_m` are relative to it.
    """

    time_s: float
    block: int
    user_ids: tuple[str, ...]
    positions_m: Array
    users: tuple[User, ...]
    cell: int = 0
    station_m: tuple[float, float] = (0.0, 0.0)


class Source(Protocol):
    """Anything with `channels`; no base class is needed.

    It is called at each new block, and within one when a user arrives, leaves or has moved a
    metre. If present, `reset(context)` is called before the first call, and `close()` after the
    last.
    """

    def channels(self, moment: Moment) -> Channels: ...
