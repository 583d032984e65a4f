"""Everything a controller knows about one slot."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model.arrays import Array, frozen, numbers


@dataclass(frozen=True)
class Relay:
    """Makes every surface an amplify-and-forward relay whose output is held to `power_w`."""

    power_w: float
    half_duplex: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """K users, M antennas, L surfaces, Q elements in all. SI units; arrays are read-only.

    Build one with `from_arrays`, which checks and copies its input.
    """

    direct: Array  # (K, M), row k is g_k
    bs_ris: Array  # (Q, M), the G_l stacked
    ris_user: Array  # (K, Q), row k is the h_kl joined
    elements: Array  # (L,)
    min_rate_bps: Array  # (K,)
    max_rate_bps: Array  # (K,), rate beyond this carries nothing: the queue is empty by then
    weights: Array  # (K,)
    ready: Array  # (L,), whether the surface reflects in this slot if it is on
    bandwidth_hz: float
    noise_w: float
    max_power_w: float
    pa_efficiency: float
    bs_circuit_w: float
    bs_sleep_w: float | None  # replaces bs_circuit_w while nothing is sent; None: never sleeps
    user_circuit_w: float
    ris_element_w: float
    ris_controller_w: float  # per surface that is on
    ris_sleep_w: float  # per surface that is off
    phase_bits: int  # 0: continuous phases
    pilot_share: float  # of the airtime, with every surface off
    pilot_share_per_element: float  # more, for each element that is on
    relay: Relay | None

    @classmethod
    def from_arrays(
        cls,
        *,
        direct: ArrayLike,
        bs_ris: ArrayLike,
        ris_user: ArrayLike,
        elements: ArrayLike,
        min_rate_bps: ArrayLike = 1e6,
        bandwidth_hz: float = 1e6,
        noise_w: float = 4e-14,
        max_power_w: float = 10.0,
        pa_efficiency: float = 0.8,
        bs_circuit_w: float = 7.94,
        user_circuit_w: float = 0.01,
        ris_element_w: float = 0.01,
        weights: ArrayLike | None = None,
        max_rate_bps: ArrayLike = math.inf,
        ready: ArrayLike | None = None,
        bs_sleep_w: float | None = None,
        ris_controller_w: float = 0.0,
        ris_sleep_w: float = 0.0,
        phase_bits: int = 0,
        pilot_share: float = 0.0,
        pilot_share_per_element: float = 0.0,
        relay: Relay | None = None,
    ) -> Self:
        """Raises `InputError`, naming the argument, for a wrong shape, type or range."""
        sizes = numbers("elements", elements, float)
        if (
            sizes.ndim != 1
            or not (np.isfinite(sizes) & (sizes >= 1) & (sizes == sizes.round())).all()
        ):
            raise InputError("elements must list one positive whole number per surface")
        direct = numbers("direct", direct, complex)
        if direct.ndim != 2 or direct.shape[1] == 0:
            raise InputError(f"direct must have shape (users, antennas), not {direct.shape}")
        (users, antennas), total = direct.shape, int(sizes.sum())
        ready = numbers("ready", np.ones(len(sizes), bool) if ready is None else ready, bool)
        if ready.shape != sizes.shape:
            raise InputError(f"ready must have shape {sizes.shape}, not {ready.shape}")
        if phase_bits not in range(17):
            raise InputError(f"phase_bits must be a whole number from 0 to 16, not {phase_bits!r}")
        if _amount("pa_efficiency", pa_efficiency, positive=True) > 1:
            raise InputError(f"pa_efficiency must be at most 1, not {pa_efficiency}")
        if relay is not None:
            _amount("relay.power_w", relay.power_w, positive=True)
        return cls(
            direct=_channel("direct", direct, (users, antennas)),
            bs_ris=_channel("bs_ris", bs_ris, (total, antennas)),
            ris_user=_channel("ris_user", ris_user, (users, total)),
            elements=frozen(sizes.astype(np.int64)),
            min_rate_bps=_per_user("min_rate_bps", min_rate_bps, users),
            max_rate_bps=_per_user("max_rate_bps", max_rate_bps, users, most=math.inf),
            weights=_per_user("weights", 1.0 if weights is None else weights, users),
            ready=ready,
            bandwidth_hz=_amount("bandwidth_hz", bandwidth_hz, positive=True),
            noise_w=_amount("noise_w", noise_w, positive=True),
            max_power_w=_amount("max_power_w", max_power_w, positive=True),
            pa_efficiency=float(pa_efficiency),
            bs_circuit_w=_amount("bs_circuit_w", bs_circuit_w),
            bs_sleep_w=None if bs_sleep_w is None else _amount("bs_sleep_w", bs_sleep_w),
            user_circuit_w=_amount("user_circuit_w", user_circuit_w),
            ris_element_w=_amount("ris_element_w", ris_element_w),
            ris_controller_w=_amount("ris_controller_w", ris_controller_w),
            ris_sleep_w=_amount("ris_sleep_w", ris_sleep_w),
            phase_bits=int(phase_bits),
            pilot_share=_amount("pilot_share", pilot_share),
            pilot_share_per_element=_amount("pilot_share_per_element", pilot_share_per_element),
            relay=relay,
        )

    @property
    def user_count(self) -> int:
        return len(self.direct)

    @property
    def antenna_count(self) -> int:
        return self.direct.shape[1]

    @property
    def ris_count(self) -> int:
        return len(self.elements)

    @property
    def element_count(self) -> int:
        return len(self.bs_ris)

    def effective_channel(self, on: ArrayLike, phases: ArrayLike) -> Array:
        """(K, M): row k is g_k^H + sum_l x_l h_kl^H Theta_l G_l, over surfaces on and ready."""
        reflecting = np.logical_and(on, self.ready).repeat(self.elements).nonzero()[0]
        reflected = self.ris_user.take(reflecting, axis=1).conj()
        reflected *= np.exp(1j * self.quantised(np.asarray(phases)[reflecting]))
        return self.direct.conj() + reflected.dot(self.bs_ris.take(reflecting, axis=0))

    def quantised(self, phases: Array) -> Array:
        """The nearest phases the hardware can set: multiples of 2 pi / 2^phase_bits."""
        if not self.phase_bits:
            return phases
        step = 2 * np.pi / 2**self.phase_bits
        return np.round(phases / step) * step

    def only_users(self, users: Array) -> Self:
        """The same slot for the users at these indices."""
        return replace(
            self,
            direct=frozen(self.direct[users]),
            ris_user=frozen(self.ris_user[users]),
            min_rate_bps=frozen(self.min_rate_bps[users]),
            max_rate_bps=frozen(self.max_rate_bps[users]),
            weights=frozen(self.weights[users]),
        )


def _channel(name: str, value: ArrayLike, shape: tuple[int, int]) -> Array:
    array = numbers(name, value, complex)
    if array.shape != shape and (array.size or math.prod(shape)):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite")
    return array.reshape(shape)


def _per_user(name: str, value: ArrayLike, users: int, most: float = 1e300) -> Array:
    array = numbers(name, value, float)
    if array.shape not in ((), (users,)):
        raise InputError(f"{name} must be one number or have shape ({users},), not {array.shape}")
    if not ((array >= 0) & (array <= most)).all():
        raise InputError(f"{name} must be finite and not negative")
    return frozen(np.full(users, array))


def _amount(name: str, value: float, positive: bool = False) -> float:
    array = numbers(name, value, float)
    if array.ndim or not np.isfinite(array) or array < 0 or (positive and array == 0):
        bound = "above 0" if positive else "of at least 0"
        raise InputError(f"{name} must be a finite number {bound}, not {value!r}")
    return float(array)
