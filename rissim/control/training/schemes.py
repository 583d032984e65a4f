"""Choosing the sounding scheme, by a closed-form model of its gain, its error and its airtime."""

import math
from typing import NamedTuple

import numpy as np

from rissim.control.training.sounding import Pilots, group_noise
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.model.link_budget import nulling_loss
from rissim.model.problem import direct_gains
from rissim.solvers.robust import hop_gains

# The candidate numbers of soundings of the final pattern.
_REPEATS = np.array([0, 1, 2, 3, 4, 6, 9, 13, 20, 30, 45, 70, 100, 150, 300, 600, 1200])
# The candidate pairs of `Scheme.times` and `Scheme.period`: a search grid, in factors of two.
_TIMES_AND_PERIODS = ((1, 1), (2, 1), (4, 1), (1, 2), (1, 4), (1, 8), (1, 16))
# The efficient power into the amplifier, as a share of the fixed draw. At 0.5, `default` under
# pilots was 0.7% less efficient.
_TRANSMIT_SHARE = 0.15


class Scheme(NamedTuple):
    size: int  # the elements in a group; 0: no groups are sounded, and phases come from statistics
    times: int = 1  # how often each pattern is sounded
    period: int = 1  # the blocks from one sounding of the groups to the next


class Choice(NamedTuple):
    scheme: Scheme
    repeats: int  # of the final pattern
    error: float  # the error variance of one coefficient after those repeats, with no prior
    kept: Array  # (K,): the share of the scatter's power that gives the same gain with perfect CSI


