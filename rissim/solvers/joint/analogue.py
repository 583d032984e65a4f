"""Analogue beams: one amplitude on all antennas, and the same in all sub-bands."""

from collections.abc import Callable

import numpy as np

from rissim.model import Decision, Problem
from rissim.model.arrays import Array
from rissim.model.problem import direct_gains
from rissim.model.records import with_fields
from rissim.model.sinr import signal_and_interference
from rissim.model.subbands import effective_sinr
from rissim.solvers.objective import Objective

_PHASE_ROUNDS = 8
_MOST_POWER_ROUNDS = 10
_RATE_MARGIN = 1.002  # on the minimum rates, as the rounds of powers end short of a fixed point

# The powers of a problem's users, if they have these gains and do not interfere.
Allocate = Callable[[Problem, Array, Objective], Array]


def analogue_beams(plain: Problem, objective: Objective, allocate: Allocate) -> Array:
    """(M, K), for a problem with no surfaces and no more users than RF chains.

    Users are left out, weakest first, for as long as that improves the objective.
    """
    waiting = objective.waits(plain)
    order = np.lexsort((-plain.weights * direct_gains(plain), -waiting))
    best = Decision.idle(plain)
    best_merit = None
    for count in range(plain.user_count, 0, -1):
        users = order[:count]
        beams = np.zeros_like(best.beamformers)
        own_objective = objective._replace(waiting=waiting[users])
        beams[:, users] = _powered(plain.only_users(users), own_objective, allocate)
        decision = Decision(best.on, best.phases, beams)
        merit = objective.merit(plain, decision)
        if best_merit is not None and merit <= best_merit:
            break
        best = decision
        best_merit = merit
    return best.beamformers


def analogue_directions(channel: Array) -> Array:
    """(M, K) unit beams for an (F, K, M) channel, whose noise and power for each user are 1.

    Each starts from the phases of the beam with the best ratio of signal to leakage and noise over
    the band. Alternating projections then restore its nulls toward the other users.
    """
    subbands, users, antennas = channel.shape
    rows = channel.swapaxes(0, 1).reshape(-1, antennas) / subbands**0.5
    filters = _regularised_inverse(rows)
    directions = np.empty((antennas, users), complex)
    for user in range(users):
        is_own = np.arange(len(rows)) // subbands == user
        own = rows[is_own]
        others = rows[~is_own]
        beam = filters[:, is_own] @ np.linalg.eigh(own @ filters[:, is_own])[1][:, -1]
        nulling = _regularised_inverse(others)
        for _ in range(_PHASE_ROUNDS):
            beam = np.exp(1j * np.angle(beam))
            beam = beam - nulling @ (others @ beam) if users > 1 else own.conj().T @ (own @ beam)
        directions[:, user] = np.exp(1j * np.angle(beam)) / antennas**0.5
    return directions


def _regularised_inverse(rows: Array) -> Array:
    gram = rows @ rows.conj().T
    loading = 1 + 1e-12 * gram.trace().real  # so that it stays invertible at any SNR
    return np.linalg.solve(gram + loading * np.eye(len(rows)), rows).conj().T


def _powered(plain: Problem, objective: Objective, allocate: Allocate) -> Array:
    """(M, K). In each round, a user's last effective SINR per watt stands for its gain."""
    channel = plain.subbands.direct.conj()
    powers_w = np.full(plain.user_count, plain.max_power_w / plain.user_count)
    directions = analogue_directions(channel * (powers_w[0] / plain.noise_w) ** 0.5)
    own_gains = signal_and_interference(channel, directions)[0]
    if not plain.link.has_block_errors:  # whose steps have a margin already
        plain = with_fields(plain, min_rate_bps=plain.min_rate_bps * _RATE_MARGIN)
    gap = 1.0 if plain.link.has_block_errors else plain.link.gap
    gains = np.zeros(plain.user_count)
    for _ in range(_MOST_POWER_ROUNDS):
        heard_w = signal_and_interference(channel, directions * np.sqrt(powers_w))[1]
        probe_w = np.maximum(powers_w, 1e-9 * plain.max_power_w)
        sinr = effective_sinr(own_gains * probe_w / (plain.noise_w + heard_w), True, gap)
        before = gains
        gains = sinr * plain.noise_w / probe_w
        if (abs(gains - before) <= 3e-4 * gains).all():
            break
        powers_w = allocate(plain, gains, objective)
    return directions * np.sqrt(powers_w)
