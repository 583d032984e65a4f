"""A `Problem` in the solver's units: noise power 1, and rates in nats per symbol."""

import math

import numpy as np

from rissim.model import Problem, power
from rissim.model.arrays import Array, frozen
from rissim.model.link import shannon_nats, shannon_sinr
from rissim.solvers.joint.discrete_phases import states_of, typical
from rissim.solvers.joint.state import Demand, Slot, Surface, split_channels
from rissim.solvers.objective import Objective
from rissim.solvers.robust import error_gains, fade_margins, leaking_share


def nats_per_bps(problem: Problem) -> float:
    return math.log(2) / problem.bandwidth_hz


def normalise(problem: Problem, users: Array, objective: Objective) -> Slot:
    """The slot of the users at these indices."""
    fixed_w = power.awake_w(problem)
    if len(users) < problem.user_count:
        problem = problem.only_users(users)
    scale, nats = problem.noise_w**-0.5, nats_per_bps(problem)
    # Few states shrink the coherent sum, and may draw power; on-off choices should expect both.
    rounding, state_w = typical(states) if (states := states_of(problem)) else (1.0, 0.0)
    # Numba compiles once for each kind of array, so always hand it the same kind.
    hops = [frozen(np.ascontiguousarray(hop)[:]) for hop in (problem.bs_ris, problem.ris_user)]
    bs_ris, ris_user = split_channels(hops[0], hops[1], scale * rounding)
    edges = np.zeros(problem.ris_count + 1, np.int64)
    problem.elements.cumsum(out=edges[1:])
    demands, generous = (
        np.empty(len(users), Demand),
        nats * (1 + 1e-6),
    )  # so that queues really empty
    demands["weight"] = problem.weights
    demands["floor"] = problem.min_rate_bps * generous
    demands["ceiling"] = problem.max_rate_bps * generous
    errors = error_gains(problem)
    surfaces = np.empty(problem.ris_count, Surface)
    surfaces["cost_w"] = power.surface_cost_w(problem) + problem.elements * state_w
    surfaces["pilots"] = problem.elements * problem.pilot_share_per_element
    return Slot(
        direct=np.multiply(problem.direct.conj(), scale, order="C"),
        bs_ris=bs_ris,
        ris_user=ris_user,
        edges=edges,
        surfaces=surfaces,
        demands=demands,
        leaks=errors * (leaking_share(len(users)) / problem.noise_w),
        airtime=float(1 - problem.pilot_share),
        fixed_w=float(fixed_w),
        max_power_w=float(problem.max_power_w),
        amplifier=1 / problem.pa_efficiency,
        best_ratio=objective.price_bpj is None,
        price=(objective.price_bpj or 0.0) * nats,
        miss_penalty=float(objective.miss_penalty),
    )


def with_margins(slot: Slot, problem: Problem, users: Array) -> Slot:
    """The slot with floors high enough that the error of an estimate seldom breaks them."""
    if problem.quality is None:
        return slot
    if len(users) < problem.user_count:
        problem = problem.only_users(users)
    demands, airtime = slot.demands.copy(), max(slot.airtime, 1e-9)
    usual_w = min(0.2 * slot.fixed_w / slot.amplifier, slot.max_power_w)
    margins = fade_margins(problem, error_gains(problem).sum(axis=1), usual_w)
    demands["floor"] = airtime * shannon_nats(margins * shannon_sinr(demands["floor"] / airtime))
    demands["ceiling"] = np.maximum(demands["ceiling"], demands["floor"])
    return slot._replace(demands=demands)
