"""Whose demands to meet when not all can be."""

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.solvers.joint.climb import climb
from rissim.solvers.joint.powers import settle
from rissim.solvers.joint.state import (
    CEILING,
    FLOOR,
    SHORTFALL,
    SINR,
    Point,
    Slot,
    clone,
    overheads,
)

# A step costs K^3, so beyond this many users (or M, if larger) the rest wait their turn.
MOST_USERS_A_SLOT = 64


def needed_sinr(nats: Array) -> Array:
    return np.expm1(np.minimum(nats, 200.0))


def dimensions(nats: Array) -> Array:
    """SINR / (1 + SINR) for each rate. No beams make these add up to M or more."""
    return -np.expm1(-nats)


def _queue(nats: Array, strength: Array, waiting: Array) -> Array:
    """Users in the order they are considered: least power needed first, halved for each wait."""
    with np.errstate(divide="ignore"):
        burden = np.log2(needed_sinr(nats) + 1e-12) - np.log2(strength)
    return np.argsort(burden - waiting, kind="stable")


def shortlist(problem: Problem, waiting: Array) -> Array:
    """Indices of the users worth putting before the solver."""
    wants = (problem.max_rate_bps > 0) & (problem.weights + problem.min_rate_bps > 0)
    users, antennas = np.flatnonzero(wants), problem.antenna_count
    if len(users) <= 2 * antennas + 2:
        return users
    reflected = abs(problem.ris_user[users]) @ np.linalg.norm(problem.bs_ris, axis=1)
    strength = (abs(problem.direct[users]) ** 2).sum(axis=1) + reflected**2 / antennas
    nats = problem.min_rate_bps[users] * (np.log(2) / problem.bandwidth_hz)
    # Whoever could not be served alone, even with every path in phase, goes last.
    best_gain = (np.linalg.norm(problem.direct[users], axis=1) + reflected) ** 2
    hopeless = needed_sinr(nats) * problem.noise_w > best_gain * problem.max_power_w
    order = _queue(nats, np.where(hopeless, 0.0, strength), waiting[users])
    fitting = np.searchsorted(np.cumsum(dimensions(nats[order])), antennas)
    count = min(max(fitting + 2, 2 * antennas), max(MOST_USERS_A_SLOT, antennas))
    return np.sort(users[order[:count]])


def _lower_to_floors(slot: Slot, point: Point, price: float) -> None:
    """With no spatial dimension left, a newcomer cannot grow beside users at a high SINR."""
    asks = slot.users.copy()
    asks[CEILING] = asks[FLOOR]
    settle(slot._replace(users=asks), point, price, 1e-3)


def admit(slot: Slot, point: Point, price: float, waiting: Array) -> Point:
    """Grant demands one at a time while all those granted still hold; zero the other floors.

    A user whose floor is zeroed still gets whatever rate is efficient to give.
    """
    floors = slot.users[FLOOR]
    demands, airtime = floors.copy(), overheads(slot, point.on)[0]
    order = _queue(demands / airtime, (abs(point.channel) ** 2).sum(axis=1), waiting)
    floors[:] = 0
    point = clone(point)
    used = settle(slot, point, price, 1e-3)
    for user in order:
        floors[user] = demands[user]
        if airtime * np.log1p(point.users[SINR, user]) >= demands[user]:
            continue
        if dimensions(floors / airtime).sum() < point.channel.shape[1]:
            trial = clone(point)
            if np.count_nonzero(floors) > point.channel.shape[1]:
                _lower_to_floors(slot, trial, used)
            climb(slot, trial, used, 25, 1e-3, -np.inf, False)
            settle(slot, trial, used, 1e-4)
            if trial.totals[SHORTFALL] == 0:
                point = trial
                continue
        floors[user] = 0
    return point
