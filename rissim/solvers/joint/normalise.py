"""A `Problem` in the solver's units: noise power 1, and rates in nats per symbol."""

import math

import numpy as np

from rissim.compiler import kernel
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.model.link import shannon_nats, shannon_sinr
from rissim.solvers.joint.discrete_phases import states_of
from rissim.solvers.joint.state import Demand, Slot, Surface, split_channels
from rissim.solvers.kernel_tools import as_input
from rissim.solvers.link_curve import Curve, curve_of, envelope_nats, envelope_of
from rissim.solvers.objective import Objective
from rissim.solvers.robust import error_gains, fade_margins, leaking_share


def nats_per_bps(problem: Problem) -> float:
    return math.log(2) / (problem.bandwidth_hz * envelope_of(problem.link).scale)


def normalise(problem: Problem, users: Array, objective: Objective, tied: int) -> Slot:
    """The slot of the users at these indices."""
    fixed_w = power.awake_w(problem)
    if len(users) < problem.user_count:
        problem = problem.only_users(users)
    band = problem.subbands
    subbands = len(band.direct)
    scale = (subbands / problem.noise_w) ** 0.5
    nats = nats_per_bps(problem)
    # Discrete states reduce the coherent sum and may draw power. On-off choices allow for both.
    rounding, state_w = states.typical if (states := states_of(problem)) else (1.0, 0.0)
    hops = as_input(band.bs_ris), as_input(band.ris_user)
    bs_ris, ris_user = split_channels(*hops, scale * rounding)
    edges = np.zeros(problem.ris_count + 1, np.int64)
    surfaces = np.empty(problem.ris_count, Surface)
    if problem.ris_count:
        problem.elements.cumsum(out=edges[1:])
        surfaces["cost_w"] = power.surface_cost_w(problem) + problem.elements * state_w
        surfaces["pilots"] = problem.elements * problem.pilot_share_per_element
    return Slot(
        direct=np.multiply(band.direct.conj(), scale, order="C").reshape(-1, problem.antenna_count),
        bs_ris=bs_ris,
        ris_user=ris_user,
        edges=edges,
        surfaces=surfaces,
        demands=_demands(problem, objective),
        leaks=error_gains(problem) * (leaking_share(len(users)) / problem.noise_w),
        airtime=float(1 - problem.pilot_share),
        fixed_w=float(fixed_w),
        max_power_w=float(problem.max_power_w),
        amplifier=1 / problem.pa_efficiency,
        best_ratio=objective.price_bpj is None,
        price=(objective.price_bpj or 0.0) * nats,
        miss_penalty=float(objective.miss_penalty),
        tied=tied,
        subbands=subbands,
    )


def _demands(problem: Problem, objective: Objective) -> Array:
    demands = np.empty(problem.user_count, Demand)
    demands["weight"] = problem.weights
    demands["gap"] = problem.link.gap
    demands["floor"] = problem.min_rate_bps
    demands["ceiling"] = problem.max_rate_bps
    airtime = max(1 - problem.pilot_share, 1e-9)
    has_hard_floors = math.isinf(objective.miss_penalty)
    _to_nats(demands, curve_of(problem.link), float(problem.bandwidth_hz), airtime, has_hard_floors)
    return demands


@kernel
def _to_nats(
    demands: Array, curve: Curve, bandwidth_hz: float, airtime: float, has_hard_floors: bool
) -> None:
    """From rates on the link to the nats that its envelope gives at the SINRs which they need."""
    envelope = curve.envelope
    data_hz = airtime * bandwidth_hz
    # Slightly more than is needed, so that rounding errors leave no bits in a queue.
    share = airtime * (1 + 1e-6)
    for k in range(len(demands)):
        floor = demands[k].floor / data_hz
        if has_hard_floors and floor > envelope.max_bits_per_symbol * (1 + 1e-6):
            floor = 0.0  # no power can meet a minimum above the link's top rate
        demands[k].floor = share * envelope_nats(curve, floor)
        demands[k].ceiling = share * envelope_nats(curve, demands[k].ceiling / data_hz)
        demands[k].gap *= envelope.gap


def with_margins(slot: Slot, problem: Problem, users: Array) -> Slot:
    """The slot with fade margins on its floors, so that CSI errors seldom cause outage.

    A link with block errors needs none, as its outer loop's back-off is that margin.
    """
    if problem.quality is None or problem.link.has_block_errors:
        return slot
    if len(users) < problem.user_count:
        problem = problem.only_users(users)
    demands = slot.demands.copy()
    airtime = max(slot.airtime, 1e-9)
    typical_w = min(0.2 * slot.fixed_w / slot.amplifier, slot.max_power_w)
    margins = fade_margins(problem, error_gains(problem).sum(axis=1), typical_w)
    demands["floor"] = airtime * shannon_nats(margins * shannon_sinr(demands["floor"] / airtime))
    demands["ceiling"] = np.maximum(demands["ceiling"], demands["floor"])
    return slot._replace(demands=demands)
