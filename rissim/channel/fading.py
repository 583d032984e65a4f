"""Small-scale fading from block to block."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import j0

from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.scenario import Scenario
from rissim.scenario.schema import JAKES_WAVES
from rissim.scenario.sections import Fading

BS_RIS = "\0bs-ris"  # names the first hop's streams, as no user's key can


def doppler_hz(fading: Fading, carrier_hz: float, speed_mps: float) -> float:
    return max(speed_mps, fading.scatterer_speed_mps) * carrier_hz / SPEED_OF_LIGHT_MPS


def coherence_s(scenario: Scenario, top_speed_mps: Callable[[], float]) -> float:
    """The scenario's block length; "auto" is Clarke's 0.423 / f_D for the fastest user."""
    time = scenario.time
    if time.coherence_s != "auto":
        return time.coherence_s
    spread_hz = doppler_hz(scenario.fading, scenario.channel.carrier_hz, top_speed_mps())
    derived_s = 0.423 / spread_hz if spread_hz else max(time.duration_s, time.slot_s) + time.slot_s
    if derived_s < time.slot_s:
        raise InputError(
            f'time.coherence_s: "auto" gives {derived_s:.3g} s at a Doppler shift of '
            f"{spread_hz:.3g} Hz; set time.slot_s to that or less"
        )
    return derived_s


def complex_normals(rng: np.random.Generator, size: int) -> Array:
    """Real and imaginary parts have variance 1 each."""
    return rng.standard_normal(2 * size).view(complex)


class Fader:
    """One entity's scattered field, as `complex_normals`."""

    def __init__(
        self, rng: np.random.Generator, size: int, correlated: bool, block_s: float
    ) -> None:
        self._rng = rng
        self._correlated = correlated
        self._block_s = block_s
        self.scatter = complex_normals(rng, size)

    def next_block(self, shift_hz: float) -> None:
        """Independent, or first-order autoregressive with Jakes's J0 at a lag of one block."""
        fresh = complex_normals(self._rng, len(self.scatter))
        if self._correlated:
            kept = j0(2 * math.pi * shift_hz * self._block_s)
            fresh = kept * self.scatter + math.sqrt(1 - kept**2) * fresh
        self.scatter = fresh


class JakesFader:
    """Each coefficient is a sum of waves from all around, so it correlates as J0 at every lag.

    One wave comes from a random angle in each equal slice of the half circle (Zheng and Xiao).
    """

    def __init__(self, rng: np.random.Generator, size: int, block_s: float) -> None:
        self._block_s = block_s
        angles, phases = rng.random((2, JAKES_WAVES, size))
        self._cosines = np.cos(np.pi * (np.arange(JAKES_WAVES)[:, None] + angles) / JAKES_WAVES)
        self._waves = math.sqrt(2 / JAKES_WAVES) * np.exp(2j * np.pi * phases)
        self._cycles = 0.0
        self._turn = np.ones(1, complex)
        self.scatter = self._waves.sum(axis=0)

    def next_block(self, shift_hz: float) -> None:
        cycles = shift_hz * self._block_s
        if cycles != self._cycles:
            self._cycles = cycles
            self._turn = np.exp(2j * np.pi * cycles * self._cosines)
        self._waves *= self._turn
        self.scatter = self._waves.sum(axis=0)
