"""Which sounding pays best, by a closed-form model of what it reveals and what it costs."""

import math
from typing import NamedTuple

import numpy as np

from rissim.control.training.sounding import Pilots, group_noise
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.solvers.robust import hop_gains

_REPEATS = np.array([0, 1, 2, 3, 4, 6, 9, 13, 20, 30, 45, 70, 100, 150, 300, 600, 1200])
# (how often each pattern is sounded, the soundings' period in turns)
_PACES = ((1, 1), (2, 1), (4, 1), (1, 2), (1, 4), (1, 8), (1, 16))
_MOST_OF_A_SLOT = 0.9
_MARGIN = 2.0  # about what robust design adds to a weak user's SINR
_RADIATED = 0.15  # the efficient radiated power, as a share of the fixed draw


class Scheme(NamedTuple):
    size: int  # of a group; 0: phases from statistics alone
    times: int = 1
    period: int = 1


class Choice(NamedTuple):
    scheme: Scheme
    repeats: int  # of the final pattern
    error: float  # of a coefficient after them, for a user of whom nothing else is known
    kept: Array  # (K,): the share of the scatter's power that would do as well, if known in full


class TrainingModel:
    """K users who are served together, up to M at a time, through the surfaces `on`.

    A user's gain is (sqrt(z P) + sum_l s_l A_l)^2. P is its power with random phases, z what
    nulling the others leaves of that, and s_l its share of surface l. Given to one user, a surface
    adds the amplitude A: its line of sight, and in quadrature N sqrt(pi v rho / 4 g) from the
    scatter, for N elements of variance v in groups of g, whose estimates explain the share rho.
    """

    def __init__(
        self, problem: Problem, pilots: Pilots, symbols: float, on: Array, interference_w: Array
    ) -> None:
        streams = min(problem.user_count, problem.antenna_count)
        self._problem = problem
        self._pilots = pilots
        self._streams = streams
        self._symbols = symbols
        self._on = on
        antennas = problem.antenna_count
        self._fixed_w = power.awake_w(problem) + power.surface_cost_w(problem) @ on
        radiated_w = min(_RADIATED * self._fixed_w * problem.pa_efficiency, problem.max_power_w)
        self._stream_w = radiated_w / streams
        self._snr = self._stream_w / (problem.noise_w + interference_w)  # for each unit of gain
        self._nulled = max(antennas - streams + 1, 1) / antennas
        self._noise = problem.noise_w / (pilots.power_w * streams)

    def best(self, scatter: Array, correlation: Array, sizes: list[int], now: Scheme) -> Choice:
        """`scatter` is as `scatter_variances`, and `correlation`, (K,), is over one block."""
        elements = self._problem.elements[self._on]
        antennas = self._problem.antenna_count
        schemes = self._fitting(sizes, elements, correlation.max() > 0)
        size, times, period = np.array(schemes).T
        size = np.minimum(np.maximum(size, 1)[:, None], elements)  # (S, L)
        is_sounded = np.array([scheme.size > 0 for scheme in schemes])
        patterns = (1 + np.ceil(elements / size).sum(axis=1)) * times * is_sounded
        direct = scatter[:, :1]
        paths = scatter[:, 1:][:, self._on]
        hops, users = hop_gains(self._problem)
        # A surface in line of sight reaches all antennas in phase, whatever its elements do.
        assert self._problem.quality is not None
        in_sight = hops / (hops + self._problem.quality.bs_ris_error_gains + 1e-300)
        beamed = paths * (1 + (antennas - 1) * in_sight[self._on])
        priors = np.dstack([np.tile(direct, (len(size), 1, 1)), size[:, None] * beamed])
        noise = group_noise(self._problem, self._noise, patterns + 1e-30)[:, None, None]
        quality = _tracked(priors / noise, correlation[:, None], period[:, None, None])
        totals = np.hstack([direct, elements * paths])  # (K, 1 + L)
        unknown = (totals * (1 - quality)).sum(axis=2)
        fixed = self._nulled * (
            (abs(self._problem.direct) ** 2).sum(axis=1) + antennas * direct[:, 0]
        )
        loose = self._nulled * antennas * totals[:, 1:].sum(axis=1)
        base = np.sqrt(fixed + loose)
        steered = elements * np.sqrt(antennas * hops * users)[:, self._on]
        ideal = elements * np.sqrt(math.pi / 4 * beamed)
        aligned = ideal * np.sqrt(quality[..., 1:] / size[:, None])
        gains = (base + self._shared(np.hypot(steered, aligned), base)) ** 2
        values = self._efficiency(gains, unknown, patterns / period, patterns)
        scores = values.max(axis=1) * np.where([scheme == now for scheme in schemes], 1.003, 1)
        at = int(scores.argmax())
        repeats = int(_REPEATS[values[at].argmax()])
        error = self._noise / (repeats + patterns[at] / (1 + len(elements) + patterns[at]) + 1e-3)
        known_in_full, found = self._shared(np.array([ideal, aligned[at]]), base)
        kept = _matching(fixed, loose, known_in_full, base + found)
        return Choice(schemes[at], repeats, error, kept)

    def repeats(self, known: Array, unknown: Array, spent: float, room: int) -> int:
        """Of the final pattern, for users whose channels have the `known` power, (K,), and an
        error of `unknown` a coefficient, when `spent` patterns have gone and `room` are left.
        """
        gains = self._nulled * (known + self._problem.antenna_count * unknown)
        values = self._efficiency(gains[None], unknown[None], np.array([spent]), np.zeros(1))[0]
        return int(_REPEATS[np.where(room >= _REPEATS, values, -1.0).argmax()])

    def _fitting(self, sizes: list[int], elements: Array, ages_slowly: bool) -> list[Scheme]:
        room = _MOST_OF_A_SLOT * self._pilots.slot_symbols / self._streams
        schemes = [Scheme(0)] * (0 in sizes) + [
            Scheme(size, times, period)
            for size in sizes
            if size and len(elements)
            for groups in [1 + int(np.ceil(elements / size).sum())]
            for times, period in _PACES
            if groups * times < room and (period == 1 or ages_slowly)
        ]
        return schemes or [Scheme(0)]

    def _shared(self, amplitudes: Array, base: Array) -> Array:
        """(S, K), from (S, K, L): each surface favours the users to whom it matters most."""
        pulls = amplitudes / (base[:, None] + amplitudes.sum(axis=2, keepdims=True) + 1e-150)
        rivals = (pulls**2).sum(axis=1, keepdims=True)
        others = (rivals - pulls**2) * (self._streams - 1) / max(len(base) - 1, 1)
        return (amplitudes * pulls / np.sqrt(pulls**2 + others.clip(0) + 1e-300)).sum(axis=2)

    def _efficiency(self, gains: Array, unknown: Array, mean: Array, most: Array) -> Array:
        """(S, R), by scheme and final repeats. Schemes take `mean` patterns, and `most` at once."""
        streams = self._streams
        unknown = unknown[:, None]
        error = unknown / (1 + unknown * (_REPEATS[:, None] / self._noise))
        known = (gains[:, None] - self._nulled * self._problem.antenna_count * error).clip(0)
        sinr = self._snr * known / (1 + self._snr * (streams - 1) * error)
        bits, radiated = self._with_floors(sinr)
        shares = (mean[:, None] + _REPEATS) * (streams / self._symbols)
        room = _MOST_OF_A_SLOT * self._pilots.slot_symbols
        drawn_w = self._fixed_w + radiated * self._stream_w / self._problem.pa_efficiency
        drawn_w += shares * streams * self._pilots.power_w
        return ((most[:, None] + _REPEATS) * streams <= room) * (1 - shares) * bits / drawn_w

    def _with_floors(self, sinr: Array) -> tuple[Array, Array]:
        """Bits a symbol, and the power in streams' shares, once weak users have what they need.

        That comes out of the spare budget, and then out of the others' power.
        """
        problem = self._problem
        link = self._problem.link.envelope()
        floors = _MARGIN * link.required_sinr(problem.min_rate_bps, problem.bandwidth_hz)
        turns = self._streams / problem.user_count
        most = problem.max_power_w / self._stream_w
        extra = ((floors / (sinr + 1e-100)).clip(1, most) - 1).sum(axis=2) * turns
        radiated = np.minimum(self._streams + extra, most)
        left = ((radiated - extra) / self._streams).clip(0.01)
        return link.rate_bps(sinr * left[..., None], 1.0).sum(axis=2), radiated


def _tracked(snr: Array, correlation: Array, period: Array) -> Array:
    """The share of a channel's variance that a Kalman filter knows, in the middle of a period."""
    kept = correlation ** (2 * period)
    fresh = 1 - kept
    # The steady state of the Riccati equation, for a variance of 1.
    spread = fresh * (1 + snr)
    unknown = 2 * fresh / (spread + np.sqrt(spread**2 + 4 * kept * fresh * snr))
    return (1 - unknown).clip(0) * correlation ** (period - 1)


def _matching(fixed: Array, loose: Array, ideal: Array, wanted: Array) -> Array:
    """The f for which sqrt(fixed + f loose) + sqrt(f) ideal = wanted; a quadratic in sqrt(f)."""
    spare = (wanted**2 - fixed).clip(0)
    root = np.sqrt(ideal**2 * fixed + loose * spare)
    return (spare / np.maximum(wanted * ideal + root, spare + 1e-300)) ** 2
