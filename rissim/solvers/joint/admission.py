"""Admission control: whose minimum rates to meet when not all can be met."""

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.solvers.joint.lbfgs import optimise_phases
from rissim.solvers.joint.power_allocation import optimise_powers, optimise_powers_at
from rissim.solvers.joint.state import Candidate, Slot, clone, overheads

# A step costs K^3, so beyond this many users (or M, if larger) the rest wait their turn.
MOST_USERS_A_SLOT = 64


def spatial_load(sinr: Array) -> Array:
    """No beams make these add up to M or more."""
    return sinr / (1 + sinr)


def _admission_order(sinr: Array, strength: Array, waiting: Array) -> Array:
    """Least required power first. That power counts half for each slot that a user has waited."""
    with np.errstate(divide="ignore"):
        burden = np.log2(sinr + 1e-12) - np.log2(strength)
    return np.argsort(burden - waiting, kind="stable")


def shortlist(problem: Problem, waiting: Array) -> Array:
    """Indices of the users to give to the solver: all, unless they far outnumber the antennas."""
    wants = (problem.max_rate_bps > 0) & (problem.weights + problem.min_rate_bps > 0)
    users = wants.nonzero()[0]
    antennas = problem.antenna_count
    if len(users) <= 2 * antennas + 2:
        return users
    reflected = abs(problem.ris_user[users]) @ np.linalg.norm(problem.bs_ris, axis=1)
    strength = (abs(problem.direct[users]) ** 2).sum(axis=1) + reflected**2 / antennas
    sinr = problem.link.required_sinr(problem.min_rate_bps, problem.bandwidth_hz)[users]
    # Whoever could not be served alone, even with every path in phase, goes last.
    best_gain = (np.linalg.norm(problem.direct[users], axis=1) + reflected) ** 2
    hopeless = sinr * problem.noise_w > best_gain * problem.max_power_w
    order = _admission_order(sinr, np.where(hopeless, 0.0, strength), waiting[users])
    fitting = np.searchsorted(np.cumsum(spatial_load(sinr[order])), antennas)
    count = min(max(fitting + 2, 2 * antennas), max(MOST_USERS_A_SLOT, antennas))
    return np.sort(users[order[:count]])


def _lower_to_floors(slot: Slot, point: Candidate, price: float) -> None:
    """Cut everyone to its minimum rate: with K > M, that is what makes room for one more."""
    demands = slot.demands.copy()
    demands["ceiling"] = demands["floor"]
    optimise_powers_at(slot._replace(demands=demands), point, price, 1e-3)


def fewest_unmet(slot: Slot) -> int:
    """How many demands must be given up, whatever the surfaces do."""
    sinr = slot.floor_sinr(slot.airtime)
    reflected = np.hypot(*slot.ris_user) @ np.sqrt((slot.bs_ris**2).sum(axis=(0, 1)))
    best_gain = (np.linalg.norm(slot.direct, axis=1) + reflected) ** 2
    hopeful = sinr[sinr <= best_gain * slot.max_power_w]
    return len(sinr) - int(
        np.searchsorted(spatial_load(np.sort(hopeful)).cumsum(), slot.direct.shape[1])
    )


def admit(slot: Slot, point: Candidate, waiting: Array) -> tuple[Slot, Candidate]:
    """Greedy admission: add users one by one, while all admitted minimum rates can be met.

    In the slot returned the other floors are zero: those users get what rate is efficient to give.
    """
    wanted = slot.demands["floor"]
    sinr = slot.floor_sinr(overheads(slot, point.on)[0])
    order = _admission_order(sinr, (abs(point.channel) ** 2).sum(axis=1), waiting)
    granted = slot.with_floors(np.zeros(len(wanted)))
    point = clone(point)
    floors = granted.demands["floor"]
    antennas = point.channel.shape[1]
    price = optimise_powers(granted, point, 1e-3)

    def holding(users: Array) -> Candidate | None:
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

    # Where only the antennas are short, one try settles most of the queue.
    fitting = np.searchsorted(spatial_load(sinr[order]).cumsum(), antennas)
    if 1 < fitting < len(order) and (together := holding(order[:fitting])):
        point = together
        order = order[fitting:]
    for user in order:
        if point.users["sinr"][user] >= sinr[user]:
            floors[user] = wanted[user]
        else:
            point = holding(np.array([user])) or point
    return granted, point
