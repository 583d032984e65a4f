"""What beamformers use of the hardware. They are (M, K), or (F, M, K) with sub-bands."""

import numpy as np

from rissim.errors import InputError
from rissim.model.arrays import Array

_ANALOGUE_TOLERANCE = 1e-6  # relative, so that rounding errors pass


def radiated_w(beams: Array) -> float:
    return float(np.vdot(beams, beams).real)


def user_powers_w(beams: Array) -> Array:
    """(K,): the power of each user's beams."""
    return (abs(beams) ** 2).sum(axis=_all_but_last(beams))


def has_beam(beams: Array) -> Array:
    """(K,): whether a user is served in any sub-band."""
    return np.asarray(beams.any(axis=_all_but_last(beams)))


def used_antennas(beams: Array) -> Array:
    """(M,): whether an antenna sends in any sub-band."""
    return np.asarray(beams.any(axis=1 if beams.ndim == 2 else (0, 2)))


def used_band_share(beams: Array) -> float:
    """The share of the sub-bands in which anything is sent."""
    if beams.ndim == 2:
        return float(np.count_nonzero(beams) > 0)
    return float(beams.any(axis=(1, 2)).mean())


def scaled_to_band(beams: Array) -> Array:
    """Each sub-band's beams with F times their power, which gives its SINR at the band's noise."""
    if beams.ndim == 2:
        return beams
    return beams[0] if len(beams) == 1 else beams * len(beams) ** 0.5


def check_analogue(beams: Array, chains: int) -> None:
    """Raise `InputError` unless phase shifters behind these RF chains can form the beams."""
    if (served := np.count_nonzero(has_beam(beams))) > chains:
        raise InputError(f"beamformers serve {served} users, but bs.chains is {chains}")
    first = beams if beams.ndim == 2 else beams[0]
    amplitudes = abs(first)
    slack = _ANALOGUE_TOLERANCE * amplitudes.max(axis=0)
    if (uneven := np.ptp(amplitudes, axis=0) > slack).any():
        raise InputError(
            f"beamformers: column {uneven.argmax()} needs one amplitude on all antennas, as "
            "bs.chains makes the beams analogue"
        )
    if (abs(beams - first) > slack).any():
        raise InputError(
            "beamformers must be the same in all sub-bands, as bs.chains makes the beams analogue"
        )


def _all_but_last(beams: Array) -> int | tuple[int, int]:
    return 0 if beams.ndim == 2 else (0, 1)
