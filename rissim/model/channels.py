"""The channel matrices of one moment, as a source hands them to the engine."""

from dataclasses import dataclass, replace
from typing import Any

from rissim.errors import InputError
from rissim.model.arrays import Array, finite, numbers
from rissim.model.subbands import MOST_SUBBANDS, in_each_subband


@dataclass(frozen=True, eq=False)
class Channels:
    """What a channel source returns, for K users, M antennas, L surfaces and Q elements in all.

    Coefficients are complex amplitude gains, path loss included. With `r` the (Q,) reflections,
    user k sees row k of `conj(direct) + (conj(ris_user) * r) @ bs_ris`. The engine checks and
    copies the arrays. Under `channel.subbands`, each of the first three may have a leading axis F.

    Args:
        direct: (K, M). Row k is g_k, from the base station to user k.
        bs_ris: (Q, M). The surfaces' G_l, stacked.
        ris_user: (K, Q). Row k is the surfaces' h_kl, joined.
        user_gains: (K, 1 + L), optional. The mean power gain of one coefficient on each user's
            direct link, and then on its link from each surface. They scale the estimation error,
            and default to the mean square of each link's own coefficients.
        bs_ris_gains: (L,), optional. The same for the hop to each surface.
    """

    direct: Any
    bs_ris: Any
    ris_user: Any
    user_gains: Any = None
    bs_ris_gains: Any = None


def in_subbands(channels: Channels, count: int) -> Channels:
    """With a leading axis on every link, if there are several sub-bands."""
    if count == 1:
        return channels
    return replace(
        channels,
        direct=in_each_subband(channels.direct, count),
        bs_ris=in_each_subband(channels.bs_ris, count),
        ris_user=in_each_subband(channels.ris_user, count),
    )


def checked_links(
    direct: Any,
    bs_ris: Any,
    ris_user: Any,
    users: int,
    antennas: int,
    elements: int,
    subbands: int | None = None,
) -> list[Array]:
    """Read-only copies, or `InputError`. If `subbands` is None, the first leading axis gives it."""
    checked = []
    for name, value, axes in (
        ("direct", direct, {"users": users, "antennas": antennas}),
        ("bs_ris", bs_ris, {"elements": elements, "antennas": antennas}),
        ("ris_user", ris_user, {"users": users, "elements": elements}),
    ):
        link = numbers(name, value, complex)
        if link.ndim == 3:
            subbands = len(link) if subbands is None else subbands
            if not 1 <= subbands <= MOST_SUBBANDS:
                raise InputError(f"{name} has {subbands} sub-bands, not 1 to {MOST_SUBBANDS}")
            axes = {"subbands": subbands} | axes
        link = finite(name, link, complex, **axes)
        checked.append(link[0] if link.ndim == 3 and subbands == 1 else link)
    return checked
