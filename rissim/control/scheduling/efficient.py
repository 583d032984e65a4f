"""The default scheduler: the users who add most to the objective. See docs/scheduling.md."""

from itertools import compress

import numpy as np

from rissim.control.interface import Context, Observation, has_queues
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling import grants
from rissim.control.scheduling.allocation import Allocation, Request, Scheduler
from rissim.control.scheduling.deadlines import steady_bits
from rissim.control.timing import Timing
from rissim.model.arrays import Array
from rissim.scenario.sections import key
from rissim.solvers.kernel_tools import as_input


class SchedulerParameters(Parameters):
    max_load: float = key(0.9, "The share of grants that admission may promise.", gt=0, le=1)
    guaranteed_power: float = key(0.6, "The share of the power that it may promise.", gt=0, le=1)
    best_effort_share: float = key(0.25, "The most grants for users not admitted.", ge=0, le=1)


class Efficient(Scheduler):
    knows_deadlines = True

    def __init__(self, tuning: SchedulerParameters) -> None:
        self._tuning = tuning

    def reset(self, context: Context) -> None:
        self._timing = Timing.of(context.scenario)
        self._is_in_a_run = context.scenario is not None
        self._admitted: set[str] = set()
        self._last_grant_slot: dict[str, int] = {}
        self._best_effort_credit = 0.0  # a credit, as one slot's share may be a fraction of a grant

    def allocate(self, request: Request) -> Allocation | None:
        if not self._is_in_a_run:
            return None
        observation = request.observation
        problem = request.observation.problem
        self._last_grant_slot = {
            user: self._last_grant_slot.get(user, observation.slot - 1)
            for user in observation.user_ids
        }
        waited = observation.slot - np.array(list(self._last_grant_slot.values()))
        if has_queues(observation):
            allocation = self._for_queues(request, waited)
        elif not self._must_share(request):
            # Every user is served in every slot, so the plain minimum rate is used. A higher rate,
            # to make up for earlier slots, would only make the user too costly to admit.
            everyone = np.arange(len(waited))
            is_windowed = self._timing.window > 1
            allocation = Allocation(everyone, problem.weights, problem.min_rate_bps, is_windowed)
        else:
            allocation = self._for_windows(observation, request.rates(), waited)
        self._last_grant_slot |= {
            observation.user_ids[k]: observation.slot for k in allocation.users.tolist()
        }
        return allocation

    def _must_share(self, request: Request) -> bool:
        """Whether the scheduler must select users, because not all can be served at once.

        If the minimum rate applies in every slot, the solver's admission control selects them
        instead, unless imperfect CSI limits the number of streams.
        """
        problem = request.observation.problem
        backlogged = int(np.count_nonzero(request.observation.backlog_bits))
        if problem.quality and request.rates().streams < min(backlogged, problem.chain_count):
            return True
        return backlogged > problem.chain_count and not self._timing.is_per_slot

    def _for_queues(self, request: Request, waited: Array) -> Allocation:
        """Max-weight: the users with the most weight x rate - price x power."""
        observation = request.observation
        rates = request.rates()
        slot_s = self._timing.slot_s
        problem = observation.problem
        weights = request.weights
        due_bits = as_input(observation.due_bits)
        floors_bps = np.minimum(steady_bits(due_bits) / slot_s, rates.reach_bps)
        if self._timing.is_per_slot:
            floors_bps = np.maximum(floors_bps, problem.min_rate_bps)
        if request.sleeps and problem.quality:
            # If one grant can carry the whole backlog, require that rate. It then gets a fade
            # margin, so that a CSI error leaves no bits behind.
            floors_bps = np.where(
                problem.max_rate_bps < rates.turn_bps, problem.max_rate_bps, floors_bps
            )
        users = observation.backlog_bits.nonzero()[0]
        if self._must_share(request):
            is_granted = np.zeros(len(waited), bool)
            if request.is_burst:  # the burst was delayed until some grants cannot wait
                grants.for_burst(rates.prediction, due_bits, float(slot_s), is_granted)
            # A user's value grows with the time since its last grant, so that none starves.
            ageing = 1 + waited / (due_bits.shape[1] + len(users) / rates.streams)
            grants.for_queues(
                rates.prediction,
                users,
                as_input(weights),
                as_input(problem.max_rate_bps),
                ageing,
                float(request.price_bpj),
                is_granted,
            )
            users = is_granted.nonzero()[0]
        return Allocation(users, weights[users], floors_bps[users])

    def _for_windows(
        self, observation: Observation, rates: RatePredictor, waited: Array
    ) -> Allocation:
        tuning = self._tuning
        rules = grants.Admission(
            float(tuning.max_load),
            float(tuning.guaranteed_power),
            float(tuning.best_effort_share),
            float(self._timing.slot_s),
            not observation.problem.quality,
        )
        self._best_effort_credit %= 1
        self._best_effort_credit += tuning.best_effort_share * rates.streams
        is_admitted = np.array([user in self._admitted for user in observation.user_ids])
        is_granted, floors_bps = grants.for_windows(
            rates.prediction,
            rules,
            as_input(observation.due_bits),
            waited,
            is_admitted,
            int(self._best_effort_credit),
        )
        self._admitted = set(compress(observation.user_ids, is_admitted.tolist()))
        users = is_granted.nonzero()[0]
        return Allocation(users, np.ones(len(users)), floors_bps[users])
