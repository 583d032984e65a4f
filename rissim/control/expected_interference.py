"""The interference to plan on, where the last slot's is a poor guide."""

import numpy as np

from rissim.control.interface import Observation, has_queues
from rissim.model.arrays import Array
from rissim.model.problem import interfered
from rissim.model.records import with_fields


def at_peak_interference(observation: Observation, is_whitened: bool = True) -> Observation:
    """The slot as if each user heard its peak; or `observation` itself, where that does not help.

    It helps a link with block errors, if traffic comes in bursts. With full buffers, cells send all
    the time, and the outer loop's back-off covers what varies.
    """
    peak_w = observation.peak_interference_w
    has_errors = observation.problem.link.has_block_errors
    if has_queues(observation) and has_errors and np.any(peak_w > observation.interference_w):
        return with_interference(observation, peak_w, is_whitened)
    return observation


def with_interference(
    observation: Observation, expected_w: Array, is_whitened: bool
) -> Observation:
    """`is_whitened` says whether its channels are scaled for the last slot's interference."""
    problem = observation.problem
    if is_whitened:
        rise = (problem.noise_w + expected_w) / (problem.noise_w + observation.interference_w)
        problem = interfered(problem, problem.noise_w * (rise - 1))
    return with_fields(
        observation,
        problem=problem,
        interference_w=expected_w,
        peak_interference_w=expected_w,
        changed=observation.changed or is_whitened,
    )
