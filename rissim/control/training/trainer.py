"""One slot under pilots: plan on statistics, sound the users who are served, and precode."""

from collections.abc import Hashable
from copy import copy

import numpy as np

from rissim.control.interface import Context, Observation, has_queues
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import ranked_surfaces
from rissim.control.slot_solvers import SlotTask
from rissim.control.timing import Timing
from rissim.control.training.acquisition import Acquisition
from rissim.control.training.schemes import Choice, Scheme, TrainingModel
from rissim.control.training.sounding import Pilots, WholeBand
from rissim.control.training.surrogate import Surrogate
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, marked
from rissim.model.csi_quality import CsiQuality
from rissim.model.problem import interfered, with_channels
from rissim.model.records import with_fields
from rissim.model.subbands import by_subband
from rissim.scenario.sections import key
from rissim.solvers.joint import solve_precoder, without_surfaces
from rissim.solvers.robust import expected_reception

# How long one draw of surrogate channels is used. With 10, `umi` was up to 11% less efficient.
_BLOCKS_PER_DRAW = 3
# The fields of `Problem` that may change from slot to slot while the draw stays the same.
_PER_SLOT_FIELDS = (
    "ready",
    "min_rate_bps",
    "max_rate_bps",
    "weights",
    "link",
    "pa_efficiency",
    "max_power_w",
)


class TrainingParameters(Parameters):
    group: float = key(
        0,
        "Under pilots, the elements sounded as one. 0: its own choice; `inf`: statistics alone.",
        ge=0,
        allow_inf_nan=True,
    )


