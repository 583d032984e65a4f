"""Statistical CSI: what a station knows of the channels before it sounds them."""

import numpy as np

from rissim.channel.fading import BS_RIS
from rissim.channel.interface import Moment
from rissim.channel.model import Statistics
from rissim.model import Channels
from rissim.model.arrays import Array, frozen
from rissim.model.channels import in_subbands
from rissim.model.csi_quality import CsiQuality, first_hop_gains, user_link_gains
from rissim.model.streams import stream
from rissim.model.user import User

_KEPT = 0.9  # the forgetting factor, a block, of the gains that are learnt from the past
_VAGUE_GAIN = 1e-8  # of a direct link with no past: so high that its LMMSE is least squares


class StatisticalCsi:
    """Mean gains, and in the statistical models the line of sight from the believed positions."""

    def __init__(
        self,
        statistics: Statistics | None,
        elements: Array,
        error_m: float,
        seed: int,
    ) -> None:
        self._statistics = statistics
        self._error_m = error_m
        self._seed = seed
        self._elements = elements
        self._offsets_m: dict[User, Array] = {}
        self._pasts: dict[User | str, _Past] = {}

    def offsets_m(self, users: tuple[User, ...]) -> Array:
        """(K, 2): each user's position error, which it keeps."""
        if not self._error_m:
            return np.zeros((len(users), 2))
        self._offsets_m = {
            user: self._offsets_m[user]
            if user in self._offsets_m
            else stream(self._seed, "position", user.key).normal(0, self._error_m / 2**0.5, 2)
            for user in users
        }
        return np.reshape(list(self._offsets_m.values()), (-1, 2))

    def describe(self, moment: Moment, true: Channels) -> tuple[Channels, CsiQuality]:
        """The mean channels, and their variances."""
        if self._statistics:
            means, users, hops = self._statistics(self.offsets_m(moment.users))
            if true.direct.ndim == 3:
                means = in_subbands(means, len(true.direct))
        else:
            means = Channels(*map(np.zeros_like, (true.direct, true.bs_ris, true.ris_user)))
            users, hops = self._gains(moment, true)
        arrays = (
            frozen(np.ascontiguousarray(one)) for one in vars(means).values() if one is not None
        )
        quality = np.ones_like(users), users, np.ones_like(hops), hops
        return Channels(*arrays), CsiQuality(*(frozen(one.copy()) for one in quality))

    def _gains(self, moment: Moment, true: Channels) -> tuple[Array, Array]:
        """The source's own, or else the mean squares of earlier blocks."""
        names: list[User | str] = [BS_RIS, *moment.users]
        self._pasts = {name: self._pasts.get(name) or _Past() for name in names}
        users = true.user_gains
        hops = true.bs_ris_gains
        if hops is None:
            now = first_hop_gains(true.bs_ris, self._elements)
            hops = self._pasts[BS_RIS].recall(moment.block, now, 0 * now)
        if users is None:
            users = user_link_gains(true, self._elements)
            vague = np.r_[_VAGUE_GAIN, 0 * hops]
            for k, user in enumerate(moment.users):
                users[k] = self._pasts[user].recall(moment.block, users[k].copy(), vague)
        return users, hops


class _Past:
    def __init__(self) -> None:
        self._block = -1
        self._weight = 0.0
        self._total: Array | float = 0.0
        self._latest: Array | None = None

    def recall(self, block: int, now: Array, default: Array) -> Array:
        if block != self._block and self._latest is not None:
            self._total = _KEPT * self._total + self._latest
            self._weight = _KEPT * self._weight + 1
        self._block = block
        self._latest = now
        return np.asarray(self._total) / self._weight if self._weight else default