class TrainingModel:
    """Predicts the efficiency of K users, served up to M at a time through the surfaces `on`.

    A user's gain is (sqrt(z P) + sum_l s_l A_l)^2, where

    - P is its gain with random phases, and z the share of it left after nulling the other users;
    - s_l is its share of surface l;
    - A_l is the amplitude that surface l adds if it is aligned for this user alone.

    A_l^2 is the line of sight's power plus N^2 pi v rho / (4 g). The surface has N elements in
    groups of g, each element's scatter has the variance v, and the estimates explain the share rho
    of that variance. One set of phases serves F sub-bands, which divides that term by F if their
    scatter is independent.
    """

    def __init__(
        self, problem: Problem, pilots: Pilots, symbols: float, on: Array, interference_w: Array
    ) -> None:
        streams = min(problem.user_count, problem.chain_count)
        self._problem = problem
        self._pilots = pilots
        self._streams = streams
        self._symbols = symbols
        self._on = on
        antennas = problem.antenna_count
        self._fixed_w = power.awake_w(problem) + power.surface_cost_w(problem) @ on
        radiated_w = min(
            _TRANSMIT_SHARE * self._fixed_w * problem.pa_efficiency, problem.max_power_w
        )
        self._stream_w = radiated_w / streams
        self._snr = self._stream_w / (problem.noise_w + interference_w)  # at a channel gain of 1
        self._nulling_factor = 1 / nulling_loss(antennas, streams)  # z
        self._noise = problem.noise_w / (pilots.power_w * streams)

    def best(self, scatter: Array, correlation: Array, sizes: list[int]) -> Choice:
        """The most efficient scheme. Below, S is the number of candidate schemes.

        Args:
            scatter: (K, 1 + L), from `scatter_variances`.
            correlation: (K,). Of each user's channel, from one block to the next.
            sizes: The candidate group sizes.
        """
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
        # Scatter that crosses a line-of-sight first hop has one direction, and so an array gain.
        assert self._problem.quality is not None
        los_share = hops / (hops + self._problem.quality.bs_ris_error_gains + 1e-300)
        beamed = paths * (1 + (antennas - 1) * los_share[self._on])
        priors = np.dstack([np.tile(direct, (len(size), 1, 1)), size[:, None] * beamed])
        noise = group_noise(self._problem, self._noise, patterns + 1e-30)[:, None, None]
        quality = _explained_share(priors / noise, correlation[:, None], period[:, None, None])
        totals = np.hstack([direct, elements * paths])  # (K, 1 + L)
        unknown = (totals * (1 - quality)).sum(axis=2)
        fixed = self._nulling_factor * (direct_gains(self._problem) + antennas * direct[:, 0])
        scattered = self._nulling_factor * antennas * totals[:, 1:].sum(axis=1)
        base = np.sqrt(fixed + scattered)
        steered = elements * np.sqrt(antennas * hops * users)[:, self._on]
        ideal = elements * np.sqrt(math.pi / 4 * beamed / self._pilots.subbands)
        aligned = ideal * np.sqrt(quality[..., 1:] / size[:, None])
        gains = (base + self._shared(np.hypot(steered, aligned), base)) ** 2
        values = self._efficiency(gains, unknown, patterns / period, patterns)
        at = int(values.max(axis=1).argmax())
        repeats = int(_REPEATS[values[at].argmax()])
        error = self._noise / (repeats + patterns[at] / (1 + len(elements) + patterns[at]) + 1e-3)
        with_perfect_csi, found = self._shared(np.array([ideal, aligned[at]]), base)
        kept = _equivalent_share(fixed, scattered, with_perfect_csi, base + found)
        return Choice(schemes[at], repeats, error, kept)

    def repeats(self, known: Array, unknown: Array, spent: float, room: int) -> int:
        """The most efficient number of soundings of the final pattern.

        Args:
            known: (K,). The power of each user's estimated channel.
            unknown: (K,). The error variance of one coefficient.
            spent: The patterns already sounded in this slot.
            room: The patterns that still fit in it.
        """
        gains = self._nulling_factor * (known + self._problem.antenna_count * unknown)
        values = self._efficiency(gains[None], unknown[None], np.array([spent]), np.zeros(1))[0]
        return int(_REPEATS[np.where(room >= _REPEATS, values, -1.0).argmax()])

    def _fitting(self, sizes: list[int], elements: Array, ages_slowly: bool) -> list[Scheme]:
        """The schemes whose pilots fit in a slot. Periods above 1 need correlated blocks."""
        room = self._pilots.slot_symbols / self._streams
        schemes = [Scheme(0)] if 0 in sizes else []
        for size in sizes:
            if not (size and len(elements)):
                continue
            patterns = 1 + int(np.ceil(elements / size).sum())
            for times, period in _TIMES_AND_PERIODS:
                if patterns * times < room and (period == 1 or ages_slowly):
                    schemes.append(Scheme(size, times, period))
        return schemes or [Scheme(0)]

    def _shared(self, amplitudes: Array, base: Array) -> Array:
        """(S, K): sum_l s_l A_l, from the (S, K, L) `amplitudes` A and the (K,) `base` sqrt(z P).

        A user's share s_l grows with the part of its total amplitude that surface l gives.
        """
        importance = amplitudes / (base[:, None] + amplitudes.sum(axis=2, keepdims=True) + 1e-150)
        total_importance = (importance**2).sum(axis=1, keepdims=True)
        others = (total_importance - importance**2) * (self._streams - 1) / max(len(base) - 1, 1)
        return (amplitudes * importance / np.sqrt(importance**2 + others.clip(0) + 1e-300)).sum(
            axis=2
        )

    def _efficiency(self, gains: Array, unknown: Array, mean: Array, most: Array) -> Array:
        """(S, R): bits per symbol per watt, by scheme and by entry of `_REPEATS`.

        `gains` and the error variances `unknown` are (S, K). A scheme sounds `mean` patterns on
        average, and `most` in one slot; both are (S,).
        """
        streams = self._streams
        unknown = unknown[:, None]
        error = unknown / (1 + unknown * (_REPEATS[:, None] / self._noise))
        known = (gains[:, None] - self._nulling_factor * self._problem.antenna_count * error).clip(
            0
        )
        sinr = self._snr * known / (1 + self._snr * (streams - 1) * error)
        bits, radiated = self._with_floors(sinr)
        shares = (mean[:, None] + _REPEATS) * (streams / self._symbols)
        room = self._pilots.slot_symbols
        drawn_w = self._fixed_w + radiated * self._stream_w / self._problem.pa_efficiency
        drawn_w += shares * streams * self._pilots.power_w
        return ((most[:, None] + _REPEATS) * streams <= room) * (1 - shares) * bits / drawn_w

    def _with_floors(self, sinr: Array) -> tuple[Array, Array]:
        """The sum of bits per symbol, and the radiated power in units of one stream's power.

        Weak users get the extra power that their minimum rates need: first from the unused budget,
        and then from the other users.
        """
        problem = self._problem
        link = self._problem.link.envelope()
        floors = link.required_sinr(problem.min_rate_bps, problem.bandwidth_hz)
        served_share = self._streams / problem.user_count
        most = problem.max_power_w / self._stream_w
        extra = ((floors / (sinr + 1e-100)).clip(1, most) - 1).sum(axis=2) * served_share
        radiated = np.minimum(self._streams + extra, most)
        left = ((radiated - extra) / self._streams).clip(0.01)
        return link.rate_bps(sinr * left[..., None], 1.0).sum(axis=2), radiated


def _explained_share(snr: Array, correlation: Array, period: Array) -> Array:
    """The share of a channel's variance that a Kalman filter explains, in mid-period."""
    kept = correlation ** (2 * period)
    innovation = 1 - kept
    # The steady state of the Riccati equation, for a variance of 1.
    spread = innovation * (1 + snr)
    unknown = 2 * innovation / (spread + np.sqrt(spread**2 + 4 * kept * innovation * snr))
    return (1 - unknown).clip(0) * correlation ** (period - 1)


def _equivalent_share(fixed: Array, scattered: Array, ideal: Array, wanted: Array) -> Array:
    """The f for which sqrt(fixed + f loose) + sqrt(f) ideal = wanted; a quadratic in sqrt(f)."""
    spare = (wanted**2 - fixed).clip(0)
    root = np.sqrt(ideal**2 * fixed + scattered * spare)
    return (spare / np.maximum(wanted * ideal + root, spare + 1e-300)) ** 2
