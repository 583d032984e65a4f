"""Imperfect channel state information (CSI): noisy and outdated estimates of any source."""

import math
from collections import deque

import numpy as np

from rissim.channel.fading import BS_RIS, complex_normals
from rissim.channel.interface import Moment
from rissim.model import Channels, Problem
from rissim.model.arrays import Array, frozen
from rissim.model.csi_quality import CsiQuality, mean_gains
from rissim.model.streams import stream
from rissim.model.user import User
from rissim.scenario import Scenario
from rissim.scenario.link_keys import Csi

_KEPT = 0.9  # the forgetting factor, a block, of the measured correlation


class CsiEstimator:
    """The channels of `csi.delay_blocks` ago, with part of them noise.

    The estimate, its noise and its stated quality use nothing more recent. A link that is younger
    than the delay is known as it was when its user arrived.
    """

    def __init__(
        self, csi: Csi, antennas: int, elements: Array, seed: int, subbands: int = 1
    ) -> None:
        self._csi = csi
        self._antennas = antennas
        self._seed = seed
        self._subbands = subbands
        self._link_sizes = subbands * np.r_[antennas, elements]
        self._hop_sizes = subbands * antennas * elements
        self._first_hop = self._memory(BS_RIS, self._hop_sizes)
        self._users: dict[User, _Memory] = {}

    def estimate(self, moment: Moment, true: Channels) -> tuple[Channels, CsiQuality]:
        self._users = {
            user: self._users.get(user) or self._memory(user.key, self._link_sizes)
            for user in moment.users
        }
        rows = self._joined(np.concatenate([true.direct, true.ris_user], axis=-1))
        hop = self._joined(true.bs_ris).ravel()
        gains = true.user_gains
        hop_gains = true.bs_ris_gains
        gains = mean_gains(rows, self._link_sizes) if gains is None else gains
        hop_gains = mean_gains(hop, self._hop_sizes) if hop_gains is None else hop_gains
        estimates = np.empty_like(rows)
        correlation = np.empty_like(gains)
        known_gains = np.empty_like(gains)
        for k, memory in enumerate(self._users.values()):
            estimates[k], correlation[k], known_gains[k] = memory.recall(
                moment.block, rows[k], gains[k]
            )
        first_hop, hop_correlation, hop_gains = self._first_hop.recall(moment.block, hop, hop_gains)
        estimates = self._split(estimates)
        known = Channels(
            direct=frozen(estimates[..., : self._antennas].copy()),
            bs_ris=frozen(self._split(first_hop.reshape(-1, self._subbands * self._antennas))),
            ris_user=frozen(estimates[..., self._antennas :].copy()),
        )
        return known, CsiQuality.of((correlation, known_gains), (hop_correlation, hop_gains))

    def _joined(self, links: Array) -> Array:
        """From (F, rows, n) to (rows, n F), so that each link's coefficients lie together."""
        if self._subbands == 1:
            return links
        return np.moveaxis(links, 0, -1).reshape(links.shape[1], links.shape[2] * self._subbands)

    def _split(self, rows: Array) -> Array:
        if self._subbands == 1:
            return rows
        links = rows.reshape(len(rows), rows.shape[1] // self._subbands, self._subbands)
        return np.ascontiguousarray(np.moveaxis(links, -1, 0))

    def _memory(self, entity: str, sizes: Array) -> "_Memory":
        return _Memory(self._csi, stream(self._seed, "estimate", entity), sizes)


def csi_warning(scenario: Scenario, problem: Problem) -> str | None:
    csi = scenario.csi
    if csi.model == "pilots":
        return None
    redrawn = scenario.channel.is_statistical and not scenario.fading.doppler
    if csi.delay_blocks and redrawn and scenario.fading.model != "rician":
        why = (
            "each block's fading is independent of the last, and csi.delay_blocks makes them old. "
            'Set fading.doppler = "jakes"'
        )
    elif not (problem.quality and problem.quality.is_void):
        return None
    elif csi.delay_blocks and csi.error_fraction < 0.9:
        why = "the channels change too much in csi.delay_blocks. Lower it, or time.coherence_s"
    else:
        why = "they are nearly all noise. Lower csi.error_fraction"
    return f"the channel estimates carry no information: {why}."


def pilot_warning(scenario: Scenario, problem: Problem) -> str | None:
    advice = "or raise time.coherence_s or channel.bandwidth_hz."
    if problem.pilot_share >= 1:
        return (
            f"the pilots of {problem.user_count} users fill the block, so no data is sent. "
            f"Lower csi.pilots_per_user, {advice}"
        )
    share = problem.pilot_share + problem.pilot_share_per_element * problem.element_count
    if share >= 1:
        return (
            f"with every surface on, pilots fill the block ({share:.0%} of it), and no data is "
            f"sent. Lower csi.pilots_per_element, {advice}"
        )
    return None


class _Memory:
    """One entity's recent channels, and this block's error. Its links of `sizes` lie in a row."""

    def __init__(self, csi: Csi, rng: np.random.Generator, sizes: Array) -> None:
        self._noise = csi.error_fraction
        self._delay = csi.delay_blocks
        self._rng = rng
        self._sizes = sizes
        # (channel, mean gains) by block. The older half is what has been reported so far.
        self._history: deque[tuple[Array, Array]] = deque(maxlen=2 * self._delay + 1)
        self._block = -1
        self._moments = np.zeros((2, len(sizes)))
        self._ageing = np.ones(len(sizes))

    def recall(self, block: int, channel: Array, gains: Array) -> tuple[Array, Array, Array]:
        """The estimate; and each link's correlation with the truth, and its mean gain."""
        if block == self._block:
            self._history[-1] = channel, gains
        else:
            self._history.append((channel, gains))
            self._block = block
            self._error = complex_normals(self._rng, len(channel) if self._noise else 0)
            self._learn_ageing()
        (estimate, gains) = self._history[self._reported]
        kept = math.sqrt(1 - self._noise)
        if self._noise:
            amplitudes = (math.sqrt(self._noise / 2) * np.sqrt(gains)).repeat(self._sizes)
            estimate = kept * estimate + amplitudes * self._error
        return estimate, kept * self._ageing, gains

    @property
    def _reported(self) -> int:
        """Where in the history the latest channel is that the station has been told."""
        return max(len(self._history) - 1 - self._delay, 0)

    def _learn_ageing(self) -> None:
        """From reported channels that lie one delay apart, as no formula holds for every source."""
        if self._reported and len(self._sizes):
            old = self._history[0][0]
            new = self._history[self._reported][0]
            terms = (old.conj() * new).real, (abs(old) ** 2 + abs(new) ** 2) / 2
            starts = self._sizes.cumsum() - self._sizes
            self._moments = _KEPT * self._moments + np.add.reduceat(terms, starts, axis=1)
            products, squares = self._moments
            self._ageing = ((products + 1e-300) / (squares + 1e-300)).clip(-1, 1)
