"""Small-scale fading from block to block."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import j0

from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.model.streams import stream
from rissim.model.units import SPEED_OF_LIGHT_MPS
from rissim.model.user import Regrouping, User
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
    """The scattered fields of K users, with `size` coefficients each, as `complex_normals`.

    From block to block they are independent. With `fading.doppler` they are first-order
    autoregressive, with Jakes's J0 at a lag of one block. `streams` gives a user's own random
    stream from its key.
    """

    def __init__(
        self,
        scenario: Scenario,
        streams: Callable[[str], np.random.Generator],
        size: int,
        block_s: float,
    ) -> None:
        self._scenario = scenario
        self._streams = streams
        self._size = size
        self._block_s = block_s
        self._block = 0
        self._users: Sequence[User] = ()
        self._rngs = np.zeros(0, object)
        self._scatter = np.zeros((0, size), complex)

    def scatter(self, users: Sequence[User], block: int) -> Array:
        """(K, size), not to be changed. A newcomer's first block is the one that it is asked in."""
        newcomers: list[int] = []
        if users != self._users:
            rows = Regrouping(self._users, users)
            newcomers = rows.newcomers
            self._users = users
            self._rngs = rows.carried(self._rngs)
            self._carry(rows)
            for row in newcomers:
                self._rngs[row] = self._streams(users[row].key)
                self._start(row)
        if block != self._block:
            self._block = block
            self._advance(newcomers)
        return self._scatter

    def _carry(self, rows: Regrouping) -> None:
        self._scatter = rows.carried(self._scatter)

    def _start(self, row: int) -> None:
        self._scatter[row] = complex_normals(self._rngs[row], self._size)

    def _advance(self, newcomers: list[int]) -> None:
        """On to the next block, but for the `newcomers`."""
        innovations = np.empty((len(self._users), 2 * self._size))
        for row, rng in enumerate(self._rngs.tolist()):
            if row in newcomers:
                innovations[row] = self._scatter[row].view(float)
            else:
                rng.standard_normal(out=innovations[row])
        if self._scenario.fading.doppler:
            kept = j0(2 * np.pi * self._cycles(newcomers))[:, None]
            innovations *= np.sqrt(1 - kept**2)
            innovations += kept * self._scatter.view(float)
        self._scatter = innovations.view(complex)

    def _cycles(self, newcomers: list[int]) -> Array:
        """(K,): each user's Doppler shift times a block. It is 0 for the `newcomers`."""
        fading = self._scenario.fading
        carrier_hz = self._scenario.channel.carrier_hz
        shifts_hz = [doppler_hz(fading, carrier_hz, user.route.speed_mps) for user in self._users]
        cycles = np.array(shifts_hz, float) * self._block_s
        if newcomers:
            cycles[newcomers] = 0
        return cycles


class JakesFader(Fader):
    """Each coefficient is a sum of waves from all around, so it correlates as J0 at every lag.

    One wave comes from a random angle in each equal slice of the half circle (Zheng and Xiao).
    """

    def __init__(
        self,
        scenario: Scenario,
        streams: Callable[[str], np.random.Generator],
        size: int,
        block_s: float,
    ) -> None:
        super().__init__(scenario, streams, size, block_s)
        self._cosines = np.zeros((0, JAKES_WAVES, size))  # of the waves' angles to the motion
        self._waves = np.zeros((0, JAKES_WAVES, size), complex)
        # What a block multiplies each wave by, and the cycles that this was worked out for.
        self._rotations = np.zeros((0, JAKES_WAVES, size), complex)
        self._rotation_cycles = np.zeros(0)

    def _carry(self, rows: Regrouping) -> None:
        super()._carry(rows)
        self._cosines = rows.carried(self._cosines)
        self._waves = rows.carried(self._waves)
        self._rotations = rows.carried(self._rotations, 1)
        self._rotation_cycles = rows.carried(self._rotation_cycles)

    def _start(self, row: int) -> None:
        angles, phases = self._rngs[row].random((2, JAKES_WAVES, self._size))
        slices = np.arange(JAKES_WAVES)[:, None]
        self._cosines[row] = np.cos(np.pi * (slices + angles) / JAKES_WAVES)
        self._waves[row] = math.sqrt(2 / JAKES_WAVES) * np.exp(2j * np.pi * phases)
        self._scatter[row] = self._waves[row].sum(axis=0)

    def _advance(self, newcomers: list[int]) -> None:
        cycles = self._cycles(newcomers)
        for row in np.flatnonzero(cycles != self._rotation_cycles).tolist():
            self._rotations[row] = np.exp(2j * np.pi * cycles[row] * self._cosines[row])
        self._rotation_cycles = cycles
        self._waves *= self._rotations
        self._scatter = self._waves.sum(axis=1)


def open_fader(scenario: Scenario, size: int, block_s: float) -> Fader:
    """For the links of the cell whose own `scenario` this is."""
    seed = scenario.seed
    if scenario.fading.doppler == "jakes":
        return JakesFader(scenario, lambda key: stream(seed, "jakes", key), size, block_s)
    return Fader(scenario, lambda key: stream(seed, "fading", key), size, block_s)
