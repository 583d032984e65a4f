"""Local search over on-off vectors, re-optimising the phases for each serious candidate."""

import numpy as np

from rissim.model.arrays import Array
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.moves import estimate_moves, is_better, try_move
from rissim.solvers.joint.power_allocation import optimise_powers
from rissim.solvers.joint.state import Candidate, Slot, new_candidate, overheads

_FLIPS_TRIED, _MOVES_TRIED, _TRIAL_STEPS = 2, 6, 10


def start(slot: Slot, on: Array, seed: int, steps: int) -> Candidate:
    """A point with these surfaces on, after at most `steps` of L-BFGS from a cold start."""
    point, price = new_candidate(slot, on, seed), slot.price
    if slot.best_ratio:
        price = 3 * len(slot.direct) / (overheads(slot, on)[1] + 1e-3 * slot.max_power_w)
    optimise_phases(slot, point, price, 0, 0.0, -np.inf, True)
    price = optimise_powers(slot, point, 3e-2)
    if steps:
        optimise_phases(slot, point, price, steps, 1e-4, -np.inf, False)
    return point


def local_search(slot: Slot, point: Candidate) -> Candidate:
    """Take improving moves until none of the best-ranked improves: flips first, then swaps."""
    size, swaps = len(point.on) + 1, False
    for _ in range(6 * size):
        price = optimise_powers(slot, point, 1e-2)
        gains, moved = estimate_moves(slot, point, price, swaps).ravel(), False
        for move in (-gains).argsort(kind="stable")[: _MOVES_TRIED if swaps else _FLIPS_TRIED]:
            if gains[move] == -np.inf:
                break
            off, on = divmod(int(move), size)
            trial = try_move(slot, point, price, off, on, _TRIAL_STEPS, point.value)
            if is_better(trial, point, 1e-5 * point.rate):
                point, moved = trial, True
                break
        if not moved and swaps:
            break
        swaps = swaps or not moved
    return point