class Trainer:
    """Call `surrogate_observation` to plan a slot, and then `serve` if the plan sends anything.

    Attributes:
        last_served: The sounded users' estimated channels, as direct ones, and their beams.
    """

    def __init__(self, tuning: TrainingParameters, context: Context, pilots: Pilots) -> None:
        assert context.scenario is not None
        self._pilots = pilots.over_whole_band()
        self._timing = Timing.of(context.scenario)
        elements = context.scenario.ris_elements
        self._surrogate = Surrogate(context.rng)
        self._acquisition = Acquisition(pilots, context.rng.uniform(0, 2 * np.pi, elements.sum()))
        largest = int(elements.max(initial=1))
        self._sizes = [0, 1, *(2**n for n in range(2, 17) if 2**n < largest), largest]
        if tuning.group:
            self._sizes = [0 if tuning.group == np.inf else max(int(tuning.group), 1)]
        self._choice = Choice(Scheme(0), 0, 0.0, np.zeros(0))
        # The inputs for which each cached result was computed.
        self._drawn_for: Hashable = None
        self._sounded_for: Hashable = None
        self._sounded_at: Hashable = None
        self._last_slot = -1
        self._drawn_gains = np.zeros(0)
        self._interference_w = np.zeros(0)
        self._surrogate_problem: Problem
        self.last_served: tuple[Problem, Decision]

    def surrogate_observation(self, observation: Observation, wanted: Array | None) -> Observation:
        """The slot with surrogate channels, which have the gain that is expected after training."""
        statistics = observation.problem
        users = observation.user_ids
        if not users:
            return observation
        if observation.slot != self._last_slot + 1:  # what changed in between was not seen
            observation = with_fields(observation, changed=True)
        self._last_slot = observation.slot
        if observation.changed:
            self._acquisition.begin(statistics, users)
        is_new = self._redraw_if_due(observation, wanted)
        slot = {name: getattr(statistics, name) for name in _PER_SLOT_FIELDS}
        changed = is_new or not np.array_equal(self._interference_w, observation.interference_w)
        self._interference_w = observation.interference_w
        if observation.changed and not changed:
            last = self._surrogate_problem
            changed = not all(np.array_equal(getattr(last, name), slot[name]) for name in slot)
        if changed:
            self._surrogate_problem = interfered(
                with_fields(self._drawn, **slot), self._interference_w
            )
        return with_fields(observation, problem=self._surrogate_problem, changed=changed)

    def is_outdated(self, now: Observation) -> bool:
        """Whether the block has ended, or a surface has switched, since the last pilots."""
        return (now.block, now.ris_state) != self._sounded_at

    def _redraw_if_due(self, observation: Observation, wanted: Array | None) -> bool:
        """Draw new surrogate channels if that is due, and return whether it was.

        It is due after a few blocks, or when a direct link's mean gain has changed by 3 dB.
        """
        gains = self._acquisition.scatter[:, 0] + 1e-100
        drawn_for = observation.block // _BLOCKS_PER_DRAW, observation.user_ids, wanted is None
        if drawn_for == self._drawn_for and abs(np.log2(gains / self._drawn_gains)).max() < 1:
            return False
        self._drawn_for = drawn_for
        self._drawn_gains = gains
        self._choose_scheme(observation, wanted)
        drawn = self._surrogate.draw(observation.problem, self._choice.kept)
        self._drawn = self._with_training_costs(drawn)
        return True

    def serve(self, task: SlotTask, powered: Array, sound: WholeBand, now: Observation) -> Decision:
        """Phases and beams from pilots, for the users of `task` and the `powered` surfaces."""
        problem = task.problem
        whole_slot = task.burst.whole_slot if task.burst else problem
        on = powered & task.problem.ready
        symbols_before = sound.symbols_left
        names = tuple(now.user_ids[k] for k in task.users)
        if (sounded_for := (now.block, names, on.tobytes(), now.ris_state)) != self._sounded_for:
            self._sounded_for = sounded_for
            self._sounded_at = (now.block, now.ris_state)
            model = self._model(problem, task.users, on, now)
            self._estimate = self._acquisition.acquire(
                task, on, now, self._choice.scheme, model, sound
            )
        channel, error, phases = self._estimate
        pilot_symbols = symbols_before - sound.symbols_left
        is_averaged = self._timing.window > 1 and not has_queues(now)
        symbols = self._symbols_per_sounding(len(now.user_ids), problem) if is_averaged else None
        plain = without_surfaces(with_fields(whole_slot, quality=None), powered, phases)
        known = with_channels(
            plain,
            by_subband(channel.conj(), problem.subband_count),
            plain.bs_ris,
            plain.ris_user,
            quality=problem.quality
            and CsiQuality(np.ones((len(error), 1)), error[:, None], np.ones(0), np.ones(0)),
            pilot_share=pilot_symbols / (symbols or self._pilots.slot_symbols),
        )
        known = interfered(known, now.interference_w[task.users])

        def precode(posed: Problem) -> Decision:
            beams = solve_precoder(posed, on[:0], phases[:0], task.objective)
            return Decision(on[:0], phases[:0], beams)

        # A copy, as a plan may be used again.
        precoded = copy(task.burst).settle(known, precode) if task.burst else precode(known)
        self.last_served = known, precoded
        beams = np.zeros((*precoded.beamformers.shape[:-1], len(now.user_ids)), complex)
        sinr = np.zeros(len(now.user_ids))
        beams[..., task.users] = precoded.beamformers
        if known.link.has_block_errors:
            sinr[task.users] = expected_reception(known, precoded)[0]
        return Decision(powered, phases, beams, expected_sinr=sinr, time_share=precoded.time_share)

    def _symbols_per_sounding(self, users: int, problem: Problem) -> float:
        """The symbols over which a sounding is used: a block, or one slot if the users vary."""
        same_users = users <= problem.chain_count and self._timing.deadline == np.inf
        return self._pilots.slot_symbols * (self._pilots.block_slots if same_users else 1)

    def _model(self, problem: Problem, rows: Array, on: Array, now: Observation) -> TrainingModel:
        symbols = self._symbols_per_sounding(len(now.user_ids), problem)
        return TrainingModel(problem, self._pilots, symbols, on, now.interference_w[rows])

    def _choose_scheme(self, observation: Observation, wanted: Array | None) -> None:
        statistics = observation.problem
        users = observation.user_ids
        on = wanted
        if statistics.ris_count < 2:
            on = np.ones(statistics.ris_count, bool)
        elif on is None or not on.any():  # plan for the surfaces that would be tried first
            order = ranked_surfaces(self._surrogate.draw(statistics, np.ones(len(users))))
            on = marked(order[: 3 if on is None else 1], statistics.ris_count)
        known = self._acquisition
        self._choice = self._model(statistics, np.arange(len(users)), on, observation).best(
            known.scatter, known.correlations(), self._sizes
        )

    def _with_training_costs(self, drawn: Problem) -> Problem:
        """Add the scheme's pilot overhead, and its remaining estimation error, to the problem."""
        (size, times, period), repeats, error, _ = self._choice
        users = drawn.user_count
        scatter = self._acquisition.scatter
        streams = min(users, drawn.chain_count)
        share_per_pattern = streams / self._symbols_per_sounding(users, drawn)
        errors = np.zeros_like(scatter)
        hops = np.zeros(drawn.ris_count)
        prior_variance = scatter[:, 0] + scatter[:, 1:] @ drawn.elements
        errors[:, 0] = prior_variance * error / (prior_variance + error + 1e-300)
        patterns = float(repeats)
        share_per_element = 0.0
        if size:
            patterns += times / period  # for the direct link
            share_per_element = share_per_pattern * times / (size * period)
        return with_fields(
            drawn,
            pilot_share=min(share_per_pattern * patterns, 0.9),
            pilot_share_per_element=share_per_element,
            quality=CsiQuality(np.ones_like(errors), errors, hops + 1, hops),
        )
