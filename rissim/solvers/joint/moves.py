"""Changes of the on-off vector. Move (a, b) switches a off and b on; index L means neither."""

import numpy as np

from rissim.compiler import inner_kernel, long_kernel
from rissim.model.arrays import Array
from rissim.solvers.joint.cascade import add_reflected, align, reflection_gradient
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.power_allocation import allocate, scratch
from rissim.solvers.joint.state import Candidate, Slot, clone, overheads

_SWAP_SHORTLIST = 4  # only this many of the best surfaces to add are considered for swaps


@inner_kernel
def _switch(on: Array, off_index: int, on_index: int, forward: bool) -> None:
    if off_index < len(on):
        on[off_index] = not forward
    if on_index < len(on):
        on[on_index] = forward


@inner_kernel
def _shortlisted(gains: Array, index: int) -> bool:
    ahead = 0
    for other in range(len(gains)):
        ahead += gains[other] > gains[index]
    return ahead < _SWAP_SHORTLIST and gains[index] > -np.inf


def estimate_moves(slot: Slot, point: Candidate, price: float, swaps: bool) -> Array:
    """(L + 1, L + 1): each move's gain in value with the other surfaces' phases held.

    Moves that do not apply get minus infinity. As a side effect, the phases of the surfaces that
    are off are aligned in `point`.
    """
    return _estimate_moves(slot, point, clone(point), price, swaps)


@long_kernel
def _estimate_moves(
    slot: Slot, point: Candidate, trial: Candidate, price: float, swaps: bool
) -> Array:
    count = len(point.on)
    users, antennas = point.channel.shape
    reflected = np.zeros((count + 1, users, antennas), np.complex128)
    planes = np.empty((2, 2, slot.edges[-1]))
    for ris in range(count):
        start, stop = slot.edges[ris], slot.edges[ris + 1]
        if not point.on[ris]:
            reflection_gradient(
                slot.bs_ris, slot.ris_user, point.slope, start, stop, planes[0], planes[1]
            )
            align(planes[0], start, stop, point.reflection)
        add_reflected(
            slot.bs_ris, slot.ris_user, point.reflection, start, stop, reflected[ris], planes[1]
        )

    gains = np.full((count + 1, count + 1), -np.inf)
    additions = gains[count]
    work = scratch(slot)
    for a in range(count, -1, -1):  # additions first: they shortlist the swaps
        for b in range(count, -1, -1):
            if a == b or (a < count and not point.on[a]) or (b < count and point.on[b]):
                continue
            if a < count and b < count and not (swaps and _shortlisted(additions, b)):
                continue
            for k in range(users):
                for m in range(antennas):
                    trial.channel[k, m] = (
                        point.channel[k, m] - reflected[a, k, m] + reflected[b, k, m]
                    )
                trial.users[k] = point.users[k]
            _switch(trial.on, a, b, True)
            airtime, fixed_w = overheads(slot, trial.on)
            trial.totals[0] = point.totals[0]
            value = allocate(slot, trial, airtime, fixed_w, price, 0.1, work)
            _switch(trial.on, a, b, False)
            gains[a, b] = value - point.totals[0].value
    return gains


def try_move(
    slot: Slot,
    point: Candidate,
    price: float,
    off_index: int,
    on_index: int,
    steps: int,
    goal: float,
) -> Candidate:
    """The point after a move and a few L-BFGS steps, which stop if `goal` is out of reach."""
    trial = clone(point)
    trial.on[off_index : off_index + 1] = False
    trial.on[on_index : on_index + 1] = True
    optimise_phases(slot, trial, price, steps, 1e-4, goal, False)
    return trial


def is_better(trial: Candidate, point: Candidate, margin: float) -> bool:
    """Meeting every floor comes first, then a value higher by `margin`."""
    if (meets_floors := trial.meets_floors) != point.meets_floors:
        return meets_floors
    return trial.value > point.value + margin
