"""Uplink channel sounding: the `sound` argument of a controller's `train`."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model import Problem
from rissim.model.arrays import Array, finite, numbers
from rissim.model.estimation import Groups
from rissim.model.problem import band_channel, coefficients, with_channels
from rissim.model.records import with_fields
from rissim.model.subbands import by_subband, side_by_side
from rissim.model.surface_kinds import only_rows
from rissim.model.units import SPEED_OF_LIGHT_MPS, dbm_to_w
from rissim.scenario import Scenario

Which = ArrayLike | Literal["all"] | None


class Pilots(NamedTuple):
    """The pilot settings, which are fixed for a run."""

    power_w: float
    slot_symbols: float
    block_slots: float
    knows_phases: bool  # of the mean channels; true if position errors are far below a wavelength
    subbands: int = 1
    sweeps: int = 1  # the symbols in which analogue beams cover all antennas

    @classmethod
    def of(cls, scenario: Scenario, block_s: float) -> "Pilots":
        csi = scenario.csi
        channel = scenario.channel
        slot_s = scenario.time.slot_s
        block_symbols = csi.block_symbols or scenario._symbol_rate_hz * block_s
        return cls(
            dbm_to_w(csi.pilot_power_dbm),
            block_symbols * slot_s / block_s,
            block_s / slot_s,
            csi.position_error_m < SPEED_OF_LIGHT_MPS / channel.carrier_hz / 100,
            channel.subbands,
            math.ceil(scenario.bs.antennas / scenario.bs._chain_count),
        )

    def over_whole_band(self) -> "Pilots":
        """Counts as one symbol all that it takes to hear a user in every sub-band and antenna."""
        return self._replace(slot_symbols=self.slot_symbols / (self.subbands * self.sweeps))


class Sounder:
    """Sounds the true channels of one slot. Only surfaces that are already `on` reflect pilots.

    `sound(phases, users=None)` takes (T, Q) radians, a pattern a row, and gives each pattern's
    effective channel with noise, (T, K, M). `users` are the rows to sound, as numbers or booleans;
    by default, all. It takes T K symbols.

    Each way of sounding takes `subbands`: "all", or a list of their numbers. Each sub-band then
    takes symbols of its own, and the result gains a leading axis for them. By default, only the
    middle one is sounded. With analogue beams, a symbol is repeated ceil(M / chains) times, as the
    station hears only one beam on each chain at a time.

    Attributes:
        symbols_left: How many pilot symbols the slot still has room for; 0 if the station sleeps.
    """

    def __init__(
        self,
        true: Problem,
        reflecting: Array,
        pilots: Pilots,
        rng: np.random.Generator,
        is_awake: bool,
    ) -> None:
        self._true = true
        self._reflecting = reflecting
        self._pilots = pilots
        self._rng = rng
        self.symbols_left = math.floor(pilots.slot_symbols + 1e-6) if is_awake else 0
        self._capacity = self.symbols_left
        self._is_awake = is_awake
        self._symbols = 0
        self._user_symbols = 0

    def __call__(
        self, phases: ArrayLike, users: ArrayLike | None = None, subbands: Which = None
    ) -> Array:
        true = self._in(subbands)
        rows = self._rows(users)
        patterns = numbers("phases", phases, float)
        if patterns.ndim != 2 or patterns.shape[1] != true.element_count:
            raise InputError(
                f"sound: phases has shape {patterns.shape}, "
                f"expected (patterns, elements) = (T, {true.element_count})"
            )
        if not np.isfinite(patterns).all():
            raise InputError("sound: phases holds NaN or infinity; it must be finite")
        self._spend(len(patterns), len(rows), true.subband_count)
        per_element = Groups.of(true.elements, self._reflecting, 1)
        paths = per_element.channels(true, 1.0, rows)
        clean = paths[0] + np.tensordot(
            coefficients(true, patterns[:, per_element.elements]), paths[1:], 1
        )
        return self._measured(clean, 1, subbands)

    def repeated(
        self, phases: ArrayLike, times: int, users: ArrayLike | None = None, subbands: Which = None
    ) -> Array:
        """(K, M): the mean of `times` soundings of `users` under one pattern, `phases`, (Q,).

        With `subbands`, it has a leading axis for them.
        """
        true = self._in(subbands)
        rows = self._rows(users)
        pattern = self._pattern(phases)
        self._spend(_count("times", times), len(rows), true.subband_count)
        clean = band_channel(only_rows(true, rows), self._reflecting, pattern)
        return self._measured(side_by_side(clean), times, subbands)

    def groups(
        self,
        size: int,
        phases: ArrayLike | None = None,
        users: ArrayLike | None = None,
        times: int = 1,
        subbands: Which = None,
    ) -> Array:
        """(1 + J, K, M): least-squares estimates of the direct link, and of each group's sum.

        It sounds J + 1 orthogonal patterns, which divides the noise variance by J + 1.

        Args:
            size: How many neighbouring elements form a group. A surface's last may have fewer.
            phases: (Q,) radians, to which the patterns are added. Default: 0.
            users: The rows to sound, as numbers or booleans. Default: all.
            times: How often each pattern is sounded.
            subbands: "all", or their numbers, for a leading axis. Default: the middle one alone.
        """
        true = self._in(subbands)
        rows = self._rows(users)
        groups = Groups.of(true.elements, self._reflecting, _count("size", size))
        patterns = (1 + len(groups.sizes)) * _count("times", times)
        base = np.zeros(len(groups.elements))
        if phases is not None:
            base = self._pattern(phases)[groups.elements]
        self._spend(patterns, len(rows), true.subband_count)
        clean = groups.channels(true, np.exp(1j * true.quantised(base)), rows)
        return self._measured(clean, patterns / _noise_enhancement(true), subbands)

    def noise_variance(self, count: int) -> float:
        """The noise variance of one measured coefficient, if `count` users are sounded together."""
        return self._true.noise_w / (self._pilots.power_w * max(count, 1))

    def _in(self, subbands: Any) -> Problem:
        """The true problem, with only these sub-bands."""
        true = self._true
        if subbands is None:
            return with_fields(true, wideband=None) if true.wideband else true
        if isinstance(subbands, str) and subbands == "all":
            return true
        count = true.subband_count
        listed = [] if isinstance(subbands, str) else numbers("subbands", subbands, float).tolist()
        is_list = isinstance(listed, list) and all(one in range(count) for one in listed)
        if not (is_list and listed and len(set(listed)) == len(listed)):
            raise InputError(
                f'sound: subbands must be "all", or a list of different numbers below {count}, '
                f"not {subbands!r:.60}"
            )
        band = true.subbands
        at = np.array(listed, int)
        return with_channels(true, band.direct[at], band.bs_ris[at], band.ris_user[at])

    def _rows(self, users: Any) -> Array:
        count = self._true.user_count
        if users is None:
            return np.arange(count)
        is_mask = np.asarray(users).dtype == bool
        rows = numbers("users", users, float)
        if is_mask and rows.shape == (count,):
            return np.flatnonzero(rows)
        listed = rows.tolist() if rows.ndim == 1 and not is_mask else [-1]
        if not set(listed) <= set(range(count)) or len(set(listed)) < len(listed):
            raise InputError(
                f"sound: users must be different rows below {count}, or {count} booleans, "
                f"not {users!r:.60}"
            )
        return rows.astype(int)

    def _pattern(self, phases: ArrayLike) -> Array:
        return finite("sound: phases", phases, float, elements=self._true.element_count)

    def _spend(self, patterns: int, users: int, subbands: int) -> None:
        symbols = patterns * users * subbands * self._pilots.sweeps
        left = self._capacity - self._symbols
        if symbols > left:
            why = (
                f"this slot has {left} left of {self._capacity} (see csi.block_symbols)"
                if self._is_awake
                else "the station is asleep or waking, or the slot is over"
            )
            raise InputError(
                f"sound: {patterns} patterns for {users} users take {symbols} symbols, but {why}. "
                "Keep within sound.symbols_left"
            )
        self._symbols += symbols
        self._user_symbols += symbols * users
        self.symbols_left = left - symbols

    def _measured(self, clean: Array, patterns: float, subbands: Which) -> Array:
        """From channels whose sub-bands are side by side."""
        deviation = math.sqrt(self.noise_variance(clean.shape[-2]) / patterns / 2)
        noise = self._rng.standard_normal((*clean.shape, 2)).view(complex)[..., 0]
        measured = clean + deviation * noise
        if subbands is None:
            return measured
        count = clean.shape[-1] // self._true.antenna_count
        return by_subband(measured, count) if count > 1 else measured[None]

    def _close(self) -> tuple[int, int]:
        """End the slot's sounding. Returns the symbols used, and their sum over the users."""
        self._capacity = self._symbols
        self._is_awake = False
        self.symbols_left = 0
        return self._symbols, self._user_symbols


