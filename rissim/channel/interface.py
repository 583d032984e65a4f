"""The contract between the engine and a channel source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.user import Standing, User

_RENEW_M = 1.0  # within a block, a user's channel is renewed once it has moved this far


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


def anchor(moment: Moment, new_block: bool) -> bool:
    """Note where each user is whose channel is due for renewal. Says whether any is."""
    moved = False
    for user, (x_m, y_m) in zip(moment.users, moment.positions_m.tolist(), strict=True):
        place_m = x_m, y_m
        if new_block or user.anchor_m is None or math.dist(user.anchor_m, place_m) > _RENEW_M:
            user.anchor_m = place_m
            moved = True
    return moved


def anchors_m(users: Sequence[User]) -> Array:
    """(K, 2): where the users were when their channels were last renewed."""
    return np.array([user.anchor_m for user in users], float).reshape(-1, 2)


def standing_moment(user_ids: Sequence[str], places_m: Array) -> Moment:
    """The start of a run, with a new user who stands at each of the (K, 2) places."""
    users = tuple(
        User(name, name, Standing((x_m, y_m)), anchor_m=(x_m, y_m))
        for name, (x_m, y_m) in zip(user_ids, places_m.tolist(), strict=True)
    )
    return Moment(0.0, 0, tuple(user_ids), places_m, users)
