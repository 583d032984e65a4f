"""The SINR with passive surfaces, as one kernel. A network asks for it in every cell."""

import numpy as np

from rissim.compiler import kernel
from rissim.model import Decision, Problem
from rissim.model.arrays import Array
from rissim.model.beams import has_beam, scaled_to_band
from rissim.model.problem import band_channel
from rissim.model.surface_kinds import only_rows
from rissim.solvers.kernel_tools import as_input


def is_passive(problem: Problem) -> bool:
    return not (problem.amplifiers or problem.relay)


def passive_sinr(
    problem: Problem, decision: Decision, interference_w: Array | float, errors: Array | float
) -> Array:
    """(..., K). Besides noise and interference, a user hears `errors` times the others' power."""
    beams = scaled_to_band(decision.beamformers)
    if np.count_nonzero(decision.on) and not (is_served := has_beam(beams)).all():
        # Reflected channels are slow to sum, and only those of served users matter.
        served = is_served.nonzero()[0]
        channel = np.zeros(problem._band.direct.shape, complex)
        rows = only_rows(problem, served)
        channel[..., served, :] = band_channel(rows, decision.on, decision.phases)
    else:
        channel = band_channel(problem, decision.on, decision.phases)
    is_flat = channel.ndim == 2
    channel = channel[None] if is_flat else channel
    floors = np.empty((2, *channel.shape[:2]))
    floors[0] = problem.noise_w + interference_w
    floors[1] = errors
    sinr = _sinr(as_input(channel), as_input(beams[None] if beams.ndim == 2 else beams), floors)
    return sinr[0] if is_flat else sinr


@kernel
def _sinr(channel: Array, beams: Array, floors: Array) -> Array:
    """`beams` has one sub-band, or as many as `channel`."""
    subbands, users, antennas = channel.shape
    disturbance_w = floors[0]
    errors = floors[1]
    signal_w = np.zeros((subbands, users))
    for f in range(subbands):
        own = beams[f % len(beams)]
        for beam in range(users):
            beam_w = 0.0
            for m in range(antennas):
                beam_w += own[m, beam].real ** 2 + own[m, beam].imag ** 2
            for k in range(users if beam_w else 0):
                field = 0j
                for m in range(antennas):
                    field += channel[f, k, m] * own[m, beam]
                if k == beam:
                    signal_w[f, k] = field.real**2 + field.imag**2
                else:
                    disturbance_w[f, k] += field.real**2 + field.imag**2 + errors[f, k] * beam_w
        for k in range(users):
            signal_w[f, k] /= disturbance_w[f, k]
    return signal_w
