"""Link adaptation under bursty interference: plan on its recent peak, not on the last slot's."""

import math
from dataclasses import replace

import numpy as np

from rissim.control.interface import Observation
from rissim.model.problem import interfered


def at_peak_interference(observation: Observation, is_whitened: bool = True) -> Observation:
    """The slot as if each user heard its peak; or `observation` itself, where that does not help.

    It helps a link with block errors, if traffic comes in bursts. With full buffers, cells send all
    the time, and the outer loop's back-off covers what varies.

    Args:
        observation: The slot.
        is_whitened: Whether its channels are already scaled for the last slot's interference.
    """
    problem = observation.problem
    last_w = observation.interference_w
    peak_w = observation.peak_interference_w
    is_bursty = problem.link.has_block_errors and len(peak_w)
    if not (is_bursty and math.isfinite(observation.backlog_bits[0]) and np.any(peak_w > last_w)):
        return observation
    if not is_whitened:
        return replace(observation, interference_w=peak_w)
    rise = (problem.noise_w + peak_w) / (problem.noise_w + last_w)
    problem = interfered(problem, problem.noise_w * (rise - 1))
    return replace(observation, problem=problem, interference_w=peak_w, changed=True)
