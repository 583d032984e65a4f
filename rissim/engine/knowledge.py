"""What a cell's controller is told of the channels: the truth, an estimate, or statistics."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rissim.channel.csi.estimation import CsiEstimator
from rissim.channel.csi.statistical import StatisticalCsi
from rissim.channel.interface import Moment
from rissim.channel.model import Statistics
from rissim.control.interface import Observation
from rissim.control.training.sounding import Pilots, Sounder
from rissim.engine.pilots import Sounding
from rissim.model import Channels, Decision, Outcome, Problem
from rissim.model.arrays import Array, frozen
from rissim.model.csi_quality import CsiQuality
from rissim.model.problem import interfered
from rissim.model.records import with_fields
from rissim.model.user import User
from rissim.scenario import Scenario
from rissim.solvers.robust import design_channel, expected_reception

Train = Callable[[Observation, Sounder], object]


class Csi(ABC):
    """Each slot is `describe` if the channels are new, `begin_slot`, `view` or `train`, `bill`."""

    def __init__(self) -> None:
        self._view: Observation | None = None

    @property
    def pilot_share(self) -> float:
        """Of this slot, beside what the problem was posed with."""
        return 0.0

    @abstractmethod
    def describe(self, moment: Moment, true: Channels) -> tuple[Channels, CsiQuality] | None:
        """What is known of new channels; None if they are known exactly."""

    def begin_slot(
        self, seen: Observation, true: Problem, users: tuple[User, ...], can_hear: bool
    ) -> None:
        """`can_hear` says whether the station is awake, or wakes at once."""
        self._seen = seen
        self._view = None

    def view(self) -> Observation:
        """The slot for a controller with no `train`."""
        seen = self._known()
        if self._view is None:
            self._view = seen
            if np.count_nonzero(seen.interference_w):
                self._view = with_fields(
                    seen, problem=interfered(seen.problem, seen.interference_w)
                )
        return self._view

    def before_pilots(self) -> Observation:
        """The slot for a controller with `train`."""
        return self.view()

    def train(self, train: Train) -> Observation:
        """Let a controller sound for itself, and give the slot as it sees it."""
        return self.view()

    def _known(self) -> Observation:
        return self._seen

    def bill(self, outcome: Outcome) -> Outcome:
        return outcome

    def expected_sinr(self, decision: Decision, outcome: Outcome, is_interfered: bool) -> Array:
        """(K,): what link adaptation goes by. It is 0 for a user with no beam."""
        if decision.expected_sinr is not None:
            return (decision.expected_sinr + 1e-30) * (outcome.sinr > 0)
        problem = self.view().problem
        if not (np.count_nonzero(outcome.sinr) and (problem.quality or is_interfered)):
            return outcome.sinr
        expected = expected_reception(design_channel(problem), decision)[0]
        return (expected + 1e-30) * (outcome.sinr > 0)


class GivenCsi(Csi):
    """Channels at no cost: true, or with the errors that the scenario states."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self._estimator = None
        if not scenario.csi.is_perfect:
            self._estimator = CsiEstimator(
                scenario.csi,
                scenario.bs.antennas,
                scenario.ris_elements,
                scenario.seed,
                scenario.channel.subbands,
            )

    def describe(self, moment: Moment, true: Channels) -> tuple[Channels, CsiQuality] | None:
        return self._estimator.estimate(moment, true) if self._estimator else None


class SoundedCsi(Csi):
    """Statistics at no cost, and the rest by pilots. The last of `view` and `train` is billed."""

    def __init__(self, scenario: Scenario, statistics: Statistics | None, block_s: float) -> None:
        super().__init__()
        csi = scenario.csi
        seed = scenario.seed
        self._statistics = StatisticalCsi(
            statistics, scenario.ris_elements, csi.position_error_m, seed
        )
        self.sounding = Sounding(Pilots.of(scenario, block_s), csi.group, csi.patterns, seed)
        self._elements = scenario.ris_elements
        self._is_repeater = np.isin(scenario.ris.kinds, "repeater")
        self._sounded: Observation | None = None
        self._reported_sinr: dict[User, float] = {}

    @property
    def pilot_share(self) -> float:
        return self.sounding.share

    def describe(self, moment: Moment, true: Channels) -> tuple[Channels, CsiQuality]:
        means, quality = self._statistics.describe(moment, true)
        if not self._is_repeater.any():
            return means, quality
        # A repeater's one beam toward the station is kept trained by its own control link.
        known = self._is_repeater.repeat(self._elements)[:, None]
        hop_errors = frozen(quality.bs_ris_error_gains * ~self._is_repeater)
        means = replace(means, bs_ris=frozen(np.where(known, true.bs_ris, means.bs_ris)))
        return means, replace(quality, bs_ris_error_gains=hop_errors)

    def begin_slot(
        self, seen: Observation, true: Problem, users: tuple[User, ...], can_hear: bool
    ) -> None:
        self._true = true
        self._users = users
        self._can_hear = can_hear
        self.sounding.begin_slot(seen.block)
        self._trains = False
        self._reflecting = np.array([state == "on" for state in seen.ris_state], bool)
        believed_m = frozen(seen.positions_m + self._statistics.offsets_m(users))
        self._seen = with_fields(seen, positions_m=believed_m)
        self._view = None

    def before_pilots(self) -> Observation:
        return self._seen

    def _known(self) -> Observation:
        seen = self._seen
        sounding = self.sounding
        last = self._sounded
        self._trains = False
        is_new = last is None or last.slot != seen.slot
        is_sounded = False
        if is_new and self._can_hear and seen.backlog_bits.any():
            is_sounded = sounding.sound_newcomers(
                self._true, seen.problem, self._users, self._reflecting
            )
        if self._can_hear:
            sounding.pay()
        if last is not None and not is_new:
            return last
        problem = last.problem if last and last.slot + 1 == seen.slot else None
        if problem is None or seen.changed or is_sounded:
            problem = sounding.estimate(seen.problem, self._users)
        if problem.pilot_share != sounding.share:
            problem = with_fields(problem, pilot_share=sounding.share)
        changed = seen.changed or last is None or problem is not last.problem
        self._sounded = with_fields(seen, problem=problem, changed=changed)
        return self._sounded

    def train(self, train: Train) -> Observation:
        sounder = self.sounding.open(self._true, self._reflecting, self._can_hear)
        self._trains = True
        try:
            train(self._seen, sounder)
        finally:
            self.sounding.close(sounder)
        return self._seen

    def bill(self, outcome: Outcome) -> Outcome:
        if not self.sounding.share:
            return outcome
        return self.sounding.bill(outcome, self._true.bs_circuit_w)

    def expected_sinr(self, decision: Decision, outcome: Outcome, is_interfered: bool) -> Array:
        """If a controller trains and does not say, each user's last SINR stands in, as a CQI."""
        if not self._trains or decision.expected_sinr is not None:
            return super().expected_sinr(decision, outcome, is_interfered)
        last = [self._reported_sinr.get(user, 1.0) for user in self._users]
        self._reported_sinr = dict(
            zip(self._users, np.where(outcome.sinr, outcome.sinr, last), strict=True)
        )
        return np.array(last) * (outcome.sinr > 0)


def open_csi(scenario: Scenario, statistics: Statistics | None, block_s: float) -> Csi:
    if scenario.csi.model == "pilots":
        return SoundedCsi(scenario, statistics, block_s)
    return GivenCsi(scenario)
