"""Everything a controller knows about one slot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.model.amplifiers import Amplifiers
from rissim.model.arrays import Array, frozen, numbers, summed_powers
from rissim.model.channels import checked_links
from rissim.model.csi_quality import CsiQuality, first_hop_gains, user_link_gains
from rissim.model.element_states import ElementStates
from rissim.model.link import Link, Shannon
from rissim.model.radio_power import PowerModel
from rissim.model.records import with_fields
from rissim.model.subbands import Subbands, band_mean, in_each_subband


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
        chains: None if every antenna has an RF chain. Otherwise this many chains feed analogue
            beams: one user each, one amplitude on all antennas, and the same in all sub-bands.
        wideband: None on a flat channel. Read it as `subbands`.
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
    chains: int | None = None
    wideband: Subbands | None = None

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
        chains: int | None = None,
    ) -> Self:
        """A slot from your own arrays, for K users, M antennas, L surfaces and Q elements in all.

        Channels are complex amplitude gains with path loss in them. User k sees row k of

            conj(direct) + (conj(ris_user) * repeat(on, elements) * exp(1j * phases)) @ bs_ris

        which is g_k^H + sum_l x_l h_kl^H Theta_l G_l in Yang et al., arXiv:2005.00269. For F
        sub-bands, give the channels a leading axis F. One without it is the same in all of them.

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
            chains: Fewer RF chains than antennas make the beams analogue. Default: one each.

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
        if direct.ndim not in (2, 3) or direct.shape[-1] == 0:
            raise InputError(
                "direct must have shape (users, antennas) or (sub-bands, users, antennas), "
                f"not {direct.shape}"
            )
        users, antennas = direct.shape[-2:]
        total = int(sizes.sum())
        links = checked_links(direct, bs_ris, ris_user, users, antennas, total)
        if chains is not None and chains not in range(1, antennas + 1):
            raise InputError(f"chains must be a whole number from 1 to {antennas}, not {chains!r}")
        ready = numbers("ready", np.ones(len(sizes), bool) if ready is None else ready, bool)
        if ready.shape != sizes.shape:
            raise InputError(f"ready must have shape {sizes.shape}, not {ready.shape}")
        if phase_bits not in range(17):
            raise InputError(f"phase_bits must be a whole number from 0 to 16, not {phase_bits!r}")
        if _amount("pa_efficiency", pa_efficiency, positive=True) > 1:
            raise InputError(f"pa_efficiency must be at most 1, not {pa_efficiency}")
        if relay is not None:
            if any(link.ndim == 3 for link in links) or chains not in (None, antennas):
                raise InputError("relay needs a flat channel, and an RF chain for each antenna")
            _amount("relay.power_w", relay.power_w, positive=True)
        if _amount("error_fraction", error_fraction) > 1:
            raise InputError(f"error_fraction must be at most 1, not {error_fraction}")
        problem = cls(
            **_channel_fields(*links),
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
            chains=None if chains in (None, antennas) else int(chains or 0),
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
    def chain_count(self) -> int:
        """The RF chains, and so the most users that one sub-band can serve without overload."""
        return self.chains or self.direct.shape[1]

    @property
    def subband_count(self) -> int:
        """F."""
        band = self._band
        return 1 if band is self else len(band.direct)

    @property
    def subbands(self) -> Subbands:
        """The channels with a leading axis F. The problem's own arrays are sub-band F // 2.

        A copy in which one of those arrays was replaced is flat, with F = 1.
        """
        band = self._band
        if isinstance(band, Subbands):
            return band
        return Subbands(self.direct[None], self.bs_ris[None], self.ris_user[None])

    @property
    def _band(self) -> "Problem | Subbands":
        """The channels, with a leading axis only if there are several sub-bands."""
        wideband = self.wideband
        if wideband is None:
            return self
        direct, bs_ris, ris_user = wideband._middle
        is_intact = direct is self.direct and bs_ris is self.bs_ris and ris_user is self.ris_user
        return wideband if is_intact else self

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

        Amplifiers count with their `safe_gain`. With sub-bands, it is the middle one's.

        Args:
            on: (L,) booleans.
            phases: (Q,) radians, which are first rounded as the hardware would.
        """
        return self._effective(self, on, phases)

    def effective_subbands(self, on: ArrayLike, phases: ArrayLike) -> Array:
        """(F, K, M): `effective_channel` in each sub-band, for the same `on` and `phases`."""
        return self._effective(self.subbands, on, phases)

    def _effective(self, band: "Problem | Subbands", on: ArrayLike, phases: ArrayLike) -> Array:
        reflecting = np.logical_and(on, self.ready).repeat(self.elements).nonzero()[0]
        if not len(reflecting):
            return band.direct.conj()
        reflected = band.ris_user.take(reflecting, axis=-1).conj()
        reflected *= coefficients(self, np.asarray(phases)[reflecting])
        if self.amplifiers:
            reflected *= np.sqrt(self.amplifiers.safe_gain).repeat(self.elements)[reflecting]
        bs_ris = band.bs_ris
        if len(reflecting) < self.element_count:
            bs_ris = bs_ris.take(reflecting, axis=-2)
        return band.direct.conj() + reflected @ bs_ris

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
        band = self._band
        return with_channels(  # type: ignore[return-value]
            self,
            band.direct[..., users, :],
            band.bs_ris,
            band.ris_user[..., users, :],
            min_rate_bps=frozen(self.min_rate_bps[users]),
            max_rate_bps=frozen(self.max_rate_bps[users]),
            weights=frozen(self.weights[users]),
            quality=self.quality and self.quality.only_users(users),
            link=self.link.only_users(users),
        )


def with_channels(
    problem: Problem, direct: Array, bs_ris: Array, ris_user: Array, **changes: Any
) -> Problem:
    """A copy with these channels, any of which may have a leading axis of sub-bands."""
    return with_fields(problem, **_channel_fields(direct, bs_ris, ris_user), **changes)


def _channel_fields(direct: Array, bs_ris: Array, ris_user: Array) -> dict[str, Any]:
    wideband = None
    if direct.ndim + bs_ris.ndim + ris_user.ndim > 6:
        links = direct, bs_ris, ris_user
        count = next(len(link) for link in links if link.ndim == 3)
        wideband = Subbands(*(in_each_subband(link, count) for link in links))
        direct, bs_ris, ris_user = wideband._middle
        wideband = wideband if count > 1 else None
    return {
        "direct": frozen(direct),
        "bs_ris": frozen(bs_ris),
        "ris_user": frozen(ris_user),
        "wideband": wideband,
    }


def band_channel(problem: Problem, on: Array, phases: Array) -> Array:
    """The effective channel: (K, M), or (F, K, M) if there are several sub-bands."""
    return problem._effective(problem._band, on, phases)


def direct_gains(problem: Problem) -> Array:
    """(K,): the squared norm of each user's direct channel, as a mean over the band."""
    return band_mean(np.ascontiguousarray(summed_powers(problem._band.direct)))


def scaled_users(problem: Problem, scale: Array, **changes: Any) -> Problem:
    """With each user's channels times its amplitude in `scale`, (..., K, 1)."""
    band = problem._band
    return with_channels(
        problem, band.direct * scale, band.bs_ris, band.ris_user * scale, **changes
    )


def whitening(problem: Problem, interference_w: Array) -> Array:
    """(..., K, 1): sqrt(noise / (noise + interference)), which scales each user's channel."""
    return (1 + interference_w[..., None] / problem.noise_w) ** -0.5


def interfered(problem: Problem, interference_w: Array) -> Problem:
    """Count `interference_w`, (K,) or (F, K), as noise, by scaling the users' channels."""
    if not np.count_nonzero(interference_w):
        return problem
    scale = whitening(problem, interference_w)
    if quality := problem.quality:
        error_gains = quality.user_error_gains * band_mean(scale**2, 2)
        quality = with_fields(quality, user_error_gains=frozen(error_gains))
    return scaled_users(problem, scale, quality=quality)


def coefficients(problem: Problem, phases: Array) -> Array:
    """The complex reflection coefficients that the hardware sets for these `phases`."""
    if states := problem.ris_states:
        return states.coefficients[states.nearest(phases)]
    return np.exp(1j * problem.quantised(phases))


def _noisy(problem: Problem, error_fraction: float) -> CsiQuality | None:
    if not error_fraction:
        return None
    users = user_link_gains(problem._band, problem.elements)
    hops = first_hop_gains(problem._band.bs_ris, problem.elements)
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
