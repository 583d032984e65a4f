"""Phase optimisation from partial CSI: the mean channels, or estimates of groups of elements."""

import numpy as np

from rissim.control.scheduling.virtual_queues import MOST_BIT_PENALTY
from rissim.model import Problem, power
from rissim.model.arrays import Array
from rissim.model.csi_quality import CsiQuality
from rissim.model.estimation import Groups, rank_one
from rissim.model.problem import with_channels
from rissim.model.records import with_fields
from rissim.model.subbands import by_subband
from rissim.solvers.joint import JointSolver
from rissim.solvers.objective import Objective


def from_statistics(
    surrogate: Problem, statistics: Problem, on: Array, objective: Objective
) -> Array:
    """(Q,): phases for the surfaces' line-of-sight paths, with the `surrogate`'s direct links."""
    means = statistics._band
    steered = with_channels(surrogate, surrogate._band.direct, means.bs_ris, means.ris_user)
    return surrogate.quantised(_solved(steered, on, objective, starts=3))


def from_groups(
    task: Problem,
    groups: Groups,
    channels: Array,
    on: Array,
    objective: Objective,
    start: Array | None,
) -> Array:
    """(J,): the phase offset of each group, given the estimated (1 + J, K, F M) `channels`.

    The groups are presented to the joint solver as the elements of a single surface. `start`,
    (J,), holds initial offsets, if any are known.
    """
    count, users, columns = channels[1:].shape
    subbands = task.subband_count
    sums = channels[1:] * on[groups.surfaces, None, None]
    is_per_element = len(groups.elements) == count
    if is_per_element:  # an element's path has rank one, so this fit also removes noise
        ris_user, bs_ris = rank_one(sums, subbands)
    else:  # a group's channel has rank up to K, so it becomes K elements that share one phase
        ris_user = np.tile(np.eye(users, dtype=complex), count)
        bs_ris = by_subband(sums.reshape(-1, columns), subbands)
    errors = np.zeros((users, 2))
    if task.quality:
        errors[:, 0] = task.quality.user_error_gains[:, 0]
    problem = with_channels(
        task,
        by_subband(channels[0].conj(), subbands),
        bs_ris,
        ris_user,
        elements=np.array([bs_ris.shape[-2]]),
        ready=np.ones(1, bool),
        bs_circuit_w=task.bs_circuit_w
        + float(power.surfaces_w(task, on, np.zeros(task.element_count)).sum()),
        ris_element_w=0.0,
        ris_controller_w=0.0,
        ris_extra_w=None,
        ris_sleep_w=0.0,
        pilot_share_per_element=0.0,
        quality=CsiQuality(np.ones_like(errors), errors, np.ones(1), np.zeros(1)),
    )
    if is_per_element and task.ris_states:
        return JointSolver(problem, _soft(objective)).hold(problem.ready, 1).decision().phases
    tied = 1 if is_per_element else users
    if start is None:
        return _solved(problem, problem.ready, objective, tied)[::tied]
    solver = JointSolver(
        with_fields(problem, phase_bits=0, ris_states=None), _soft(objective), tied
    )
    return solver.refine(problem.ready, start.repeat(tied))[::tied]


def _solved(
    problem: Problem, on: Array, objective: Objective, tied: int = 1, starts: int = 1
) -> Array:
    ideal = with_fields(problem, phase_bits=0, ris_states=None)
    reflection = JointSolver(ideal, _soft(objective), tied).hold(on, starts).point.reflection
    return np.arctan2(reflection[1], reflection[0])


def _soft(objective: Objective) -> Objective:
    """Minimum rates are penalised and not enforced, as the final sounding improves the CSI."""
    return objective._replace(miss_penalty=min(objective.miss_penalty, MOST_BIT_PENALTY))
