"""Feedback for the hysteresis policy: when to search more, and when to use more surfaces."""

import numpy as np

from rissim.control.interface import Observation
from rissim.control.moving_average import MovingAverage
from rissim.control.slot_solvers import SlotTask
from rissim.model import Decision
from rissim.model.arrays import Array
from rissim.solvers.joint import JointSolver, Solution
from rissim.solvers.robust import expected_outcome

_LONGEST_PAUSE = 64  # slots between two attempts
_PROBE_PERIOD = 32  # one call in this many compares one start with three
_MIN_RESTART_GAIN = 0.015  # the relative gain in efficiency that justifies three starts
_MAX_MISS_RATE = 0.05  # as a share of the minimum rates that the solver expected to meet


class Backoff:
    """Exponential back-off: the pause doubles while attempts keep following each other."""

    def __init__(self) -> None:
        self._pause = 0
        self._next_slot = 0

    def allows(self, slot: int) -> bool:
        if slot < self._next_slot:
            return False
        is_repeat = self._pause and slot <= self._next_slot + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if is_repeat else 1
        self._next_slot = slot + self._pause
        return True


class Restarts:
    """Chooses between one and three starts of the phase optimisation.

    One is usually enough. Three are used while periodic comparisons show that they gain.
    """

    def __init__(self, memory_s: float) -> None:
        self._gain = MovingAverage(memory_s)
        self._calls = 0

    def hold(self, solver: JointSolver, on: Array, now_s: float) -> Solution:
        self._calls += 1
        if (self._calls - 1) % _PROBE_PERIOD or not np.count_nonzero(on):
            return solver.hold(on, starts=3 if self._gain.mean > _MIN_RESTART_GAIN else 1)
        one = solver.hold(on, starts=1)
        three = solver.hold(on, starts=3)
        self._gain.add(now_s, min(three.gain_over(one), 0.1))
        return three


class OutageAudit:
    """Compares what users received with what the solver expected from its imperfect CSI."""

    def __init__(self, slot_s: float, memory_s: float) -> None:
        self._slot_s = slot_s
        self._misses = MovingAverage(memory_s)
        self._expected_bits: dict[str, float] = {}

    def note(self, task: SlotTask, decision: Decision) -> None:
        observation, problem, _, users, _ = task
        goals = observation.received_bits[users] + 0.999 * problem.min_rate_bps * self._slot_s
        met = ~expected_outcome(problem, decision).outage
        names = [observation.user_ids[user] for user in users[met]]
        self._expected_bits = dict(zip(names, goals[met], strict=True))

    def keeps_failing(self, observation: Observation) -> bool:
        """Whether recent misses exceed `_MAX_MISS_RATE` of the expected rates, plus two."""
        if not self._expected_bits and not self._misses.weight:
            return False
        received = dict(zip(observation.user_ids, observation.received_bits, strict=True))
        missed = [received.get(user, goal) < goal for user, goal in self._expected_bits.items()]
        self._misses.add(observation.time_s, sum(missed), len(missed))
        return bool(self._misses.total > _MAX_MISS_RATE * self._misses.weight + 2)
