"""The kernels of `schemes.py`: the efficiency that a sounding scheme gives, and the best scheme.

A user's gain is (sqrt(z P) + sum_l s_l A_l)^2, where

- P is its gain with random phases, and z the share of it left after nulling the other users;
- s_l is its share of surface l;
- A_l is the amplitude that surface l adds if it is aligned for this user alone.

A_l^2 is the line of sight's power plus N^2 pi v rho / (4 g). The surface has N elements in
groups of g, each element's scatter has the variance v, and the estimates explain the share rho
of that variance. One set of phases serves F sub-bands, which divides that term by F if their
scatter is independent.
"""

import math
from typing import NamedTuple

import numpy as np

from rissim.compiler import inlined_kernel, inner_kernel, kernel
from rissim.model.arrays import Array
from rissim.solvers.link_curve import Envelope, envelope_bits, envelope_sinr

# The candidate numbers of soundings of the final pattern.
_REPEATS = np.array([0, 1, 2, 3, 4, 6, 9, 13, 20, 30, 45, 70, 100, 150, 300, 600, 1200])
# The candidate pairs of `Scheme.times` and `Scheme.period`: a search grid, in factors of two.
_TIMES_AND_PERIODS = ((1, 1), (2, 1), (4, 1), (1, 2), (1, 4), (1, 8), (1, 16))


class Budget(NamedTuple):
    """The link, the airtime and the power of K users."""

    snr: Array  # (K,): of one stream, at a channel gain of 1
    gaps: Array  # (K,)
    min_bits_per_symbol: Array  # (K,)
    envelope: Envelope
    antennas: int
    streams: int
    nulling_factor: float  # z
    pilot_noise: float  # the variance of one coefficient, after one sounding
    symbols: float  # over which a sounding is used
    slot_symbols: float
    pilot_w: float
    fixed_w: float
    stream_w: float
    max_power_w: float
    pa_efficiency: float


class Paths(NamedTuple):
    """The channels' statistics. Gains are those of their mean parts."""

    surfaces: Array  # the numbers of those that are on
    elements: Array  # (L,)
    direct: Array  # (K,), summed over the antennas
    first_hops: Array  # (L,)
    first_hop_scatter: Array  # (L,)
    second_hops: Array  # (K, L)
    scatter: Array  # (K, 1 + L), from `scatter_variances`
    correlation: Array  # (K,), from one block to the next
    pattern_noise: float  # the variance of a group's estimate, times the patterns sounded
    subbands: int


@kernel
def best_scheme(
    budget: Budget, paths: Paths, sizes: Array
) -> tuple[tuple[int, int, int], int, float, Array]:
    """The fields of the best `Choice`, among the schemes whose pilots fit in a slot."""
    ages_slowly = False
    for correlation in paths.correlation:
        ages_slowly |= correlation > 0
    best = 0, 1, 1
    best_value = -np.inf
    for size in sizes:
        for times, period in _TIMES_AND_PERIODS:
            if size:
                fits = _patterns(paths, size, times) < budget.slot_symbols / budget.streams
                is_candidate = len(paths.surfaces) > 0 and fits and (period == 1 or ages_slowly)
            else:
                is_candidate = times == period == 1
            value = _tried(budget, paths, size, times, period)[1] if is_candidate else -np.inf
            if value > best_value:
                best = size, times, period
                best_value = value
    repeats, _, aligned = _tried(budget, paths, *best)
    patterns = _patterns(paths, best[0], best[1])
    soundings = repeats + patterns / (1 + len(paths.surfaces) + patterns)
    return best, repeats, budget.pilot_noise / (soundings + 1e-3), _kept(budget, paths, aligned)


@inner_kernel
def _patterns(paths: Paths, size: int, times: int) -> float:
    """For one sounding of the groups."""
    if not size:
        return 0.0
    groups = 0.0
    for ris in paths.surfaces:
        groups += np.ceil(paths.elements[ris] / size)
    return (1 + groups) * times


