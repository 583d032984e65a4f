"""Small-scale fading from block to block, and what a controller gets to know of it."""

import math
from collections import deque

import numpy as np
from scipy.special import j0

from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.scenario import Scenario
from rissim.world.streams import stream


def doppler_hz(scenario: Scenario, speed_mps: float) -> float:
    speed_mps = max(speed_mps, scenario.fading.scatterer_speed_mps)
    return speed_mps * scenario.channel.carrier_hz / SPEED_OF_LIGHT_MPS


def coherence_s(scenario: Scenario, top_speed_mps: float) -> float:
    """The scenario's block length; "auto" is Clarke's 0.423 / f_D for the fastest user."""
    time = scenario.time
    if time.coherence_s != "auto":
        return time.coherence_s
    spread_hz = doppler_hz(scenario, top_speed_mps)
    derived_s = 0.423 / spread_hz if spread_hz else max(time.duration_s, time.slot_s) + time.slot_s
    if derived_s < time.slot_s:
        raise InputError(
            f'time.coherence_s: "auto" gives {derived_s:.3g} s at a Doppler shift of '
            f"{spread_hz:.3g} Hz; set time.slot_s to that or less"
        )
    return derived_s


class Fader:
    """One entity's scattered field. Real and imaginary parts have variance 1 each."""

    def __init__(self, scenario: Scenario, entity: str, size: int, block_s: float) -> None:
        self._scenario, self._size, self._block_s = scenario, size, block_s
        self._rng = stream(scenario.seed, "fading", entity)
        noisy = scenario.csi.error_fraction > 0
        self._error_rng = stream(scenario.seed, "estimate", entity) if noisy else None
        self._history: deque[Array | None] = deque([None], scenario.csi.delay_blocks + 1)
        self.scatter = self._draw(self._rng)
        self._error = self._draw(self._error_rng) if self._error_rng else None

    def next_block(self, speed_mps: float) -> None:
        """Independent, or first-order autoregressive with Jakes's J0 at a lag of one block."""
        fresh = self._draw(self._rng)
        if self._scenario.fading.doppler:
            kept = j0(2 * math.pi * doppler_hz(self._scenario, speed_mps) * self._block_s)
            fresh = kept * self.scatter + math.sqrt(1 - kept**2) * fresh
        self.scatter = fresh
        self._history.append(None)
        if self._error_rng:
            self._error = self._draw(self._error_rng)

    def estimate(self, channel: Array, amplitudes: Array) -> Array:
        """The channel of `delay_blocks` ago, or the oldest known, with part of it noise."""
        self._history[-1] = channel
        known = self._history[0]
        assert known is not None
        if self._error is None:
            return known
        noise = self._scenario.csi.error_fraction
        return math.sqrt(1 - noise) * known + math.sqrt(noise / 2) * amplitudes * self._error

    def _draw(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal(2 * self._size).view(complex)
