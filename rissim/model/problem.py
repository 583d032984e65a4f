"""Everything a controller knows about one slot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model.amplifiers import Amplifiers
from rissim.model.arrays import Array, finite, frozen, numbers
from rissim.model.csi_quality import CsiQuality, mean_gains
from rissim.model.element_states import ElementStates
from rissim.model.link import Link, Shannon
from rissim.model.radio_power import PowerModel
from rissim.model.records import with_fields


@dataclass(frozen=True)
class Relay:
    """Makes every surface an amplify-and-forward relay.

    Args:
        power_w: What each relay radiates, signal and noise together.
        half_duplex: The base station and the relays each send for half of the slot.
    """

    power_w: float
    half_duplex: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """K users, M antennas, L surfaces, Q elements in all. SI units; arrays are read-only.

    Build one with `from_arrays`, which checks and copies its input, and explains each field.

    Attributes:
        ris_extra_w: (L,), or None. Drawn by each surface that is on, in addition to
            `ris_controller_w`. Where an active surface is presented as a passive one with a fixed
            gain, as under `csi.model = "pilots"`, this is the power of its amplifiers.
        muting: Whether an antenna whose row of the beamformers is zero is off. `max_power_w` then
            falls in proportion.
        power_model: None if the station's power is linear. Otherwise it has
            `power_w(chains, radiated_w)` and `idle_w(chains)`, and a slot that sends is billed by
            them. `bs_circuit_w` and `pa_efficiency` then describe the straight line from no power
            to full power, with every chain on.
        downlink_share: Of a TDD frame. The station is idle for the rest. `bandwidth_hz` counts only
            the downlink's symbols.
    """

    direct: Array  # (K, M), row k is g_k
    bs_ris: Array  # (Q, M), the G_l stacked
    ris_user: Array  # (K, Q), row k is the h_kl joined
    elements: Array  # (L,)
    min_rate_bps: Array  # (K,)
    max_rate_bps: Array  # (K,), the rate that empties the queue; more carries nothing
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
    ris_states: ElementStates | None = None  # in place of `phase_bits`
    quality: CsiQuality | None = None  # of the channels, if they are estimates
    link: Link = field(default_factory=Shannon)  # from SINR to rate
    amplifiers: Amplifiers | None = None  # if any surface is active, or a repeater
    ris_extra_w: Array | None = None  # (L,), added to ris_controller_w; None: nothing is added
    muting: bool = False
    power_model: PowerModel | None = None
    downlink_share: float = 1.0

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
        ris_states: Sequence[Mapping[str, float]] = (),
        error_fraction: float = 0.0,
    ) -> Self:
        """A slot from your own arrays, for K users, M antennas, L surfaces and Q elements in all.

        Channels are complex amplitude gains with path loss in them. User k sees row k of

            conj(direct) + (conj(ris_user) * repeat(on, elements) * exp(1j * phases)) @ bs_ris

        which is g_k^H + sum_l x_l h_kl^H Theta_l G_l in Yang et al., arXiv:2005.00269.

        Args:
            direct: (K, M). Row k is g_k, from the base station to user k.
            bs_ris: (Q, M). The surfaces' G_l, stacked.
            ris_user: (K, Q). Row k is the surfaces' h_kl, joined.
            elements: (L,). How many elements each surface has.
            min_rate_bps: One number or (K,). Below this a user is in outage.
            bandwidth_hz: A rate is this times log2(1 + SINR).
            noise_w: At each user, over the whole band.
            max_power_w: The most that the beams may radiate together.
            pa_efficiency: Radiated over drawn power, above 0 and at most 1.
            bs_circuit_w: Drawn by the base station, in addition to its amplifier.
            user_circuit_w: Drawn by each user.
            ris_element_w: Drawn by each element of a surface that is on.
            weights: One number or (K,), for a weighted sum rate. Default: 1.
            max_rate_bps: One number or (K,). Rate beyond this counts for nothing, as the user's
                queue is empty by then.
            ready: (L,) booleans. A surface that is not ready draws power if on, and does not
                reflect. Default: all are ready.
            bs_sleep_w: Replaces `bs_circuit_w` if nothing is sent. None: it never sleeps.
            ris_controller_w: Drawn by each surface that is on, in addition to its elements.
            ris_sleep_w: Drawn by each surface that is off.
            phase_bits: Phases are multiples of 2 pi / 2^phase_bits. 0: continuous.
            pilot_share: The share of the airtime that pilots take with every surface off.
            pilot_share_per_element: A further share for each element that is on.
            relay: Makes every surface an amplify-and-forward relay.
            ris_states: What an element can be set to, in place of `phase_bits`. Each is a dict with
                `phase_deg`, and if need be a `gain_db` of at most 0 and a further `power_w`.
            error_fraction: Marks the channels as estimates, in which this share of the power is
                noise. It sets `quality`, which built-in controllers design for and `evaluate`
                ignores.

        Raises:
            InputError: Naming the argument, for a wrong shape, type or range.
        """
        sizes = numbers("elements", elements, float)
        if (
            sizes.ndim != 1
            or not (np.isfinite(sizes) & (sizes >= 1) & (sizes == sizes.round())).all()
        ):
            raise InputError("elements must list one positive whole number per surface")
        direct = numbers("direct", direct, complex)
        if direct.ndim != 2 or direct.shape[1] == 0:
            raise InputError(f"direct must have shape (users, antennas), not {direct.shape}")
        users, antennas = direct.shape
        total = int(sizes.sum())
        ready = numbers("ready", np.ones(len(sizes), bool) if ready is None else ready, bool)
        if ready.shape != sizes.shape:
            raise InputError(f"ready must have shape {sizes.shape}, not {ready.shape}")
        if phase_bits not in range(17):
            raise InputError(f"phase_bits must be a whole number from 0 to 16, not {phase_bits!r}")
        if _amount("pa_efficiency", pa_efficiency, positive=True) > 1:
            raise InputError(f"pa_efficiency must be at most 1, not {pa_efficiency}")
        if relay is not None:
            _amount("relay.power_w", relay.power_w, positive=True)
        if _amount("error_fraction", error_fraction) > 1:
            raise InputError(f"error_fraction must be at most 1, not {error_fraction}")
        problem = cls(
            direct=finite("direct", direct, complex, users=users, antennas=antennas),
            bs_ris=finite("bs_ris", bs_ris, complex, elements=total, antennas=antennas),
            ris_user=finite("ris_user", ris_user, complex, users=users, elements=total),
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
            ris_states=ElementStates.of(ris_states) if ris_states else None,
        )
        return with_fields(problem, quality=_noisy(problem, error_fraction))

    @property
    def user_count(self) -> int:
        """K."""
        return len(self.direct)

    @property
    def antenna_count(self) -> int:
        """M."""
        return self.direct.shape[1]

    @property
    def ris_count(self) -> int:
        """L."""
        return len(self.elements)

    @property
    def element_count(self) -> int:
        """Q."""
        return len(self.bs_ris)

    def effective_channel(self, on: ArrayLike, phases: ArrayLike) -> Array:
        """(K, M): row k is g_k^H + sum_l x_l h_kl^H Theta_l G_l, over surfaces on and ready.

        Amplifiers count with their `safe_gain`.

        Args:
            on: (L,) booleans.
            phases: (Q,) radians, which are first rounded as the hardware would.
        """
        reflecting = np.logical_and(on, self.ready).repeat(self.elements).nonzero()[0]
        if not len(reflecting):
            return self.direct.conj()
        reflected = self.ris_user.take(reflecting, axis=1).conj()
        reflected *= coefficients(self, np.asarray(phases)[reflecting])
        if self.amplifiers:
            reflected *= np.sqrt(self.amplifiers.safe_gain).repeat(self.elements)[reflecting]
        return self.direct.conj() + reflected.dot(self.bs_ris.take(reflecting, axis=0))

    def quantised(self, phases: Array) -> Array:
        """The nearest to `phases`, in radians, that the hardware can set."""
        if self.ris_states:
            return self.ris_states.phases_rad[self.ris_states.nearest(phases)]
        if not self.phase_bits:
            return phases
        step = 2 * np.pi / 2**self.phase_bits
        return np.round(phases / step) * step

    def only_users(self, users: Array) -> Self:
        """The same slot for the `users` at these indices."""
        return with_fields(
            self,
            direct=frozen(self.direct[users]),
            ris_user=frozen(self.ris_user[users]),
            min_rate_bps=frozen(self.min_rate_bps[users]),
            max_rate_bps=frozen(self.max_rate_bps[users]),
            weights=frozen(self.weights[users]),
            quality=self.quality and self.quality.only_users(users),
            link=self.link.only_users(users),
        )


def whitening(problem: Problem, interference_w: Array) -> Array:
    """(K, 1): sqrt(noise / (noise + interference)), which scales each user's channel."""
    return (1 + interference_w[:, None] / problem.noise_w) ** -0.5


