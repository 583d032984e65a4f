"""Robust design under imperfect CSI: the estimation error counts as noise. See docs/solver.md."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array
from rissim.model.beams import scaled_to_band
from rissim.model.csi_quality import CsiQuality
from rissim.model.evaluator import airtime, outcome_at, over_subbands, score
from rissim.model.link_budget import nulling_loss
from rissim.model.problem import direct_gains, scaled_users, with_channels
from rissim.solvers.hop_gains import hop_gains, scatter_variances
from rissim.solvers.passive_sinr import is_passive, passive_sinr

# The standard deviations that a fade margin covers: of the leakage, and of the user's own signal.
# Both are fitted so that about one slot in a thousand is in outage. See docs/solver.md.
_LEAKAGE_SIGMAS = 2.0
_FADE_SIGMAS = 1.3
# exp(-Euler's constant). At high SNR, Rayleigh fading gives the rate of this share of the mean SNR.
ERGODIC = 0.56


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
    band = problem._band
    bs_ris = band.bs_ris
    if np.count_nonzero(hops != 1):  # they seldom age, and are the largest array
        bs_ris = bs_ris * hops.repeat(problem.elements)[:, None]
    return with_channels(
        problem,
        direct=band.direct * users[:, :1],
        bs_ris=bs_ris,
        ris_user=band.ris_user * users[:, 1:].repeat(problem.elements, axis=1),
        quality=replace(
            problem.quality,
            user_correlation=np.ones_like(users),
            bs_ris_correlation=np.ones_like(hops),
        ),
    )


def error_gains(problem: Problem) -> Array:
    """(K, 1 + L): the error variance per antenna that each link adds to the effective channel.

    Column 0 is the direct link, and the others are the surfaces. `problem` must come from
    `conditional_mean`.
    """
    if (quality := problem.quality) is None:
        return np.zeros((problem.user_count, 1 + problem.ris_count))
    if not problem.ris_count:
        return quality.user_error_gains
    errors = scatter_variances(problem)
    errors[:, 1:] *= problem.elements
    if problem.amplifiers:
        errors[:, 1:] *= problem.amplifiers.safe_gain
    return errors


def _total_errors(problem: Problem, on: Array) -> Array:
    assert problem.quality is not None
    if not np.count_nonzero(on):
        return problem.quality.user_error_gains[:, 0].copy()
    errors = error_gains(problem)
    return errors[:, 0] + errors[:, 1:] @ (on & problem.ready)


def effective_quality(problem: Problem, on: Array) -> CsiQuality | None:
    """The quality of the effective channel with these surfaces on, as that of a direct one."""
    if problem.quality is None:
        return None
    errors = _total_errors(problem, on)
    return CsiQuality(np.ones((len(errors), 1)), errors[:, None], np.ones(0), np.ones(0))


def leaking_share(users: int) -> float:
    """(K - 1) / K: the share of the radiated power in other users' beams, at equal powers."""
    return 1 - 1 / max(users, 1)


def expected_outcome(problem: Problem, decision: Decision) -> Outcome:
    """`score`, with the interference that leaks through the CSI error counted as noise."""
    if problem.quality is None or not np.count_nonzero(decision.beamformers):
        return score(problem, decision)
    if is_passive(problem):
        return outcome_at(problem, decision, _expected_sinr(problem, decision))
    problem = conditional_mean(problem)
    beams_w = (abs(scaled_to_band(decision.beamformers)) ** 2).sum(axis=-2)
    others_w = np.maximum(beams_w.sum(axis=-1, keepdims=True) - beams_w, 0.0)
    errors = _total_errors(problem, decision.on)
    scale = (1 + errors * others_w / problem.noise_w)[..., None] ** -0.5
    return score(scaled_users(problem, scale), decision)


def expected_reception(problem: Problem, decision: Decision) -> tuple[Array, float, Array | float]:
    """The `sinr`, `airtime` and `band_share` of `expected_outcome`, without its rates and power."""
    if not is_passive(problem):
        outcome = expected_outcome(problem, decision)
        return outcome.sinr, outcome.airtime, outcome.band_share
    sinr = _expected_sinr(problem, decision)
    data_share = airtime(problem, decision.on) * decision.time_share
    if sinr.ndim == 1:
        return sinr, data_share, 1.0
    sinr, band_share = over_subbands(problem.link, sinr, decision.beamformers)
    return sinr, data_share, band_share


@lru_cache(maxsize=2)
def _expected_sinr(problem: Problem, decision: Decision) -> Array:
    """(..., K), with passive surfaces."""
    problem = conditional_mean(problem)
    errors = _total_errors(problem, decision.on) if problem.quality else 0.0
    return passive_sinr(problem, decision, 0.0, errors)


def fade_margins(problem: Problem, errors: Array, typical_w: float) -> Array:
    """(K,): the factor on each user's minimum SINR that makes outage from CSI errors rare.

    It covers two effects of the error variances `errors`, (K,), at the radiated power `typical_w`:
    more leakage from the other beams than its mean, and a fade of the user's own signal.
    """
    users, antennas = problem.direct.shape
    leak = errors * (typical_w * leaking_share(users) / problem.noise_w)
    peak_to_mean = 1 + _LEAKAGE_SIGMAS * (3 / max(users - 1, 1)) ** 0.5
    first, second = hop_gains(problem)
    reflected = np.sqrt(first * second) @ problem.elements
    signal = direct_gains(problem) + reflected**2 / max(users, 1)
    nulling_factor = 1 / nulling_loss(antennas, users)
    fade = (
        np.maximum(1 - _FADE_SIGMAS * np.sqrt(errors / (2 * nulling_factor * signal + 1e-300)), 0.4)
        ** 2
    )
    return (1 + peak_to_mean * leak) / (1 + leak) / fade
