"""The solver's data. Noise is 1, rates are nats per symbol, and a price is nats per watt.

A user's floor is its minimum rate, and its ceiling is the rate that empties its queue.

With F sub-bands, users and antennas have a row in each, sub-band after sub-band. A row's noise is
that of its sub-band, and a user's rate is the mean over its rows.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rissim.compiler import inner_kernel, kernel
from rissim.model.arrays import Array
from rissim.model.link import shannon_sinr
from rissim.solvers.kernel_tools import record

# A user's rate, ln(1 + SINR / gap), counts `weight` times up to `ceiling`, and must reach `floor`.
Demand = record("weight", "floor", "ceiling", "gap")
# What switching a surface on adds in watts, and takes in airtime.
Surface = record("cost_w", "pilots")
# A user's virtual uplink power, the marginal value of its rate, and the SINR aimed for.
Uplink = record("power_w", "marginal", "sinr")
Totals = record("value", "rate", "watts", "radiated_w", "shortfall")


class Slot(NamedTuple):
    """A normalised problem. Real and imaginary parts are separate, to suit vector instructions."""

    direct: Array  # (F K, M) complex, conjugated
    bs_ris: Array  # (2, F M, Q)
    ris_user: Array  # (2, F K, Q), conjugated
    edges: Array  # (L + 1,): surface l holds elements edges[l] to edges[l + 1]
    surfaces: Array  # (L,) Surface
    demands: Array  # (K,) Demand
    leaks: Array  # (K, 1 + L): the noise per watt radiated that each link's CSI error adds
    airtime: float  # with every surface off
    fixed_w: float
    max_power_w: float
    amplifier: float  # watts drawn per watt radiated
    best_ratio: bool  # true: maximise rate / power; false: maximise rate - price * power
    price: float
    miss_penalty: float  # for each nat below a floor; infinite: floors are constraints
    tied: int = 1  # this many consecutive elements share a phase; on-off moves ignore it
    subbands: int = 1

    def by_subband(self, rows: Array) -> Array:
        """From (F K, ...) to (F, K, ...)."""
        return rows.reshape(self.subbands, len(self.demands), *rows.shape[1:])

    def with_floors(self, floors: Array) -> "Slot":
        demands = self.demands.copy()
        demands["floor"] = floors
        return self._replace(demands=demands)

    def floor_sinr(self, airtime: float) -> Array:
        return self.demands["gap"] * shannon_sinr(self.demands["floor"] / max(airtime, 1e-9))


class Candidate(NamedTuple):
    """A candidate solution, and what `allocate` found for it."""

    on: Array  # (L,)
    reflection: Array  # (2, Q), of modulus 1
    channel: Array  # (F K, M) complex
    slope: Array  # (F K, M) complex: d value = 2 Re sum(slope * d channel)
    users: Array  # (F K,) Uplink
    totals: Array  # (1,) Totals: an array, so that kernels can fill it in

    @property
    def value(self) -> float:
        return float(self.totals["value"][0])

    @property
    def rate(self) -> float:
        return float(self.totals["rate"][0])

    @property
    def efficiency(self) -> float:
        """Its rate per watt, which is Dinkelbach's next price."""
        return self.rate / max(float(self.totals["watts"][0]), 1e-300)

    @property
    def meets_floors(self) -> bool:
        return not self.totals["shortfall"][0]


@kernel
def split_channels(bs_ris: Array, ris_user: Array, scale: float) -> tuple[Array, Array]:
    """The two hops, each with its axis F, in `Slot`'s layout. The second is times `scale`."""
    subbands, elements, antennas = bs_ris.shape
    users = ris_user.shape[1]
    first = np.empty((2, subbands * antennas, elements))
    second = np.empty((2, subbands * users, elements))
    for f in range(subbands):
        for m in range(antennas):
            for q in range(elements):
                first[0, f * antennas + m, q] = bs_ris[f, q, m].real
                first[1, f * antennas + m, q] = bs_ris[f, q, m].imag
        for k in range(users):
            for q in range(elements):
                second[0, f * users + k, q] = scale * ris_user[f, k, q].real
                second[1, f * users + k, q] = -scale * ris_user[f, k, q].imag
    return first, second


def new_candidate(slot: Slot, on: Array, seed: int) -> Candidate:
    """Equal powers, and random multiples of 90 degrees as phases; not yet evaluated."""
    count = len(slot.direct)
    users = np.zeros(count, Uplink)
    users["power_w"] = 0.1 * slot.max_power_w / max(count, 1)
    slot.by_subband(users)["marginal"] = slot.demands["weight"]
    reflection = _random_reflection(slot.bs_ris.shape[2], seed).copy()
    channel = slot.direct.copy()
    slope = slot.direct.copy()
    return Candidate(on.copy(), reflection, channel, slope, users, np.zeros(1, Totals))


@lru_cache(maxsize=64)
def _random_reflection(elements: int, seed: int) -> Array:
    reflection = np.zeros((2, elements))
    word = seed
    for q in range(elements):
        # Knuth's linear congruential generator: repeatable, with no state outside this call.
        word = (word * 6364136223846793005 + 1442695040888963407) % 2**64
        reflection[(word >> 62) & 1, q] = -1.0 if word >> 63 else 1.0
    return reflection


def clone(point: Candidate) -> Candidate:
    return Candidate(*[part.copy() for part in point])


@kernel
def overheads(slot: Slot, on: Array) -> tuple[float, float]:
    """The airtime left, and the watts drawn before any are radiated."""
    airtime = slot.airtime
    watts = slot.fixed_w
    for ris in range(len(on)):
        if on[ris]:
            airtime -= slot.surfaces[ris].pilots
            watts += slot.surfaces[ris].cost_w
    return max(airtime, 1e-9), watts


@inner_kernel
def leak(slot: Slot, on: Array, user: int) -> float:
    """What a user's noise grows by for each watt radiated."""
    total = slot.leaks[user, 0]
    for ris in range(len(on)):
        if on[ris]:
            total += slot.leaks[user, 1 + ris]
    return total
