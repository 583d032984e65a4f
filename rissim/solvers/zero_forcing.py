"""Zero-forcing beams with the most efficient powers."""

from dataclasses import replace

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array, frozen
from rissim.solvers.joint import solve_precoder, without_surfaces
from rissim.solvers.objective import Objective


def zero_forcing(problem: Problem, on: Array, phases: Array, objective: Objective) -> Array:
    """(M, K) beams that null all interference. Beyond M users, the longest waiting go first."""
    waiting = objective.waits(problem)
    plain = without_surfaces(problem, on, phases)
    channel = plain.direct.conj()
    strength = np.linalg.norm(channel, axis=1)
    chosen: list[int] = []
    for user in np.lexsort((-strength, -waiting)):
        wanted = strength[user] > 0 and problem.max_rate_bps[user] > 0
        if wanted and len(chosen) < problem.antenna_count:
            group = [*chosen, int(user)]
            if np.linalg.matrix_rank(channel[group] / strength[group, None], 1e-6) == len(group):
                chosen = group
    beams = np.zeros(channel.shape[::-1], complex)
    if chosen:
        directions = np.linalg.pinv(channel[chosen] / strength[chosen, None])
        directions /= np.linalg.norm(directions, axis=0)
        # Once nulled, the users have parallel channels, which the general solver water-fills.
        gains = abs((channel[chosen] @ directions).diagonal())
        parallel = replace(
            plain.only_users(np.array(chosen)),
            direct=frozen(np.diag(gains).astype(complex)),
            bs_ris=np.zeros((0, len(chosen)), complex),
        )
        amplitudes = solve_precoder(
            parallel, on[:0], phases[:0], objective._replace(waiting=waiting[chosen])
        )
        beams[:, chosen] = directions * np.linalg.norm(amplitudes, axis=0)
    return beams
