"""Local search over on-off vectors, re-optimising the phases for each serious candidate."""

import numpy as np

from rissim.model.arrays import Array, same
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.moves import estimate_moves, is_better, try_move
from rissim.solvers.joint.power_allocation import optimise_powers, optimise_powers_at
from rissim.solvers.joint.state import Candidate, Slot, clone, new_candidate, overheads

# How many of the best-ranked moves are tried in a round: flips alone, and then flips and swaps.
_FLIPS_TRIED = 2
_MOVES_TRIED = 6
_TRIAL_STEPS = 10  # L-BFGS steps before a move is judged
_MOST_REASSIGNMENTS = 128  # limits the run time with many users and sub-bands
_SURE_GAIN = 0.02  # a move that gains this share of the rate with fixed phases needs only one step


def is_heavily_loaded(slot: Slot) -> bool:
    """Whether K > M / 2. Local optima are then many and slow to reach, so searches are longer."""
    return 2 * len(slot.demands) > slot.direct.shape[1]


def start(slot: Slot, on: Array, seed: int, steps: int) -> Candidate:
    """A point with these surfaces on, after at most `steps` of L-BFGS from a cold start."""
    point = new_candidate(slot, on, seed)
    price = slot.price
    if slot.best_ratio:
        # A first guess at the efficiency: 3 nats per user, over the fixed power.
        price = 3 * len(slot.demands) / (overheads(slot, on)[1] + 1e-3 * slot.max_power_w)
    optimise_phases(slot, point, price, 0, 0.0, -np.inf, True)
    price = optimise_powers(slot, point, 3e-2)
    if steps:
        optimise_phases(slot, point, price, steps, 1e-4, -np.inf, False)
    return point


def restart(slot: Slot, best: Candidate, price: float, seed: int) -> Candidate | None:
    """A better optimum of the phases for `best`'s surfaces, if this cold start reaches one."""
    if is_heavily_loaded(slot):
        point = start(slot, best.on, seed, 30)
        optimise_powers_at(slot, point, price, 1e-3)
    else:
        point = new_candidate(slot, best.on, seed)
        optimise_phases(slot, point, price, 30, 1e-4, best.value, True)
    return point if is_better(point, best, 1e-4 * best.rate) else None


def reassign_subbands(slot: Slot, best: Candidate, moves_phases: bool) -> Candidate:
    """Try to deny each sub-band to each of its users, and to give it to each other user.

    Water-filling alone keeps to the nearest local optimum, of which there are many.
    """
    price = optimise_powers(slot, best, 1e-3)
    users = len(slot.demands)
    for row in range(min(len(best.users), _MOST_REASSIGNMENTS) if users > 1 else 0):
        trial = clone(best)
        powers_w = slot.by_subband(trial.users)["power_w"][row // users]
        if best.users["sinr"][row] > 0:
            powers_w[:] = best.users["power_w"].mean()
            powers_w[row % users] = 0
        else:
            powers_w[:] *= 0.1
            powers_w[row % users] = 2 * best.users["power_w"].max()
        if moves_phases:
            optimise_phases(slot, trial, price, _TRIAL_STEPS, 1e-4, best.value, False)
        else:
            optimise_powers_at(slot, trial, price, 1e-2)
        if is_better(trial, best, 1e-4 * best.rate):
            best = trial
    return best


def local_search(slot: Slot, point: Candidate, searched: Array | None = None) -> Candidate:
    """Take improving moves until none of the best-ranked improves: flips first, then swaps.

    It stops early at the on-off vector `searched`, where another search has ended.
    """
    size = len(point.on) + 1
    swaps = False
    sure_steps = _TRIAL_STEPS if is_heavily_loaded(slot) else 1
    for _ in range(6 * size):
        if searched is not None and same(point.on, searched):
            break
        price = optimise_powers(slot, point, 1e-2)
        gains = estimate_moves(slot, point, price, swaps).ravel()
        moved = False
        for move in (-gains).argsort(kind="stable")[: _MOVES_TRIED if swaps else _FLIPS_TRIED]:
            if gains[move] == -np.inf:
                break
            off, on = divmod(int(move), size)
            steps = sure_steps if gains[move] > _SURE_GAIN * point.rate else _TRIAL_STEPS
            trial = try_move(slot, point, price, off, on, steps, point.value)
            if is_better(trial, point, 1e-5 * point.rate):
                point = trial
                moved = True
                break
        if not moved and swaps:
            break
        swaps = swaps or not moved
    return point
