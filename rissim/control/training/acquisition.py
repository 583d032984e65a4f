"""Channel acquisition in two steps: sound the groups to set the phases, then sound the result."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.control.interface import Observation
from rissim.control.slot_solvers import SlotTask
from rissim.control.training import phases as solve
from rissim.control.training.schemes import Scheme, TrainingModel
from rissim.control.training.sounding import Pilots, Sounder, group_noise
from rissim.control.training.tracking import Beamspace, UserTracks
from rissim.model import Problem
from rissim.model.arrays import Array, frozen
from rissim.model.estimation import Groups, scatter_variances, with_unknown_phases
from rissim.model.problem import coefficients, interfered, whitening
from rissim.solvers.robust import hop_gains

_HEADROOM = 10.0
_DRIFT = 0.9  # phases from statistics are renewed once a user keeps less of its gain than this


class Belief(NamedTuple):
    """Of the served users' effective channel under some phases."""

    channel: Array  # (K, M)
    error: Array  # (K,): the variance of a coefficient
    phases: Array  # (Q,)


class _Turn(NamedTuple):
    """Who is being sounded, and through which surfaces."""

    task: SlotTask
    tracks: list[UserTracks]
    block: int
    heard: Array  # (L,): those that reflect both the pilots and the data
    reflecting: Array  # (L,): those that reflect the pilots


