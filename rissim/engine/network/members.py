"""The users of one cell, as that cell knows them."""

from weakref import WeakKeyDictionary

from rissim.engine.users import Attached
from rissim.model.arrays import Array, frozen
from rissim.model.user import User


class Members:
    """Each attachment is a user of its own, so that no fading or CSI outlives a handover."""

    def __init__(self) -> None:
        self._local: dict[User, User] = {}
        self._visits: WeakKeyDictionary[User, int] = WeakKeyDictionary()
        self._blocked: list[tuple[User, bool]] = []

    def update(self, everyone: Attached, rows: Array, positions_m: Array) -> tuple[Attached, bool]:
        """Also says whether a user has come, gone or changed its blockage."""
        users = [everyone.users[row] for row in rows.tolist()]
        before = self._blocked
        self._blocked = [(user, user.blocked) for user in users]
        if changed := before != self._blocked:
            self._local = {user: self._local.get(user) or self._attach(user) for user in users}
            for user, local in self._local.items():
                local.blocked = user.blocked
        for user, local in self._local.items():
            local.route = user.route  # an outside program may have moved it, at another speed
        arrays = (None if one is None else frozen(one[rows]) for one in everyone[2:])
        return Attached(tuple(self._local.values()), frozen(positions_m), *arrays), changed  # type: ignore[arg-type]

    def _attach(self, user: User) -> User:
        visit = self._visits[user] = self._visits.get(user, -1) + 1
        return User(user.id, f"{user.key}\0again {visit}" if visit else user.key, user.route)
