"""Mean array gains, for estimates that are made before any beam or phase is solved for.

Control, handover and planning all take them from here. Each is a power gain over one path: from
one antenna, by way of one element if there is a surface.
"""

import math
from typing import Any

from rissim.model.arrays import Array

# Fitted, so that with as many streams as antennas each keeps about a quarter of a lone user's gain.
_NULLING_SLOPE = 3.4


def nulling_loss(antennas: Any, streams: Any) -> Any:
    """1 + 3.4 (n - 1) / M: by how much n streams at once lower each user's gain.

    Up to n = 3 M / 4 this is within 2 dB of zero forcing's M / (M - n + 1) in Rayleigh fading (Tse
    and Viswanath, Fundamentals of Wireless Communication, section 8.3.1). At n = M it is lower, as
    the precoder is regularised and the scheduler chooses its users.
    """
    return 1 + _NULLING_SLOPE * (streams - 1) / antennas


def beamforming_gain(antennas: Any, streams: Any) -> Any:
    """Of each of n streams."""
    return antennas / nulling_loss(antennas, streams)


def aligned_gain(elements: Array, steered_share: float = 0.0, beam_gain: Any = 1.0) -> Array:
    """Of surfaces whose N elements are all phased for one user: N^2 (s^2 G + (1 - s^2) pi / 4).

    s is the share of each hop's power that has a line of sight. That part adds fully in amplitude,
    and has the station's `beam_gain` G. In Rayleigh fading a fixed beam gives (pi / 4)^2 N^2 (Wu
    and Zhang, IEEE Trans. Wireless Commun. 18(11), 2019). A beam that is optimised with the phases
    gains more: pi / 4 is within 1.5 dB of it for 2 to 8 antennas and 64 to 256 elements.
    """
    in_sight = steered_share**2
    return elements**2 * (in_sight * beam_gain + (1 - in_sight) * math.pi / 4)
