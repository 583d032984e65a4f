"""One slot under pilots: plan on statistics, sound the groups, then sound the final phases."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import ranked_surfaces
from rissim.control.slot_solvers import SlotTask
from rissim.control.sounding import Pilots, Sounder, group_noise
from rissim.control.timing import Timing
from rissim.control.training import phases as solve
from rissim.control.training.schemes import Choice, Scheme, TrainingModel
from rissim.control.training.surrogate import Surrogate
from rissim.control.training.tracking import UserTracks
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, frozen, marked
from rissim.model.csi_quality import CsiQuality, mean_gains
from rissim.model.estimation import Groups, scatter_variances, with_unknown_phases
from rissim.model.problem import coefficients
from rissim.scenario.sections import key
from rissim.solvers.joint import solve_precoder, without_surfaces
from rissim.solvers.robust import expected_outcome

_REPLAN_S = 0.1
_DRIFT = 0.9  # phases from statistics are renewed once a user keeps less of its gain than this


class TrainingParameters(Parameters):
    group: float = key(
        0,
        "Under pilots, the elements sounded as one. 0: its own choice; `inf`: statistics alone.",
        ge=0,
        allow_inf_nan=True,
    )


class _Belief(NamedTuple):
    """Of the served users' effective channel."""

    channel: Array  # (K, M)
    error: Array  # (K,): the variance of a coefficient