def interfered(problem: Problem, interference_w: Array) -> Problem:
    """Count `interference_w`, (K,), as noise, by scaling each user's channels with `whitening`."""
    if not np.count_nonzero(interference_w):
        return problem
    scale = whitening(problem, interference_w)
    quality = problem.quality
    return with_fields(
        problem,
        direct=frozen(problem.direct * scale),
        ris_user=frozen(problem.ris_user * scale),
        quality=quality
        and replace(quality, user_error_gains=frozen(quality.user_error_gains * scale**2)),
    )


def coefficients(problem: Problem, phases: Array) -> Array:
    """The complex reflection coefficients that the hardware sets for these `phases`."""
    if states := problem.ris_states:
        return states.coefficients[states.nearest(phases)]
    return np.exp(1j * problem.quantised(phases))


def _noisy(problem: Problem, error_fraction: float) -> CsiQuality | None:
    if not error_fraction:
        return None
    rows = np.hstack([problem.direct, problem.ris_user])
    antennas = problem.antenna_count
    users = mean_gains(rows, np.r_[antennas, problem.elements])
    hops = mean_gains(problem.bs_ris.ravel(), antennas * problem.elements)
    correlation = math.sqrt(1 - error_fraction)
    return CsiQuality.of(
        (np.full_like(users, correlation), users), (np.full_like(hops, correlation), hops)
    )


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
