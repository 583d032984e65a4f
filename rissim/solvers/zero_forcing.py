"""Zero-forcing beams with the most efficient powers."""

import numpy as np

from rissim.errors import InputError
from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.problem import direct_gains
from rissim.solvers.joint import parallel_powers_w, without_surfaces
from rissim.solvers.objective import Objective


def zero_forcing(problem: Problem, on: Array, phases: Array, objective: Objective) -> Array:
    """Beams that null all interference. Beyond M users, the longest waiting go first."""
    if problem.chains:
        raise InputError("zero-forcing needs an RF chain for each antenna, but bs.chains is set")
    waiting = objective.waits(problem)
    plain = without_surfaces(problem, on, phases)
    strength = np.sqrt(direct_gains(plain))
    channel = plain._band.direct.conj()
    unit = channel / (strength[:, None] + 1e-300)
    chosen: list[int] = []
    for user in np.lexsort((-strength, -waiting)):
        wanted = strength[user] > 0 and problem.max_rate_bps[user] > 0
        if wanted and len(chosen) < problem.antenna_count:
            group = [*chosen, int(user)]
            if np.all(np.linalg.matrix_rank(unit[..., group, :], 1e-6) == len(group)):
                chosen = group
    beams = np.zeros_like(channel.swapaxes(-1, -2))
    if chosen:
        directions = np.linalg.pinv(unit[..., chosen, :])
        directions /= np.linalg.norm(directions, axis=-2, keepdims=True)
        gains = abs(np.einsum("...km,...mk->...k", channel[..., chosen, :], directions)) ** 2
        powers_w = parallel_powers_w(
            plain.only_users(np.array(chosen)), gains, objective._replace(waiting=waiting[chosen])
        )
        beams[..., chosen] = directions * np.sqrt(powers_w)[..., None, :]
    return beams
