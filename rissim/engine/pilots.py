"""A cell's pilots: what they cost, and the engine's sounding for controllers with no `train`."""

import math
from dataclasses import replace

import numpy as np

from rissim.control.training.sounding import Pilots, Sounder, WholeBand, group_noise
from rissim.model import Outcome, Problem
from rissim.model.arrays import Array, frozen, marked
from rissim.model.estimation import Groups, rank_one, with_unknown_phases
from rissim.model.problem import with_channels
from rissim.model.records import with_fields
from rissim.model.streams import stream
from rissim.model.subbands import by_subband
from rissim.model.user import User
from rissim.solvers.hop_gains import scatter_variances


class Sounding:
    """Each slot is `open` and `close` around a controller's `train`, or `estimate`; then `bill`."""

    def __init__(self, pilots: Pilots, group: int, least_patterns: int, seed: int) -> None:
        self.pilots = pilots
        self._group = group
        self._least_patterns = least_patterns
        self._rngs = [stream(seed, purpose) for purpose in ("pilots", "engine's pilots")]
        self._spent = 0.0, 0.0  # in this slot: symbols, and the same summed over the users
        self._owed, self._block = np.zeros(2), -1  # the same, of the engine's sounding
        self._known: dict[User, tuple[Array, Array]] = {}
        self._groups: Groups | None = None
        self.overrun_symbols = 0  # of the last sounding that did not fit in its block

    @property
    def share(self) -> float:
        return min(self._spent[0] / self.pilots.slot_symbols, 1.0)

    def begin_slot(self, block: int) -> None:
        self._owed = np.maximum(self._owed - self._spent, 0)
        self._spent = (0.0, 0.0)
        if block != self._block:
            self._block = block
            self._known = {}
            self._groups = None
            self._owed = np.zeros(2)

    def open(self, true: Problem, reflecting: Array, is_awake: bool) -> Sounder:
        return Sounder(true, reflecting, self.pilots, self._rngs[0], is_awake)

    def close(self, sounder: Sounder) -> None:
        self._spent = sounder._close()

    def sound_newcomers(
        self, true: Problem, statistics: Problem, users: tuple[User, ...], reflecting: Array
    ) -> bool:
        """Once a block, with J + 1 patterns in each sub-band.

        Says whether any user was sounded.
        """
        rows = np.array([k for k, user in enumerate(users) if user not in self._known], int)
        if not len(rows):
            return False
        if self._groups is None:
            self._groups = Groups.of(true.elements, reflecting, self._group)
        groups = self._groups
        endless = self.pilots._replace(slot_symbols=1e18)
        sound = Sounder(true, marked(groups.surfaces, true.ris_count), endless, self._rngs[1], True)
        times = math.ceil(self._least_patterns / (1 + len(groups.sizes)))
        measured = WholeBand(sound).groups(self._group, None, rows, times)
        mean = groups.channels(statistics, 1, rows)
        noise = group_noise(true, sound.noise_variance(len(rows)), times * len(measured))
        variance = groups.variances(scatter_variances(statistics)[rows])
        if not self.pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        weights = variance / (variance + noise)
        innovations = weights[..., None] * (measured - mean)
        for at, k in enumerate(rows):
            self._known[users[k]] = innovations[:, at], (weights * variance)[:, at]
        self._owed = self._owed + sound._close()
        if self._owed[0] >= self.pilots.slot_symbols * self.pilots.block_slots:
            self.overrun_symbols = int(self._owed[0])
        return True

    def pay(self) -> None:
        """The engine's sounding fills slots until it is done."""
        part = min(self.pilots.slot_symbols / max(self._owed[0], 1e-9), 1.0)
        self._spent = tuple((part * self._owed).tolist())

    def estimate(self, statistics: Problem, users: tuple[User, ...]) -> Problem:
        """The LMMSE estimate of each element's path, fitted with rank one to suit a `Problem`."""
        groups = self._groups
        quality = statistics.quality
        everyone = np.arange(len(users))
        if groups is None or quality is None or not any(user in self._known for user in users):
            return statistics
        subbands = statistics.subband_count
        nothing = np.zeros((1 + len(groups.sizes), subbands * statistics.antenna_count))
        parts = zip(
            *(self._known.get(user, (nothing, nothing[:, 0])) for user in users), strict=True
        )
        innovations, explained = (np.stack(part, axis=1) for part in parts)
        each = Groups(
            groups.elements,
            np.ones(len(groups.elements), int),
            groups.surfaces.repeat(groups.sizes),
        )
        paths = each.channels(statistics, 1, everyone)
        variances = each.variances(scatter_variances(statistics))
        if not self.pilots.knows_phases:
            paths, variances = with_unknown_phases(paths, variances)
        sizes = np.r_[1, groups.sizes]  # a group's innovation is shared equally by its elements
        paths = paths + (innovations / sizes[:, None, None]).repeat(sizes, axis=0)
        variances = (variances - (explained / sizes[:, None] ** 2).repeat(sizes, axis=0)).clip(0)
        ris_user = statistics._band.ris_user.copy()
        bs_ris = statistics._band.bs_ris.copy()
        errors = quality.user_error_gains.copy()
        hop_errors = quality.bs_ris_error_gains.copy()
        ris_user[..., groups.elements], bs_ris[..., groups.elements, :] = rank_one(
            paths[1:], subbands
        )
        errors[:, 0] = variances[0]
        for ris in set(groups.surfaces.tolist()):
            errors[:, 1 + ris] = variances[1:][each.surfaces == ris].mean(axis=0)
            hop_errors[ris] = 0
        return with_channels(
            statistics,
            by_subband(paths[0].conj(), subbands),
            bs_ris,
            ris_user,
            quality=replace(
                quality, user_error_gains=frozen(errors), bs_ris_error_gains=frozen(hop_errors)
            ),
        )

    def bill(self, outcome: Outcome, circuit_w: float) -> Outcome:
        """Users radiate their pilots, and the station is awake to hear them."""
        users_w = self.pilots.power_w * self._spent[1] / self.pilots.slot_symbols
        bs_w = self.share * (circuit_w - outcome.power_bs_w)
        return with_fields(
            outcome,
            power_w=outcome.power_w + users_w + bs_w,
            power_users_w=outcome.power_users_w + users_w,
            power_bs_w=outcome.power_bs_w + bs_w,
        )