@inner_kernel
def _tried(
    budget: Budget, paths: Paths, size: int, times: int, period: int
) -> tuple[int, float, Array]:
    """The best repeats and their efficiency; and what the scatter adds to each A_l, (K, on)."""
    users = len(paths.direct)
    patterns = _patterns(paths, size, times)
    noise = paths.pattern_noise / (patterns + 1e-30)
    aligned, amplitudes = np.empty((2, users, len(paths.surfaces)))
    gains, unknown = np.empty((2, users))
    for k in range(users):
        direct = paths.scatter[k, 0]
        unknown[k] = direct * (1 - _explained_share(direct / noise, paths.correlation[k], period))
        for at, ris in enumerate(paths.surfaces):
            elements = paths.elements[ris]
            group = min(max(size, 1), elements)
            snr = group * _beamed_scatter(budget, paths, k, ris) / noise
            explained = _explained_share(snr, paths.correlation[k], period)
            unknown[k] += elements * paths.scatter[k, 1 + ris] * (1 - explained)
            aligned[k, at] = _ideal_amplitude(budget, paths, k, ris) * math.sqrt(explained / group)
            steered = budget.antennas * paths.first_hops[ris] * paths.second_hops[k, ris]
            amplitudes[k, at] = math.sqrt(elements**2 * steered + aligned[k, at] ** 2)
    shared = _shared(budget, paths, amplitudes)
    for k in range(users):
        fixed, scattered = _unaligned_gains(budget, paths, k)
        gains[k] = (math.sqrt(fixed + scattered) + shared[k]) ** 2
    repeats, value = best_repeats(budget, gains, unknown, patterns / period, patterns, np.inf)
    return repeats, value, aligned


@inlined_kernel
def _unaligned_gains(budget: Budget, paths: Paths, k: int) -> tuple[float, float]:
    """The two parts of z P: the direct link's, and the scatter by way of the surfaces."""
    scatter = 0.0
    for ris in paths.surfaces:
        scatter += paths.elements[ris] * paths.scatter[k, 1 + ris]
    direct = paths.direct[k] + budget.antennas * paths.scatter[k, 0]
    return budget.nulling_factor * direct, budget.nulling_factor * budget.antennas * scatter


@inlined_kernel
def _beamed_scatter(budget: Budget, paths: Paths, k: int, ris: int) -> float:
    """v. Scatter that crosses a line-of-sight first hop has one direction, and so an array gain."""
    hop = paths.first_hops[ris]
    los_share = hop / (hop + paths.first_hop_scatter[ris] + 1e-300)
    return paths.scatter[k, 1 + ris] * (1 + (budget.antennas - 1) * los_share)


@inlined_kernel
def _ideal_amplitude(budget: Budget, paths: Paths, k: int, ris: int) -> float:
    """What the scatter adds to A_l with perfect CSI."""
    variance = _beamed_scatter(budget, paths, k, ris) / paths.subbands
    return paths.elements[ris] * math.sqrt(math.pi / 4 * variance)


@inner_kernel
def _explained_share(snr: float, correlation: float, period: int) -> float:
    """The share of a channel's variance that a Kalman filter explains, in mid-period."""
    kept = correlation ** (2 * period)
    innovation = 1 - kept
    # The steady state of the Riccati equation, for a variance of 1.
    spread = innovation * (1 + snr)
    unknown = 2 * innovation / (spread + math.sqrt(spread**2 + 4 * kept * innovation * snr))
    return max(1 - unknown, 0.0) * correlation ** (period - 1)


@inner_kernel
def _shared(budget: Budget, paths: Paths, amplitudes: Array) -> Array:
    """(K,): sum_l s_l A_l, from the (K, on) `amplitudes` A.

    A user's share s_l grows with the part of its total amplitude that surface l gives.
    """
    users, surfaces = amplitudes.shape
    totals, shared = np.zeros((2, users))
    for k in range(users):
        fixed, scattered = _unaligned_gains(budget, paths, k)
        totals[k] = math.sqrt(fixed + scattered) + 1e-150
        for at in range(surfaces):
            totals[k] += amplitudes[k, at]
    served_share = (budget.streams - 1) / max(users - 1, 1)
    for at in range(surfaces):
        squares = 0.0
        for k in range(users):
            squares += (amplitudes[k, at] / totals[k]) ** 2
        for k in range(users):
            importance = amplitudes[k, at] / totals[k]
            others = max(squares - importance**2, 0.0) * served_share
            shared[k] += amplitudes[k, at] * importance / math.sqrt(importance**2 + others + 1e-300)
    return shared


