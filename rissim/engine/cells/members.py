"""The users of one cell, as that cell knows them."""

from typing import Any
from weakref import WeakKeyDictionary

from rissim.engine.users import Attached
from rissim.model.partition import Partition
from rissim.model.user import XY, User


class Members:
    """Each attachment is a user of its own, so that no fading or CSI outlives a handover."""

    def __init__(self, cell: int) -> None:
        self._cell = cell
        self._attachments: dict[User, User] = {}
        self._visits: WeakKeyDictionary[User, int] = WeakKeyDictionary()
        self._users: tuple[User, ...] = ()
        self._user_ids: tuple[str, ...] = ()

    def regroup(self, everyone: tuple[User, ...], by_cell: Partition) -> bool:
        """Says whether one of the cell's users has come, gone or changed its blockage."""
        users = [everyone[row] for row in by_cell.rows[self._cell].tolist()]
        before = self._attachments
        if users == list(before) and all(user.blocked == before[user].blocked for user in users):
            return False
        self._attachments = {user: before.get(user) or self._attach(user) for user in users}
        for user, attachment in self._attachments.items():
            attachment.blocked = user.blocked
        self._users = tuple(self._attachments.values())
        self._user_ids = tuple(user.id for user in users)
        return True

    def attached(self, *columns: Any) -> Attached:
        """With the cell's rows of the arrays in `Attached`."""
        return Attached(self._users, self._user_ids, *columns)

    def _attach(self, user: User) -> User:
        visit = self._visits[user] = self._visits.get(user, -1) + 1
        key = f"{user.key}\0again {visit}" if visit else user.key
        return User(user.id, key, _RouteOf(user))


class _RouteOf:
    """A user's present route, which an outside program may replace."""

    def __init__(self, user: User) -> None:
        self._user = user

    @property
    def speed_mps(self) -> float:
        return self._user.route.speed_mps

    def position_m(self, time_s: float) -> XY:
        return self._user.route.position_m(time_s)
