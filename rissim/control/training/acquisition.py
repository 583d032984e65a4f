"""Channel acquisition: sound groups of elements to set the phases, then sound those phases."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from rissim.control.interface import Observation
from rissim.control.slot_solvers import SlotTask
from rissim.control.training import phases as solve
from rissim.control.training.schemes import Scheme, TrainingModel
from rissim.control.training.sounding import Pilots, WholeBand, group_noise
from rissim.control.training.tracking import Beamspace, UserTracks
from rissim.model import Problem
from rissim.model.arrays import Array, frozen
from rissim.model.estimation import Groups, with_unknown_phases
from rissim.model.problem import band_channel, coefficients, interfered, whitening
from rissim.model.records import with_fields
from rissim.model.subbands import side_by_side
from rissim.model.surface_kinds import only_rows
from rissim.solvers.hop_gains import hop_gains, scatter_variances

# Multiplies the minimum SINRs while phases are chosen. At 1 or 2, `umi` under pilots had up to one
# point more outage.
_SINR_HEADROOM = 10.0
# Statistical phases are renewed when a user's gain falls below this share. At 0.5, the efficiency
# moved by under 2%, and the outage by up to 2 points.
_MIN_GAIN_KEPT = 0.9


class ChannelEstimate(NamedTuple):
    """An estimate of the served users' effective channel, for the given `phases`."""

    channel: Array  # (K, F M): the sub-bands side by side
    error: Array  # (K,): the error variance of one coefficient
    phases: Array  # (Q,)


class _Round(NamedTuple):
    """Who is being sounded, and through which surfaces."""

    task: SlotTask
    tracks: list[UserTracks]
    block: int
    active: Array  # (L,): the surfaces that reflect both the pilots and the data
    reflecting: Array  # (L,): the surfaces that reflect the pilots