@inner_kernel
def _kept(budget: Budget, paths: Paths, aligned: Array) -> Array:
    """(K,): the share f of the scatter that gives, with perfect CSI, the gain of `aligned`.

    sqrt(fixed + f scattered) + sqrt(f) ideal = wanted is a quadratic in sqrt(f).
    """
    amplitudes = np.empty(aligned.shape)
    for k in range(len(aligned)):
        for at, ris in enumerate(paths.surfaces):
            amplitudes[k, at] = _ideal_amplitude(budget, paths, k, ris)
    ideal = _shared(budget, paths, amplitudes)
    found = _shared(budget, paths, aligned)
    kept = np.empty(len(aligned))
    for k in range(len(aligned)):
        fixed, scattered = _unaligned_gains(budget, paths, k)
        wanted = math.sqrt(fixed + scattered) + found[k]
        spare = max(wanted**2 - fixed, 0.0)
        root = math.sqrt(ideal[k] ** 2 * fixed + scattered * spare)
        kept[k] = (spare / max(wanted * ideal[k] + root, spare + 1e-300)) ** 2
    return kept


@kernel
def best_repeats(
    budget: Budget,
    gains: Array,
    unknown: Array,
    mean_patterns: float,
    most_patterns: float,
    most_repeats: float,
) -> tuple[int, float]:
    """The best number of soundings of the final pattern, and its bits per symbol per watt.

    `gains` and the error variances `unknown` are (K,). Before those soundings, a slot holds
    `mean_patterns` on average, and `most_patterns` at most.
    """
    streams = budget.streams
    floors, sinr = np.empty((2, len(gains)))
    for k in range(len(gains)):
        floors[k] = envelope_sinr(budget.envelope, budget.min_bits_per_symbol[k])
    best = 0
    best_value = -np.inf
    for repeats in _REPEATS:
        if repeats > most_repeats:
            break
        if (most_patterns + repeats) * streams > budget.slot_symbols:
            break
        for k in range(len(gains)):
            error = unknown[k] / (1 + unknown[k] * repeats / budget.pilot_noise)
            known = max(gains[k] - budget.nulling_factor * budget.antennas * error, 0.0)
            leaked = budget.snr[k] * (streams - 1) * error
            sinr[k] = budget.snr[k] * known / (1 + leaked) / budget.gaps[k]
        bits, radiated_w = _with_floors(budget, sinr, floors)
        pilot_share = (mean_patterns + repeats) * streams / budget.symbols
        drawn_w = budget.fixed_w + radiated_w / budget.pa_efficiency
        drawn_w += pilot_share * streams * budget.pilot_w
        value = (1 - pilot_share) * bits / drawn_w
        if value > best_value:
            best = repeats
            best_value = value
    return best, best_value


@inlined_kernel
def _with_floors(budget: Budget, sinr: Array, floors: Array) -> tuple[float, float]:
    """The sum of bits per symbol, and the radiated power.

    Weak users get the extra power that their minimum rates need: first from the unused budget,
    and then from the other users. Powers below are in units of one stream's.
    """
    most = budget.max_power_w / budget.stream_w
    extra = 0.0
    for k in range(len(sinr)):
        extra += min(max(floors[k] / (sinr[k] + 1e-100), 1), most) - 1
    extra *= budget.streams / len(sinr)
    radiated = min(budget.streams + extra, most)
    left = max((radiated - extra) / budget.streams, 0.01)
    bits = 0.0
    for k in range(len(sinr)):
        bits += envelope_bits(budget.envelope, sinr[k] * left)
    return bits, radiated * budget.stream_w
