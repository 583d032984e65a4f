"""Admission control: whose minimum rates to meet when not all can be met."""

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.subbands import effective_sinr
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.power_allocation import optimise_powers, optimise_powers_at
from rissim.solvers.joint.state import Candidate, Slot, clone, overheads

# An iteration costs O(K^3), so at most this many users (or M, if larger) are considered in a slot.
MOST_USERS_PER_SLOT = 64


def spatial_load(sinr: Array) -> Array:
    """SINR / (1 + SINR). For any beams, the sum of this over the users is below M."""
    return sinr / (1 + sinr)


def _admission_order(sinr: Array, strength: Array, waiting: Array) -> Array:
    """Least required power first. That power is halved for each slot that a user has waited."""
    with np.errstate(divide="ignore"):
        log_power = np.log2(sinr + 1e-12) - np.log2(strength)
    return np.argsort(log_power - waiting, kind="stable")


def shortlist(problem: Problem, waiting: Array) -> Array:
    """Indices of the users to give to the solver: all, unless they far outnumber the antennas.

    With analogue beams, one for each RF chain.
    """
    wants = (problem.max_rate_bps > 0) & (problem.weights + problem.min_rate_bps > 0)
    users = wants.nonzero()[0]
    antennas = problem.antenna_count
    if len(users) <= (problem.chains or 2 * antennas + 2):
        return users
    band = problem.subbands
    hops = np.linalg.norm(band.bs_ris, axis=2, keepdims=True)
    reflected = (abs(band.ris_user[:, users]) @ hops)[..., 0]
    direct = np.linalg.norm(band.direct[:, users], axis=2)
    strength = (direct**2 + reflected**2 / antennas).mean(axis=0)
    sinr = problem.link.required_sinr(problem.min_rate_bps, problem.bandwidth_hz)[users]
    # Users who could not be served even alone, with every path in phase, go last.
    best_gain = (direct + reflected).max(axis=0) ** 2
    unreachable = sinr * problem.noise_w > best_gain * problem.max_power_w
    order = _admission_order(sinr, np.where(unreachable, 0.0, strength), waiting[users])
    fitting = np.searchsorted(np.cumsum(spatial_load(sinr[order])), antennas)
    count = min(max(fitting + 2, 2 * antennas), max(MOST_USERS_PER_SLOT, antennas))
    return np.sort(users[order[: problem.chains or count]])


def _lower_to_floors(slot: Slot, point: Candidate, price: float) -> None:
    """Lower all users to their minimum rates. With K > M, that makes room for one more user."""
    demands = slot.demands.copy()
    demands["ceiling"] = demands["floor"]
    optimise_powers_at(slot._replace(demands=demands), point, price, 1e-3)


def fewest_unmet(slot: Slot) -> int:
    """A lower bound on the number of minimum rates that cannot be met, with any surfaces."""
    sinr = slot.floor_sinr(slot.airtime)
    antennas = slot.direct.shape[1]
    squares = (slot.bs_ris**2).sum(axis=0).reshape(slot.subbands, antennas, slot.edges[-1])
    reflected = slot.by_subband(np.hypot(*slot.ris_user)) @ np.sqrt(squares.sum(axis=1))[..., None]
    direct = slot.by_subband(np.linalg.norm(slot.direct, axis=1))
    best_gain = (direct + reflected[..., 0]).max(axis=0) ** 2 / slot.subbands
    reachable = sinr[sinr <= best_gain * slot.max_power_w]
    fitting = np.searchsorted(spatial_load(np.sort(reachable)).cumsum(), antennas)
    return len(sinr) - int(fitting)


def admit(slot: Slot, point: Candidate, waiting: Array) -> tuple[Slot, Candidate]:
    """Greedy admission: add users one by one, while all admitted minimum rates can be met.

    In the returned slot, the other users' floors are zero, so they get only what is efficient.
    """
    wanted = slot.demands["floor"]
    sinr = slot.floor_sinr(overheads(slot, point.on)[0])
    strength = slot.by_subband(abs(point.channel) ** 2).sum(axis=(0, 2))
    order = _admission_order(sinr, strength, waiting)
    granted = slot.with_floors(np.zeros(len(wanted)))
    point = clone(point)
    floors = granted.demands["floor"]
    antennas = point.channel.shape[1]
    price = optimise_powers(granted, point, 1e-3)

    def try_admitting(users: Array) -> Candidate | None:
        """Admit `users` too, if all floors can then be met; otherwise return None."""
        floors[users] = wanted[users]
        if spatial_load(sinr[floors > 0]).sum() < antennas:
            trial = clone(point)
            if np.count_nonzero(floors) > antennas:
                _lower_to_floors(granted, trial, price)
            optimise_phases(granted, trial, price, 25, 1e-3, -np.inf, False)
            optimise_powers_at(granted, trial, price, 1e-4)
            if trial.meets_floors:
                return trial
        floors[users] = 0
        return None

    # If only the number of antennas limits admission, one trial admits most of the users.
    fitting = np.searchsorted(spatial_load(sinr[order]).cumsum(), antennas)
    if 1 < fitting < len(order) and (together := try_admitting(order[:fitting])):
        point = together
        order = order[fitting:]
    for user in order:
        reached = effective_sinr(slot.by_subband(point.users["sinr"]), True, slot.demands["gap"])
        if reached[user] >= sinr[user]:
            floors[user] = wanted[user]
        else:
            point = try_admitting(np.array([user])) or point
    return granted, point
