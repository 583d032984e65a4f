"""The SINR in the commonest kind of slot, as one kernel. A network asks for it in every cell."""

import numpy as np

from rissim.compiler import kernel
from rissim.model import Decision, Problem
from rissim.model.arrays import Array
from rissim.model.beams import has_beam
from rissim.model.problem import band_channel, users_channel


def is_flat_and_passive(problem: Problem, decision: Decision) -> bool:
    is_flat = problem.wideband is None and decision.beamformers.ndim == 2
    return is_flat and not (problem.amplifiers or problem.relay)


def flat_sinr(
    problem: Problem, decision: Decision, interference_w: Array | float, errors: Array | float
) -> Array:
    """(K,). Besides noise and interference, a user hears `errors` times the other beams' power."""
    beams = decision.beamformers
    if np.count_nonzero(decision.on) and not (is_served := has_beam(beams)).all():
        # Reflected channels are slow to sum, and only those of served users matter.
        served = is_served.nonzero()[0]
        channel = np.zeros(problem.direct.shape, complex)
        channel[served] = users_channel(problem, served, decision.on, decision.phases)
    else:
        channel = band_channel(problem, decision.on, decision.phases)
    floors = np.empty((2, len(channel)))
    floors[0] = problem.noise_w + interference_w
    floors[1] = errors
    return _sinr(channel, beams, floors)


@kernel
def _sinr(channel: Array, beams: Array, floors: Array) -> Array:
    users, antennas = channel.shape
    disturbance_w = floors[0]
    errors = floors[1]
    signal_w = np.zeros(users)
    for beam in range(users):
        beam_w = 0.0
        for m in range(antennas):
            beam_w += beams[m, beam].real ** 2 + beams[m, beam].imag ** 2
        for k in range(users if beam_w else 0):
            field = 0j
            for m in range(antennas):
                field += channel[k, m] * beams[m, beam]
            if k == beam:
                signal_w[k] = field.real**2 + field.imag**2
            else:
                disturbance_w[k] += field.real**2 + field.imag**2 + errors[k] * beam_w
    for k in range(users):
        signal_w[k] /= disturbance_w[k]
    return signal_w
