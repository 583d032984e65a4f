"""Robust design under imperfect CSI: the estimation error counts as noise. See docs/solver.md."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array, frozen
from rissim.model.csi_quality import CsiQuality, mean_gains
from rissim.model.decision import radiated_w
from rissim.model.evaluator import score
from rissim.model.records import with_fields

# Fitted so that about one slot in a thousand is in outage; docs/solver.md has the figures.
_SURGE, _FADE = 2.0, 1.3  # how many standard deviations of each are provided for
ERGODIC = 0.56  # exp(-Euler's constant): a Rayleigh channel's rate is that of this share of it


@lru_cache(maxsize=2)  # a problem is read-only, and several parts ask for the same
def conditional_mean(problem: Problem) -> Problem:
    """The problem with each channel at its conditional mean. A second call changes nothing."""
    quality = problem.quality
    if quality is None or quality.is_centred:
        return problem
    return _scaled(problem, quality.user_correlation, quality.bs_ris_correlation)


@lru_cache(maxsize=2)
def design_channel(problem: Problem) -> Problem:
    """The conditional mean, but no weaker than a channel that is used with no array gain.

    Where the correlation is near 0, the mean alone would say that a user cannot be reached at all.
    """
    quality = problem.quality
    if quality is None or quality.is_centred:
        return problem
    users = quality.user_correlation
    sizes = np.r_[problem.antenna_count, problem.elements]
    scales = np.sqrt(np.maximum(users**2, ERGODIC / sizes))
    return _scaled(problem, np.copysign(scales, users), quality.bs_ris_correlation)


def _scaled(problem: Problem, users: Array, hops: Array) -> Problem:
    assert problem.quality is not None
    return with_fields(
        problem,
        direct=frozen(problem.direct * users[:, :1]),
        ris_user=frozen(problem.ris_user * users[:, 1:].repeat(problem.elements, axis=1)),
        bs_ris=frozen(problem.bs_ris * hops.repeat(problem.elements)[:, None]),
        quality=replace(
            problem.quality,
            user_correlation=np.ones_like(users),
            bs_ris_correlation=np.ones_like(hops),
        ),
    )


@lru_cache(maxsize=2)
def hop_gains(problem: Problem) -> tuple[Array, Array]:
    """The mean squares of each surface's first hop, (L,), and of its second, (K, L)."""
    first = mean_gains(problem.bs_ris.ravel(), problem.antenna_count * problem.elements)
    return first, mean_gains(problem.ris_user, problem.elements)


def error_gains(problem: Problem) -> Array:
    """(K, 1 + L): what the direct link and each surface add to the error of a user's effective
    channel, as a mean square for each antenna. For a problem that `conditional_mean` gave.
    """
    if (quality := problem.quality) is None:
        return np.zeros((problem.user_count, 1 + problem.ris_count))
    elements = problem.elements
    errors = quality.user_error_gains.copy()
    (first, second) = hop_gains(problem)
    hop_errors = quality.bs_ris_error_gains
    errors[:, 1:] = elements * (errors[:, 1:] * (first + hop_errors) + second * hop_errors)
    if problem.amplifiers:
        errors[:, 1:] *= problem.amplifiers.safe_gain
    return errors


def _total_errors(problem: Problem, on: Array) -> Array:
    errors = error_gains(problem)
    return errors[:, 0] + errors[:, 1:] @ (on & problem.ready)


def effective_quality(problem: Problem, on: Array) -> CsiQuality | None:
    """The quality of the effective channel with these surfaces on, as that of a direct one."""
    if problem.quality is None:
        return None
    errors = _total_errors(problem, on)
    return CsiQuality(np.ones((len(errors), 1)), errors[:, None], np.ones(0), np.ones(0))


def leaking_share(users: int) -> float:
    """The share of the radiated power that is in other users' beams, if all have as much."""
    return 1 - 1 / max(users, 1)


def expected_outcome(problem: Problem, decision: Decision) -> Outcome:
    """`score`, with what leaks through the error counted as noise."""
    if problem.quality is None:
        return score(problem, decision)
    problem = conditional_mean(problem)
    beams = decision.beamformers
    others_w = np.maximum(radiated_w(beams) - (abs(beams) ** 2).sum(axis=0), 0.0)
    errors = _total_errors(problem, decision.on)
    scale = (1 + errors * others_w / problem.noise_w)[:, None] ** -0.5
    return score(
        with_fields(problem, direct=problem.direct * scale, ris_user=problem.ris_user * scale),
        decision,
    )


def fade_margins(problem: Problem, errors: Array, usual_w: float) -> Array:
    """(K,): how many times its SINR floor to aim at, so that a user is seldom below it.

    The other beams' leak through `errors`, (K,), may surge, and the user's own signal may fade.
    """
    users, antennas = problem.direct.shape
    leak = errors * (usual_w * leaking_share(users) / problem.noise_w)
    surge = 1 + _SURGE * (3 / max(users - 1, 1)) ** 0.5
    first, second = hop_gains(problem)
    reflected = np.sqrt(first * second) @ problem.elements
    signal = (abs(problem.direct) ** 2).sum(axis=1) + reflected**2 / max(users, 1)
    kept = max(antennas - users + 1, 1) / antennas  # once the other users are nulled
    fade = np.maximum(1 - _FADE * np.sqrt(errors / (2 * kept * signal + 1e-300)), 0.4) ** 2
    return (1 + surge * leak) / (1 + leak) / fade