class Acquisition:
    def __init__(self, pilots: Pilots, random_phases: Array) -> None:
        self._pilots = pilots
        self._tracks = dict[str, UserTracks]()
        self._base, self._base_number = random_phases, 0  # the phases from statistics
        self._base_gains = np.zeros(0)
        self._turns = np.zeros(0)
        self._base_for: Hashable = None
        self._turns_for: Hashable = None

    def begin(self, statistics: Problem, users: tuple[str, ...]) -> None:
        self._statistics = statistics
        self.scatter = scatter_variances(statistics)
        self._tracks = {user: self._tracks.get(user) or UserTracks() for user in users}

    def correlations(self) -> Array:
        """(K,): over one block, as learnt so far."""
        return np.array([tracks.ageing.correlation for tracks in self._tracks.values()])

    def acquire(
        self,
        task: SlotTask,
        on: Array,
        now: Observation,
        scheme: Scheme,
        model: TrainingModel,
        sound: Sounder,
    ) -> Belief:
        rows = task.users
        room = sound.symbols_left
        names = tuple(now.user_ids[k] for k in rows)
        reflecting = np.array([state == "on" for state in now.ris_state], bool)
        turn = _Turn(
            task, [self._tracks[name] for name in names], now.block, on & reflecting, reflecting
        )
        self._heard_w = now.interference_w[rows]
        self._renew_base(task, on, names)
        belief = self._sound_groups(turn, scheme, sound)
        belief = self._sound_result(
            turn, belief, model, sound, (room - sound.symbols_left) / len(rows)
        )
        if not (unheard := on & ~reflecting).any():
            return belief
        added = self._prior(rows, unheard, belief.phases, direct=False)  # on after the pilots
        return Belief(belief.channel + added.channel, belief.error + added.error, belief.phases)

    def _prior(self, rows: Array, on: Array, phases: Array, direct: bool = True) -> Belief:
        statistics = self._statistics.only_users(rows)
        scatter = self.scatter[rows]
        mean = statistics.effective_channel(on, phases) - (not direct) * statistics.direct.conj()
        variance = direct * scatter[:, 0] + scatter[:, 1:] @ (statistics.elements * on)
        if not self._pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        return Belief(mean, variance + 1e-100, phases)

    def _renew_base(self, task: SlotTask, on: Array, names: tuple[str, ...]) -> None:
        """Phases from statistics. They are kept while they serve, so that tracking can go on."""
        statistics = self._statistics.only_users(task.users)
        scatter = self.scatter[task.users]
        if not (on.any() and statistics.ris_user.any()):
            return

        def gains() -> Array:
            """(2, K): of the mean channel with the direct link's scatter, and of that alone."""
            steered = (abs(statistics.effective_channel(on, self._base)) ** 2).mean(axis=1)
            return np.array([steered + scatter[:, 0], scatter[:, 0]]) + 1e-100

        if (names, on.tobytes()) == self._base_for:
            total, direct = gains() / self._base_gains
            if total.min() > _DRIFT and abs(np.log2(direct)).max() < 1:
                return
        hops, seconds = hop_gains(statistics)
        aligned = (np.sqrt(hops * seconds) @ (statistics.elements * on)) ** 2
        unknown = scatter[:, 1:] @ (statistics.elements * on)
        problem = _with_known_floors(task.problem, aligned + scatter[:, 0], unknown)
        self._base = solve.from_statistics(
            problem, interfered(statistics, self._heard_w), on, task.objective
        )
        self._base_for = (names, on.tobytes())
        self._base_gains = gains()
        self._base_number += 1

    def _sound_groups(self, turn: _Turn, scheme: Scheme, sound: Sounder) -> Belief:
        """Sound the groups if that is due and fits, and turn each to its best phase."""
        (size, times, _) = scheme
        statistics = self._statistics
        rows = turn.task.users
        groups = Groups.of(statistics.elements, turn.reflecting, max(size, 1))
        patterns = (1 + len(groups.sizes)) * times
        base = statistics.quantised(self._base)
        if not (size and turn.heard.any()) or (patterns + 1) * len(rows) > sound.symbols_left:
            return self._prior(rows, turn.heard, base)
        base = base * (size > 1)
        key = size, turn.reflecting.tobytes(), self._base_number * (size > 1)
        channels, errors, is_due = self._tracked(turn, key, groups, scheme, base, sound)
        tracks = [one.groups for one in turn.tracks]
        if (turns_for := (key, turn.heard.tobytes(), *tracks)) != self._turns_for or is_due:
            self._turns_for, self._turns = (
                turns_for,
                self._best_turns(turn, groups, channels, errors),
            )
        base[groups.elements] += self._turns.repeat(groups.sizes)
        weights = np.r_[1, coefficients(statistics, self._turns) * turn.heard[groups.surfaces]]
        if statistics.ris_states and size > 1:  # uneven states do not turn a group as one
            errors[1:] += groups.variances(self.scatter[rows])[1:] / 4
        channel = np.tensordot(weights, channels, 1)
        error = abs(weights) ** 2 @ errors
        return Belief(channel, error + 1e-100, statistics.quantised(base))

    def _tracked(
        self,
        turn: _Turn,
        key: Hashable,
        groups: Groups,
        scheme: Scheme,
        base: Array,
        sound: Sounder,
    ) -> tuple[Array, Array, bool]:
        """The groups' channels, (1 + J, K, M), their errors, and whether they were sounded."""
        statistics = self._statistics
        rows = turn.task.users
        block = turn.block
        mean = groups.channels(statistics, np.exp(1j * base[groups.elements]), rows)
        variance = groups.variances(self.scatter[rows])
        if not self._pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        space = Beamspace(statistics, groups, rows, variance)
        scale = np.sqrt(space.variances + 1e-100)
        tracks = [one.groups for one in turn.tracks]
        shape = len(mean) * scale.shape[2], mean.shape[2] // scale.shape[2]  # a row a variance
        found = [one.predicted(key, block, shape) for one in tracks]
        if is_due := any(one.key != key or block >= one.block + scheme.period for one in tracks):
            heard = space.turned(sound.groups(scheme.size, base, rows, scheme.times) - mean) / scale
            noise = group_noise(
                statistics, sound.noise_variance(len(rows)), len(mean) * scheme.times
            )
            for k, one in enumerate(tracks):
                noises = noise / scale[:, k].ravel() ** 2
                found[k] = one.correct(key, block, found[k], heard[:, k].reshape(shape), noises)
        surprises, errors = (
            np.stack([one.reshape(len(mean), -1) for one in part], axis=1)
            for part in zip(*found, strict=True)
        )
        return mean + space.turned(scale * surprises), (errors * scale**2).mean(axis=2), is_due

    def _best_turns(self, turn: _Turn, groups: Groups, channels: Array, errors: Array) -> Array:
        task = turn.task
        used = np.r_[1, turn.heard[groups.surfaces]]
        start = None
        if self._statistics.ris_user[task.users].any():  # the phases from statistics are a guide
            is_each = len(groups.sizes) == len(groups.elements)
            start = self._base[groups.elements] if is_each else np.zeros(len(groups.sizes))
        known = used @ (abs(channels) ** 2).mean(axis=2)
        problem = _with_known_floors(task.problem, known, used @ errors)
        channels = channels * whitening(problem, self._heard_w)
        turns = solve.from_groups(problem, groups, channels, turn.heard, task.objective, start)
        return problem.quantised(turns)

    def _sound_result(
        self, turn: _Turn, grouped: Belief, model: TrainingModel, sound: Sounder, spent: float
    ) -> Belief:
        """Sound the final phases as often as pays. `spent` patterns have gone on the groups."""
        rows = turn.task.users
        phases = grouped.phases
        tracks = [one.effective for one in turn.tracks]
        prior = self._prior(rows, turn.heard, phases)
        key = (turn.heard.tobytes(), phases.tobytes())
        scale = np.sqrt(prior.error)[:, None]

        # Each user starts from the better of its groups' sum and its last sounding of these phases.
        from_groups = (grouped.channel - prior.channel) / scale, grouped.error / prior.error
        guesses = [
            min(
                one.predicted(key, turn.block, (1, prior.channel.shape[1])),
                (from_groups[0][[k]], from_groups[1][[k]]),
                key=lambda guess: guess[1][0],
            )
            for k, one in enumerate(tracks)
        ]

        def belief() -> Belief:
            surprises, variances = (np.concatenate(part) for part in zip(*guesses, strict=True))
            return Belief(prior.channel + scale * surprises, variances * prior.error, phases)

        channel, error, _ = before = belief()
        known = (abs(channel) ** 2).sum(axis=1)
        if not (repeats := model.repeats(known, error, spent, sound.symbols_left // len(rows))):
            return before
        leaving = (turn.reflecting & ~turn.heard).repeat(self._statistics.elements)
        measured, repeats = _repeated(sound, phases, leaving, repeats, rows)
        surprises = (measured - prior.channel) / scale
        noise = sound.noise_variance(len(rows)) / repeats / prior.error
        for k, one in enumerate(tracks):
            guesses[k] = one.correct(key, turn.block, guesses[k], surprises[[k]], noise[[k]])
        return belief()


def _repeated(
    sound: Sounder, phases: Array, leaving: Array, repeats: int, rows: Array
) -> tuple[Array, int]:
    """Elements that are `leaving` still reflect pilots, so half of the repeats turn them over."""
    if not leaving.any() or repeats < 2:
        return sound.repeated(phases, repeats, rows), repeats
    halves = (sound.repeated(phases + turn * leaving, repeats // 2, rows) for turn in (0, np.pi))
    return (next(halves) + next(halves)) / 2, repeats - repeats % 2


def _with_known_floors(task: Problem, known: Array, unknown: Array) -> Problem:
    """The floors for choosing phases. The unknown part of a channel will carry its share of them.

    They have headroom, as a user who only just makes its rate here takes most of the power later.
    """
    link = task.link.envelope()
    shares = known / (known + unknown + 1e-300)
    sinr = _HEADROOM * shares**2 * link.required_sinr(task.min_rate_bps, task.bandwidth_hz)
    floors_bps = np.minimum(link.rate_bps(sinr, task.bandwidth_hz), task.max_rate_bps)
    return replace(task, min_rate_bps=frozen(floors_bps))