class Trainer:
    """Each slot is `pose`, and then `serve` if the controller's plan sends anything."""

    def __init__(self, tuning: TrainingParameters, context: Context, pilots: Pilots) -> None:
        assert context.scenario is not None
        self._pilots, self._timing = pilots, Timing.of(context.scenario)
        elements, self._surrogate = context.scenario.ris_elements, Surrogate(context.rng)
        largest = int(elements.max(initial=1))
        self._sizes = [0, 1, *(size for size in 2 ** np.arange(2, 17) if size < largest), largest]
        if tuning.group:
            self._sizes = [0 if tuning.group == np.inf else max(int(tuning.group), 1)]
        self._base = context.rng.uniform(0, 2 * np.pi, elements.sum())
        self._base_gains, self._base_for, self._base_number = np.zeros(0), (), 0
        self._phases, self._tracks = self._base, dict[str, UserTracks]()
        self._choice, self._chosen_for = Choice(Scheme(0), 0, 0.0, np.zeros(0)), ()
        self._chosen_s, self._drawn_for = -np.inf, ()
        self._served_for: tuple[object, ...] = ()
        self._phases_for: tuple[object, ...] = ()
        self._streams = context.scenario.bs.antennas

    def pose(self, observation: Observation, wanted: Array | None) -> Observation:
        """The slot with made-up channels, on which the surfaces gain what they would in earnest."""
        statistics, users = observation.problem, observation.user_ids
        if not users:
            return observation
        self._tracks = {user: self._tracks.get(user) or UserTracks() for user in users}
        self._statistics, self._scatter = statistics, scatter_variances(statistics)
        # Planning is cheaper than sounding, and nothing that it uses changes within a block.
        if (drawn_for := (observation.block, users)) != self._drawn_for:
            self._drawn_for = drawn_for
            self._choose_scheme(observation, wanted)
            self._drawn = self._priced(self._surrogate.draw(statistics, self._choice.kept))
        elif not observation.changed:
            return replace(observation, problem=self._posed)
        fixed = ("ready", "min_rate_bps", "max_rate_bps", "weights", "link")
        self._posed = replace(self._drawn, **{name: getattr(statistics, name) for name in fixed})
        return replace(observation, problem=self._posed, changed=True)

    def is_outdated(self, now: Observation) -> bool:
        """Whether a surface has come on that the last pilots could not hear."""
        return self._served_for[3:] != (
            np.array([state == "on" for state in now.ris_state], bool).tobytes(),
        )

    def serve(self, task: SlotTask, plan: Decision, sound: Sounder, now: Observation) -> Decision:
        """The `plan`'s users and surfaces, with phases and beams for the real channels."""
        problem, rows, on = task.problem, task.users, plan.on & task.problem.ready
        names, room = tuple(now.user_ids[k] for k in rows), sound.symbols_left
        reflecting = np.array([state == "on" for state in now.ris_state], bool)
        served_for = now.block, names, on.tobytes(), reflecting.tobytes()
        if served_for != self._served_for and room >= len(rows):
            self._served_for = served_for
            self._belief = self._sounded(task, on, reflecting, sound, now)
        elif served_for[:3] != self._served_for[:3]:  # no room for a single pattern
            self._belief = self._prior(rows, on, self._phases)
        share = (room - sound.symbols_left) / self._pilots.slot_symbols
        if self._timing.window > 1 and np.isinf(now.backlog_bits[0]):
            share *= self._pilots.slot_symbols / self._symbols_a_turn(len(now.user_ids))
        errors = self._belief.error[:, None]
        known = replace(
            without_surfaces(replace(problem, quality=None), plan.on, self._phases),
            direct=frozen(self._belief.channel.conj()),
            quality=CsiQuality(np.ones_like(errors), errors, np.ones(0), np.ones(0)),
            pilot_share=share,
        )
        beams = np.zeros_like(plan.beamformers)
        beams[:, rows] = ours = solve_precoder(known, on[:0], self._phases[:0], task.objective)
        sinr = np.zeros(len(now.user_ids))
        if known.link.has_block_errors:
            sinr[rows] = expected_outcome(known, Decision(on[:0], self._phases[:0], ours)).sinr
        return Decision(plan.on, self._phases, beams, expected_sinr=sinr)

    def _symbols_a_turn(self, users: int) -> float:
        """What one sounding serves for: a block, unless users take turns or wait for packets."""
        stays = users <= self._streams and self._timing.deadline == np.inf
        return self._pilots.slot_symbols * (self._pilots.block_slots if stays else 1)

    def _model(self, problem: Problem, streams: int, on: Array) -> TrainingModel:
        symbols = self._symbols_a_turn(self._statistics.user_count)
        return TrainingModel(problem, self._pilots, streams, symbols, on)

    def _choose_scheme(self, observation: Observation, wanted: Array | None) -> None:
        statistics, users = self._statistics, observation.user_ids
        chosen_for = users, None if wanted is None else wanted.tobytes()
        if chosen_for == self._chosen_for and observation.time_s < self._chosen_s + _REPLAN_S:
            return
        self._chosen_for, self._chosen_s = chosen_for, observation.time_s
        on, streams = wanted, min(len(users), self._streams)
        if on is None or not on.any():  # then for those that would be tried first
            typical = self._surrogate.draw(statistics, np.ones(len(users)))
            on = marked(
                ranked_surfaces(typical)[: 1 if on is not None else 3], statistics.ris_count
            )
        correlation = np.array([tracks.ageing.correlation for tracks in self._tracks.values()])
        self._choice = self._model(statistics, streams, on).best(
            self._scatter, correlation, self._sizes, self._choice.scheme
        )

    def _priced(self, drawn: Problem) -> Problem:
        """With the airtime that the scheme takes, and the error that it leaves."""
        (size, times, period), repeats, error, _ = self._choice
        each = min(drawn.user_count, self._streams) / self._symbols_a_turn(drawn.user_count)
        errors = np.zeros_like(self._scatter)
        spread = self._scatter[:, 0] + self._scatter[:, 1:] @ drawn.elements
        errors[:, 0] = spread * error / (spread + error + 1e-300)
        hops = np.zeros(drawn.ris_count)
        return replace(
            drawn,
            pilot_share=min(each * (repeats + (size > 0) * times / period), 0.9),
            pilot_share_per_element=size and each * times / (size * period),
            quality=CsiQuality(np.ones_like(errors), errors, hops + 1, hops),
        )

    def _prior(self, rows: Array, on: Array, phases: Array) -> _Belief:
        mean = self._statistics.only_users(rows).effective_channel(on, phases)
        variance = self._scatter[rows, 0] + self._scatter[rows, 1:] @ (
            self._statistics.elements * on
        )
        if not self._pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        return _Belief(mean, variance + 1e-100)

    def _sounded(
        self, task: SlotTask, on: Array, reflecting: Array, sound: Sounder, now: Observation
    ) -> _Belief:
        rows, statistics, room = task.users, self._statistics, sound.symbols_left
        tracks, heard = [self._tracks[now.user_ids[k]] for k in rows], on & reflecting
        self._renew_base(task, on, tuple(now.user_ids[k] for k in rows))
        grouped = self._grouped(task, tracks, heard, reflecting, sound, now.block)
        # The final sounding: in units of the prior, as gains change from block to block.
        prior, key = (
            self._prior(rows, heard, self._phases),
            (heard.tobytes(), self._phases.tobytes()),
        )
        scale, shape = np.sqrt(prior.error), (1, statistics.antenna_count)
        guesses = [one.effective.predicted(key, now.block, shape) for one in tracks]
        for k, (_, variance) in enumerate(guesses if grouped else ()):
            assert grouped is not None
            if grouped.error[k] < variance[0] * prior.error[k]:
                surprise = (grouped.channel[k] - prior.channel[k]) / scale[k]
                guesses[k] = surprise[None], grouped.error[[k]] / prior.error[k]

        def belief() -> _Belief:
            surprises, variances = (np.concatenate(part) for part in zip(*guesses, strict=True))
            return _Belief(prior.channel + scale[:, None] * surprises, variances * prior.error)

        (channel, error), leaving = belief(), reflecting & ~on
        repeats = self._model(task.problem, len(rows), on).repeats(
            (abs(channel) ** 2).sum(axis=1),
            error,
            (room - sound.symbols_left) / len(rows),
            sound.symbols_left // len(rows),
        )
        if repeats:
            measured, repeats = _final_sounding(
                sound, self._phases, leaving.repeat(statistics.elements), repeats, rows
            )
            noise = sound.noise_variance(len(rows)) / repeats / prior.error
            surprises = (measured - prior.channel) / scale[:, None]
            for k, one in enumerate(tracks):
                guesses[k] = one.effective.correct(
                    key, now.block, guesses[k], surprises[[k]], noise[[k]]
                )
            channel, error = belief()
        if (unheard := on & ~reflecting).any():  # switched on in this slot, after the pilots
            whole = self._prior(rows, on, self._phases)
            channel = channel + whole.channel - prior.channel
            error = error + np.maximum(
                whole.error - prior.error, self._scatter[rows, 1:] @ (statistics.elements * unheard)
            )
        return _Belief(channel, error)

    def _renew_base(self, task: SlotTask, on: Array, names: tuple[str, ...]) -> None:
        """Phases from statistics. They are kept while they serve, so that tracking can go on."""
        statistics = self._statistics.only_users(task.users)
        if not (on.any() and statistics.ris_user.any()):
            return

        def gains() -> Array:
            """(2, K): of the mean channel, and of the direct link's scatter."""
            steered = (abs(statistics.effective_channel(on, self._base)) ** 2).sum(axis=1)
            direct = statistics.antenna_count * self._scatter[task.users, 0]
            return np.array([steered + direct, direct]) + 1e-100

        if (names, on.tobytes()) == self._base_for:
            total, direct = gains() / self._base_gains
            if total.min() > _DRIFT and abs(np.log2(direct)).max() < 1:
                return
        unknown = statistics.antenna_count * self._scatter[task.users, 1:] @ (statistics.elements * on)
        self._base = solve.from_statistics(_with_known_floors(task.problem, gains()[0], unknown), statistics, on, task.objective)
        self._base_for, self._base_gains = (names, on.tobytes()), gains()
        self._base_number += 1

    def _grouped(
        self,
        task: SlotTask,
        tracks: list[UserTracks],
        on: Array,
        reflecting: Array,
        sound: Sounder,
        block: int,
    ) -> _Belief | None:
        """Sound the groups if that is due, and set the phases. Gives what that says of the channel."""
        (size, times, period), statistics, rows = self._choice.scheme, self._statistics, task.users
        groups = Groups.of(statistics.elements, reflecting, max(size, 1))
        patterns = (1 + len(groups.sizes)) * times
        if not (size and on.any()) or (patterns + 1) * len(rows) > sound.symbols_left:
            self._phases = statistics.quantised(self._base)
            return None
        base = statistics.quantised(self._base) * (size > 1)
        key = size, reflecting.tobytes(), self._base_number * (size > 1)
        mean = groups.channels(statistics, np.exp(1j * base[groups.elements]), rows)
        variance = groups.variances(self._scatter[rows])
        if not self._pilots.knows_phases:
            mean, variance = with_unknown_phases(mean, variance)
        scale, shape = np.sqrt(variance + 1e-100), (len(mean), statistics.antenna_count)
        found = [one.groups.predicted(key, block, shape) for one in tracks]
        is_due = any(one.groups.key != key or block >= one.groups.block + period for one in tracks)
        if is_due:
            surprises = (sound.groups(size, base, rows, times) - mean) / scale[..., None]
            noise = group_noise(statistics, sound.noise_variance(len(rows)), patterns) / scale**2
            for k, one in enumerate(tracks):
                found[k] = one.groups.correct(key, block, found[k], surprises[:, k], noise[:, k])
        surprises, errors = (np.stack(part, axis=1) for part in zip(*found, strict=True))
        channels = mean + scale[..., None] * surprises
        phases_for = key, on.tobytes(), tuple(map(id, tracks))
        if is_due or phases_for != self._phases_for:
            self._phases_for = phases_for
            start = None
            if statistics.ris_user[rows].any():
                start = self._base[groups.elements] if size == 1 else np.zeros(len(groups.sizes))
            known = (abs(channels) ** 2).mean(axis=2).T @ np.r_[1, on[groups.surfaces]]
            unknown = (errors * variance).T @ np.r_[1, on[groups.surfaces]]
            turns = solve.from_groups(_with_known_floors(task.problem, known, unknown), groups, channels, on, task.objective, start)
            self._turns = statistics.quantised(turns)
        base[groups.elements] += self._turns.repeat(groups.sizes)
        self._phases = statistics.quantised(base)
        weights = np.r_[1, coefficients(statistics, self._turns) * on[groups.surfaces]]
        error = abs(weights) ** 2 @ (errors * variance)
        if statistics.ris_states and size > 1:  # uneven states do not turn a group as one
            error = error + abs(weights[1:]) ** 2 @ variance[1:] / 4
        return _Belief(np.tensordot(weights, channels, 1), error)


def _final_sounding(
    sound: Sounder, phases: Array, leaving: Array, repeats: int, rows: Array
) -> tuple[Array, int]:
    """Elements that are `leaving` still reflect pilots, so half of the repeats turn them over."""
    if not leaving.any() or repeats < 2:
        return sound.repeated(phases, repeats, rows), repeats
    halves = (sound.repeated(phases + turn * leaving, repeats // 2, rows) for turn in (0, np.pi))
    return (next(halves) + next(halves)) / 2, repeats - repeats % 2


def _with_known_floors(task: Problem, known: Array, unknown: Array) -> Problem:
    """The part of a channel that is still unknown will carry its share of a minimum rate."""
    return replace(task, min_rate_bps=frozen(task.min_rate_bps * (known / (known + unknown + 1e-300)) ** 2))