class Acquisition:
    """Holds each user's tracked channels, and the phases, from one sounding to the next.

    An element's phase is its base phase, which comes from the statistics, plus its group's offset.
    """

    def __init__(self, pilots: Pilots, random_phases: Array) -> None:
        self._pilots = pilots
        self._tracks = dict[str, UserTracks]()
        self._base = random_phases  # (Q,)
        self._quantised_base: Array | None = None
        self._base_number = 0  # counts the renewals, as each makes the tracked groups obsolete
        self._base_gains = np.zeros(0)
        self._phase_offsets = np.zeros(0)  # (J,)
        # The inputs for which the base phases and the offsets were last computed.
        self._base_for: Hashable = None
        self._offsets_for: Hashable = None

    def begin(self, statistics: Problem, users: tuple[str, ...]) -> None:
        self._statistics = statistics
        self.scatter = scatter_variances(statistics)
        self._tracks = {user: self._tracks.get(user) or UserTracks() for user in users}

    def correlations(self) -> Array:
        """(K,): each user's channel correlation from one block to the next, as learnt so far."""
        return np.array([tracks.ageing.correlation for tracks in self._tracks.values()])

    def acquire(
        self,
        task: SlotTask,
        on: Array,
        now: Observation,
        scheme: Scheme,
        model: TrainingModel,
        sound: WholeBand,
    ) -> ChannelEstimate:
        """Sound the users of `task`, choose the phases, and estimate the resulting channel."""
        rows = task.users
        symbols_before = sound.symbols_left
        names = tuple(now.user_ids[k] for k in rows)
        reflecting = np.array([state == "on" for state in now.ris_state], bool)
        round_ = _Round(
            task, [self._tracks[name] for name in names], now.block, on & reflecting, reflecting
        )
        self._interference_w = now.interference_w[rows]
        self._renew_base(task, on, names)
        grouped = self._sound_groups(round_, scheme, sound)
        patterns_used = (symbols_before - sound.symbols_left) / len(rows)
        estimate = self._sound_final_phases(round_, grouped, model, sound, patterns_used)
        if not np.count_nonzero(unsounded := on & ~reflecting):
            return estimate
        # Surfaces that were switched on after the pilots are known only by their statistics.
        added = self._prior(rows, unsounded, estimate.phases, direct=False)
        return ChannelEstimate(
            estimate.channel + added.channel, estimate.error + added.error, estimate.phases
        )

    def _base_phases(self) -> Array:
        """(Q,), as the hardware sets them."""
        if self._quantised_base is None:
            self._quantised_base = frozen(self._statistics.quantised(self._base))
        return self._quantised_base

    def _prior(self, rows: Array, on: Array, phases: Array, direct: bool = True) -> ChannelEstimate:
        """The estimate from statistics alone, with or without the `direct` link."""
        statistics = only_rows(self._statistics, rows)
        scatter = self.scatter[rows]
        mean = side_by_side(band_channel(statistics, on, phases))
        variance = scatter[:, 1:] @ (statistics.elements * on)
        if direct:
            variance = scatter[:, 0] + variance
        else:
            mean = mean - side_by_side(statistics._band.direct).conj()
        if not self._pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        return ChannelEstimate(mean, variance + 1e-100, phases)

    def _renew_base(self, task: SlotTask, on: Array, names: tuple[str, ...]) -> None:
        """Compute the base phases. They are kept while still good, so that tracking can go on."""
        if not (np.count_nonzero(on) and self._statistics.ris_user[task.users].any()):
            return
        statistics = self._statistics.only_users(task.users)
        scatter = self.scatter[task.users]

        def gains() -> Array:
            """(2, K): the mean channel's gain plus the direct link's scatter; and that scatter."""
            steered = (abs(statistics.effective_channel(on, self._base)) ** 2).mean(axis=1)
            return np.array([steered + scatter[:, 0], scatter[:, 0]]) + 1e-100

        if (names, on.tobytes()) == self._base_for:
            total, direct = gains() / self._base_gains
            if total.min() > _MIN_GAIN_KEPT and abs(np.log2(direct)).max() < 1:
                return
        first_hops, second_hops = hop_gains(statistics)
        aligned = (np.sqrt(first_hops * second_hops) @ (statistics.elements * on)) ** 2
        unknown = scatter[:, 1:] @ (statistics.elements * on)
        problem = _with_known_floors(task.problem, aligned + scatter[:, 0], unknown)
        self._base = solve.from_statistics(
            problem, interfered(statistics, self._interference_w), on, task.objective
        )
        self._quantised_base = None
        self._base_for = (names, on.tobytes())
        self._base_gains = gains()
        self._base_number += 1

    def _sound_groups(
        self, round_: _Round, scheme: Scheme, sound: WholeBand
    ) -> ChannelEstimate | None:
        """Sound the groups if that is due, and choose their phase offsets. None: none are used."""
        size, times, _ = scheme
        statistics = self._statistics
        rows = round_.task.users
        if not (size and np.count_nonzero(round_.active)):
            return None
        groups = Groups.of(statistics.elements, round_.reflecting, size)
        patterns = (1 + len(groups.sizes)) * times
        if (patterns + 1) * len(rows) > sound.symbols_left:
            return None
        base = self._base_phases().copy()  # the offsets are added to it below
        base_number = self._base_number
        if size == 1:  # each element gets a phase of its own, so the base phases do not matter
            base[:] = 0
            base_number = 0
        key = size, round_.reflecting.tobytes(), base_number
        channels, errors, is_due = self._tracked(round_, key, groups, scheme, base, sound)
        tracks = [one.groups for one in round_.tracks]
        offsets_for = (key, round_.active.tobytes(), *tracks)
        if offsets_for != self._offsets_for or is_due:
            self._phase_offsets = self._best_offsets(round_, groups, channels, errors)
            self._offsets_for = offsets_for
        base[groups.elements] += self._phase_offsets.repeat(groups.sizes)
        weights = np.r_[
            1, coefficients(statistics, self._phase_offsets) * round_.active[groups.surfaces]
        ]
        if statistics.ris_states and size > 1:
            # With unevenly spaced states, the elements of a group do not all shift equally.
            errors[1:] += groups.variances(self.scatter[rows])[1:] / 4
        channel = np.tensordot(weights, channels, 1)
        error = abs(weights) ** 2 @ errors
        return ChannelEstimate(channel, error + 1e-100, statistics.quantised(base))

    def _tracked(
        self,
        round_: _Round,
        key: Hashable,
        groups: Groups,
        scheme: Scheme,
        base: Array,
        sound: WholeBand,
    ) -> tuple[Array, Array, bool]:
        """The groups' channels, (1 + J, K, M), their errors, and whether they were sounded."""
        statistics = self._statistics
        rows = round_.task.users
        block = round_.block
        mean = groups.channels(statistics, np.exp(1j * base[groups.elements]), rows)
        variance = groups.variances(self.scatter[rows])
        if not self._pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        space = Beamspace(statistics, groups, rows, variance)
        scale = np.sqrt(space.variances + 1e-100)
        tracks = [one.groups for one in round_.tracks]
        # A track has one row for each distinct variance.
        shape = len(mean) * scale.shape[2], mean.shape[2] // scale.shape[2]
        found = [one.predicted(key, block, shape) for one in tracks]
        if is_due := any(one.key != key or block >= one.block + scheme.period for one in tracks):
            measured = sound.groups(scheme.size, base, rows, scheme.times)
            normalised = space.transform(measured - mean) / scale
            noise = group_noise(
                statistics, sound.noise_variance(len(rows)), len(mean) * scheme.times
            )
            for k, one in enumerate(tracks):
                noises = noise / scale[:, k].ravel() ** 2
                found[k] = one.correct(
                    key, block, found[k], normalised[:, k].reshape(shape), noises
                )
        innovations, errors = (
            np.stack([one.reshape(len(mean), -1) for one in part], axis=1)
            for part in zip(*found, strict=True)
        )
        return mean + space.transform(scale * innovations), (errors * scale**2).mean(axis=2), is_due

    def _best_offsets(
        self, round_: _Round, groups: Groups, channels: Array, errors: Array
    ) -> Array:
        """(J,): the phase offset of each group, for these estimated channels."""
        task = round_.task
        used = np.r_[1, round_.active[groups.surfaces]]
        start = None
        if self._statistics.ris_user[task.users].any():  # line of sight: start from the base phases
            is_per_element = len(groups.sizes) == len(groups.elements)
            start = self._base[groups.elements] if is_per_element else np.zeros(len(groups.sizes))
        known = used @ (abs(channels) ** 2).mean(axis=2)
        problem = _with_known_floors(task.problem, known, used @ errors)
        channels = channels * whitening(problem, self._interference_w)
        phase_offsets = solve.from_groups(
            problem, groups, channels, round_.active, task.objective, start
        )
        return problem.quantised(phase_offsets)

    def _sound_final_phases(
        self,
        round_: _Round,
        grouped: ChannelEstimate | None,
        model: TrainingModel,
        sound: WholeBand,
        spent: float,
    ) -> ChannelEstimate:
        """Sound the final phases as often as is efficient. The groups took `spent` patterns."""
        rows = round_.task.users
        phases = grouped.phases if grouped else self._base_phases()
        tracks = [one.effective for one in round_.tracks]
        prior = self._prior(rows, round_.active, phases)
        grouped = grouped or prior
        key = (round_.active.tobytes(), phases.tobytes())
        scale = np.sqrt(prior.error)[:, None]

        # Each user's prior is the more accurate of two: the sum of its groups' estimates, and the
        # prediction from its last sounding of these phases.
        innovations = np.ascontiguousarray((grouped.channel - prior.channel) / scale)
        variances = grouped.error / prior.error
        own_rows = [slice(k, k + 1) for k in range(len(rows))]
        for own, one in zip(own_rows, tracks, strict=True):
            innovation, variance = one.predicted(key, round_.block, innovations[own].shape)
            if variance[0] <= variances[own.start]:
                innovations[own] = innovation
                variances[own] = variance
        channel = prior.channel + scale * innovations
        error = variances * prior.error
        known = (abs(channel) ** 2).sum(axis=1) / self._pilots.subbands
        if not (repeats := model.repeats(known, error, spent, sound.symbols_left // len(rows))):
            return ChannelEstimate(channel, error, phases)
        leaving = (round_.reflecting & ~round_.active).repeat(self._statistics.elements)
        measured, repeats = _repeated(sound, phases, leaving, repeats, rows)
        measured = (measured - prior.channel) / scale
        noise = sound.noise_variance(len(rows)) / repeats / prior.error
        for own, one in zip(own_rows, tracks, strict=True):
            before = innovations[own], variances[own]
            after = one.correct(key, round_.block, before, measured[own], noise[own])
            innovations[own], variances[own] = after
        return ChannelEstimate(prior.channel + scale * innovations, variances * prior.error, phases)


def _repeated(
    sound: WholeBand, phases: Array, leaving: Array, repeats: int, rows: Array
) -> tuple[Array, int]:
    """The mean of repeated soundings of `phases`, and how many were made.

    Elements that are `leaving`, (Q,), reflect the pilots but will be off for the data. They are
    shifted by pi in half of the soundings, so that their paths cancel.
    """
    if not np.count_nonzero(leaving) or repeats < 2:
        return sound.repeated(phases, repeats, rows), repeats
    unshifted = sound.repeated(phases, repeats // 2, rows)
    shifted = sound.repeated(phases + np.pi * leaving, repeats // 2, rows)
    return (unshifted + shifted) / 2, repeats - repeats % 2


def _with_known_floors(task: Problem, known: Array, unknown: Array) -> Problem:
    """The problem with the minimum rates that the known part of each channel must give.

    Each minimum SINR is multiplied by `_SINR_HEADROOM` x (known / (known + unknown))^2, for these
    (K,) powers. The unknown part is expected to give the remainder. Without headroom, a user who
    only just meets its rate here would take most of the power in the final precoder.
    """
    link = task.link.envelope()
    shares = known / (known + unknown + 1e-300)
    sinr = _SINR_HEADROOM * shares**2 * link.required_sinr(task.min_rate_bps, task.bandwidth_hz)
    floors_bps = np.minimum(link.rate_bps(sinr, task.bandwidth_hz), task.max_rate_bps)
    return with_fields(task, min_rate_bps=frozen(floors_bps))
