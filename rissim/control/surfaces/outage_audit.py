"""Notices when imperfect CSI keeps causing outage that the solver did not expect."""

from rissim.control.interface import Observation
from rissim.control.moving_average import MovingAverage
from rissim.control.slot_solvers import SlotTask
from rissim.model import Decision
from rissim.solvers.robust import expected_outcome

# The share of minimum rates, or of their fade margins, that may be missed before surfaces are added
# for service. Without the audit, fast users with stale CSI had 4.7 points more outage.
TOLERATED_MISS = 0.05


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
        """Whether recent misses exceed `TOLERATED_MISS` of the expected rates, plus two."""
        if not self._expected_bits and not self._misses.weight:
            return False
        received = dict(zip(observation.user_ids, observation.received_bits, strict=True))
        missed = [received.get(user, goal) < goal for user, goal in self._expected_bits.items()]
        self._misses.add(observation.time_s, sum(missed), len(missed))
        return bool(self._misses.total > TOLERATED_MISS * self._misses.weight + 2)
