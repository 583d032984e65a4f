"""The passive equivalent of active surfaces and repeaters whose gains are fixed."""

from dataclasses import replace

import numpy as np

from rissim.model import power
from rissim.model.arrays import Array, frozen
from rissim.model.problem import Problem, with_channels


def held(problem: Problem, gains: Array, forwarding_w: Array | float = 0.0) -> Problem:
    """The problem with passive surfaces that have the amplifiers' gain and power consumption.

    The amplifiers' noise is left out.

    Args:
        problem: A slot with amplifiers.
        gains: (L,). The power gains, which are moved into the second hop.
        forwarding_w: One number or (L,). What each surface draws for the power that it radiates.
    """
    extra_w = np.full(problem.ris_count, power.surface_extra_w(problem) + forwarding_w)
    quality = problem.quality
    band = problem._band
    return with_channels(
        problem,
        band.direct,
        band.bs_ris,
        band.ris_user * np.sqrt(gains).repeat(problem.elements),
        amplifiers=None,
        ris_extra_w=frozen(extra_w),
        quality=quality
        and replace(quality, user_error_gains=quality.user_error_gains * np.r_[1, gains]),
    )
