"""The channel matrices of one moment, as a source hands them to the engine."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Channels:
    """What a channel source returns, for K users, M antennas, L surfaces and Q elements in all.

    Coefficients are complex amplitude gains, path loss included. With `r` the (Q,) reflections,
    user k sees row k of `conj(direct) + (conj(ris_user) * r) @ bs_ris`. The engine checks and
    copies the arrays.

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