class WholeBand:
    """Sounds every sub-band, and gives them side by side, as if a station had F M antennas.

    It counts symbols as `Pilots.over_whole_band` does.
    """

    def __init__(self, sound: Sounder) -> None:
        self._sound = sound
        self._cost = sound._pilots.subbands * sound._pilots.sweeps
        self.noise_variance = sound.noise_variance

    @property
    def symbols_left(self) -> int:
        return self._sound.symbols_left // self._cost

    def repeated(self, phases: Array, times: int, users: Array) -> Array:
        return side_by_side(self._sound.repeated(phases, times, users, "all"))

    def groups(self, size: int, phases: Array | None, users: Array, times: int) -> Array:
        return side_by_side(self._sound.groups(size, phases, users, times, "all"), 3)


def group_noise(problem: Problem, noise_variance: float, patterns: Any) -> Any:
    """The noise variance of `Sounder.groups` after `patterns`, from that of one sounding."""
    return noise_variance * _noise_enhancement(problem) / patterns


def _noise_enhancement(problem: Problem) -> float:
    """The factor by which non-ideal element states raise the estimation noise.

    Patterns switch between the two most distant states a and b, so it is 4 / |a - b|^2.
    """
    if not problem.ris_states:
        return 1.0
    states = problem.ris_states.coefficients
    return float(4 / max(abs(states[:, None] - states).max() ** 2, 1e-12))


def _count(name: str, value: Any) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < 1:
        raise InputError(f"sound: {name} must be a whole number from 1, not {value!r:.60}")
    return int(value)
