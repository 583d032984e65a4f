"""One controller for all cells: a cell stays silent if it would drown a needier user next door.

rissim check scenarios/controllers/coordinated_muting.py:CoordinatedMuting
"""

import numpy as np

import rissim


class CoordinatedMuting:
    def __init__(self, min_sir_db: float = 10.0) -> None:
        self.min_sir = 10 ** (min_sir_db / 10)  # a user with less mutes its dominant interferer

    def decide_network(
        self, observations: dict[int, rissim.Observation], state: rissim.NetworkState
    ) -> dict[int, rissim.Decision]:
        decisions = {cell: rissim.Decision.idle(one.problem) for cell, one in observations.items()}
        waiting = [
            (one.received_bits[row], cell, row)
            for cell, one in observations.items()
            for row in np.flatnonzero(one.backlog_bits)
        ]
        settled = set()  # the cells that send, or are muted
        for _, cell, row in sorted(waiting):  # the user with the fewest bits goes first
            if cell in settled:
                continue
            settled.add(cell)
            decisions[cell] = matched_filter(observations[cell].problem, row)
            gains = state.gains[state.user_ids.index(observations[cell].user_ids[row])]
            others = gains * state.on * (np.arange(len(gains)) != cell)
            if gains[cell] < self.min_sir * others.max():
                settled.add(int(others.argmax()))
        return decisions


def matched_filter(problem: rissim.Problem, row: int) -> rissim.Decision:
    """All the power for one user, with the surfaces off."""
    idle = rissim.Decision.idle(problem)
    channel = problem.direct[row]
    beams = idle.beamformers.copy()
    beams[:, row] = channel * problem.max_power_w**0.5 / (np.linalg.norm(channel) or 1)
    return rissim.Decision(idle.on, idle.phases, beams)
