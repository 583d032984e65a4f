"""The passive surfaces that amplifiers resemble while their gains are held."""

from dataclasses import replace
from typing import Any

import numpy as np

from rissim.model import power
from rissim.model.arrays import Array, frozen
from rissim.model.problem import Problem
from rissim.model.records import with_fields


def held(problem: Problem, gains: Array, forwarding_w: Array | float = 0.0) -> Problem:
    """Passive surfaces that give and draw what the amplifiers do at these gains, noise aside."""
    board_w: Any = power.surface_on_w(problem) - problem.elements * problem.ris_element_w
    quality = problem.quality
    return with_fields(
        problem,
        amplifiers=None,
        ris_user=frozen(problem.ris_user * np.sqrt(gains).repeat(problem.elements)),
        ris_controller_w=board_w + forwarding_w,
        quality=quality
        and replace(quality, user_error_gains=quality.user_error_gains * np.r_[1, gains]),
    )
