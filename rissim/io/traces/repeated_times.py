"""Handle several position fixes of one user with the same timestamp.

Loggers that round times to whole seconds produce these.
"""

import numpy as np

from rissim.model.arrays import Array

_SCATTER_M = 3.0  # the assumed position noise of a stationary user
_DEGREE_M = 111_000.0


def in_time_order(samples: Array) -> Array:
    """Sort rows of (time, x, y, line) by time. Ties keep the file's order, reversed if the file
    lists the newest first.
    """
    is_reversed = samples[samples[:, 3].argmin(), 0] > samples[samples[:, 3].argmax(), 0]
    return samples[np.lexsort((samples[:, 3] * (-1 if is_reversed else 1), samples[:, 0]))]


def clashes(samples: Array) -> Array:
    """The rows whose successor has the same time but a different position."""
    steps = np.diff(samples, axis=0)
    return np.flatnonzero((steps[:, 0] == 0) & steps[:, 1:3].any(axis=1))


def are_one_path(samples: Array, rows: Array) -> bool:
    """Whether most of the clashing `rows` follow one trajectory. Two users' fixes would zigzag."""
    if _resolution_s(samples) > 1:
        return False
    _, firsts, stamps = np.unique(samples[:, 0], return_index=True, return_inverse=True)
    strides_m = np.hypot(*np.diff(samples[firsts, 1:3], axis=0).T)
    strides_m = np.r_[strides_m, strides_m[-1] if len(strides_m) else 0]
    jumps_m = np.hypot(*(samples[rows + 1, 1:3] - samples[rows, 1:3]).T)
    return bool(np.mean(jumps_m > 2 * strides_m[stamps[rows]] + _SCATTER_M) <= 0.5)


def farthest_in_one_time(samples: Array) -> tuple[float, int]:
    """The longest way in metres from a time's first fix to another of that time, and its line."""
    _, firsts, stamps = np.unique(samples[:, 0], return_index=True, return_inverse=True)
    origins = samples[firsts[stamps]]
    reaches_m = np.hypot(*(samples - origins)[:, 1:3].T)
    return float(reaches_m.max()), int(origins[reaches_m.argmax(), 3])


def roughly_in_metres(samples: Array) -> Array:
    """Samples of longitude and latitude, scaled so that nearby ones differ by their metres."""
    scaled = samples.copy()
    shrink = np.cos(np.radians(np.median(samples[:, 2])))
    scaled[:, 1] = np.unwrap(samples[:, 1], period=360) * _DEGREE_M * shrink
    scaled[:, 2] *= _DEGREE_M
    return scaled


def _resolution_s(samples: Array) -> float:
    """The timestamps' resolution: 60 s if all gaps are whole minutes, and otherwise 1 s."""
    gaps_s = np.diff(np.unique(samples[:, 0]))
    return 60 if len(gaps_s) and not (gaps_s % 60).any() else 1


def spread_s(samples: Array) -> Array:
    """New times, with equal timestamps spread evenly over their second or up to the next one."""
    times_s, firsts, stamps, counts = np.unique(
        samples[:, 0], return_index=True, return_inverse=True, return_counts=True
    )
    gaps_s = np.diff(times_s)
    widths_s = np.minimum(np.r_[gaps_s, gaps_s[-1] if len(gaps_s) else 1], _resolution_s(samples))
    shares = (np.arange(len(samples)) - firsts[stamps]) / counts[stamps]
    return samples[:, 0] + shares * widths_s[stamps] * np.isin(stamps, stamps[clashes(samples)])
