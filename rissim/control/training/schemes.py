"""Choosing the sounding scheme, by a closed-form model of its gain, its error and its airtime."""

from typing import NamedTuple

import numpy as np

from rissim.control.training.scheme_search import Budget, Paths, best_repeats, best_scheme
from rissim.control.training.sounding import Pilots, group_noise
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.model.link_budget import nulling_loss
from rissim.model.problem import direct_gains
from rissim.solvers.hop_gains import hop_gains
from rissim.solvers.kernel_tools import as_input
from rissim.solvers.link_curve import envelope_of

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

    `scheme_search.py` has the equations.
    """

    def __init__(
        self, problem: Problem, pilots: Pilots, symbols: float, on: Array, interference_w: Array
    ) -> None:
        self._problem = problem
        self._pilots = pilots
        self._on = on
        streams = min(problem.user_count, problem.chain_count)
        fixed_w = power.awake_w(problem)
        if np.count_nonzero(on):
            fixed_w += power.surface_cost_w(problem) @ on
        radiated_w = min(_TRANSMIT_SHARE * fixed_w * problem.pa_efficiency, problem.max_power_w)
        stream_w = radiated_w / streams
        self._budget = Budget(
            snr=stream_w / (problem.noise_w + interference_w),
            gaps=np.full(problem.user_count, problem.link.gap, float),
            min_bits_per_symbol=problem.min_rate_bps / problem.bandwidth_hz,
            envelope=envelope_of(problem.link),
            antennas=problem.antenna_count,
            streams=streams,
            nulling_factor=1 / nulling_loss(problem.antenna_count, streams),
            pilot_noise=float(problem.noise_w / (pilots.power_w * streams)),
            symbols=float(symbols),
            slot_symbols=float(pilots.slot_symbols),
            pilot_w=float(pilots.power_w),
            fixed_w=float(fixed_w),
            stream_w=float(stream_w),
            max_power_w=float(problem.max_power_w),
            pa_efficiency=float(problem.pa_efficiency),
        )

    def best(self, scatter: Array, correlation: Array, sizes: list[int]) -> Choice:
        """The most efficient scheme.

        Args:
            scatter: (K, 1 + L), from `scatter_variances`.
            correlation: (K,). Of each user's channel, from one block to the next.
            sizes: The candidate group sizes, rising.
        """
        problem = self._problem
        assert problem.quality is not None
        first_hops, second_hops = hop_gains(problem)
        paths = Paths(
            surfaces=self._on.nonzero()[0],
            elements=as_input(problem.elements),
            direct=direct_gains(problem),
            first_hops=first_hops,
            first_hop_scatter=as_input(problem.quality.bs_ris_error_gains),
            second_hops=second_hops,
            scatter=scatter,
            correlation=correlation,
            pattern_noise=float(group_noise(problem, self._budget.pilot_noise, 1)),
            subbands=self._pilots.subbands,
        )
        scheme, repeats, error, kept = best_scheme(self._budget, paths, np.array(sizes))
        return Choice(Scheme(*scheme), repeats, error, kept)

    def repeats(self, known: Array, unknown: Array, spent: float, room: int) -> int:
        """The most efficient number of soundings of the final pattern.

        Args:
            known: (K,). The power of each user's estimated channel.
            unknown: (K,). The error variance of one coefficient.
            spent: The patterns already sounded in this slot.
            room: The patterns that still fit in it.
        """
        budget = self._budget
        gains = budget.nulling_factor * (known + budget.antennas * unknown)
        return best_repeats(budget, gains, unknown, float(spent), 0.0, float(room))[0]
