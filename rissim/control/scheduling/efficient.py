"""The default scheduler: the users who add most to the objective. See docs/scheduling.md."""

import math
from statistics import median

import numpy as np

from rissim.control.interface import Context, Observation, has_queues
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation, Request, Scheduler
from rissim.control.scheduling.deadlines import Turns, steady_bits
from rissim.control.timing import Timing
from rissim.model.arrays import Array, marked
from rissim.scenario.sections import key

# In a fade, a grant may need this many times its predicted power: Rayleigh fading is 10 dB down
# for a tenth of the time. Without this limit, crowded cells had 3 points more outage on average.
_POWER_MARGIN = 10.0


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
            observation.user_ids[k]: observation.slot for k in allocation.users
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
        floors_bps = np.minimum(steady_bits(observation.due_bits) / slot_s, rates.reach_bps)
        if self._timing.is_per_slot:
            floors_bps = np.maximum(floors_bps, problem.min_rate_bps)
        if request.sleeps and problem.quality:
            # If one grant can carry the whole backlog, require that rate. It then gets a fade
            # margin, so that a CSI error leaves no bits behind.
            floors_bps = np.where(
                problem.max_rate_bps < rates.turn_bps, problem.max_rate_bps, floors_bps
            )
        users = np.flatnonzero(observation.backlog_bits)
        if self._must_share(request):
            carried_bps = np.minimum(rates.rates_bps, problem.max_rate_bps)
            cost_bps = request.price_bpj * rates.powers_w / problem.pa_efficiency
            values = (weights * carried_bps - cost_bps).max(axis=0) + cost_bps.min()
            # A user's value grows with the time since its last grant, so that none starves.
            values *= 1 + waited / (observation.due_bits.shape[1] + len(users) / rates.streams)
            urgent = np.zeros(0, int)
            if request.is_burst:  # the burst was delayed until some grants cannot wait
                grants = Turns(observation.due_bits, rates.turn_bps * slot_s)
                urgent = grants.most_urgent(math.ceil(grants.needed_now(rates.streams)))
            best = users[np.argsort(-values[users], kind="stable")]
            users = _first_of(rates.streams, urgent, best)
        return Allocation(users, weights[users], floors_bps[users])

    def _for_windows(
        self, observation: Observation, rates: RatePredictor, waited: Array
    ) -> Allocation:
        """For full buffers: urgent grants by least laxity first, then the strongest channels."""
        streams = rates.streams
        window = observation.due_bits.shape[1]
        slot_s = self._timing.slot_s
        admitted, grant_bits = self._admit(observation, rates)
        grants = Turns(observation.due_bits * admitted[:, None], grant_bits)
        best_effort = self._best_effort(~admitted & (waited >= window), waited, streams)
        capacity = float(self._grants_per_slot(streams, (~admitted).sum(), window))
        urgent_count = math.ceil(
            grants.needed_now(capacity, (1 - self._tuning.max_load) * streams) - 1e-9
        )
        urgent = grants.most_urgent(min(urgent_count, streams - len(best_effort)))
        floors_bps = np.zeros(len(waited))
        floors_bps[urgent] = grants.floors_bits(rates.reach_bps * slot_s)[urgent] / slot_s
        floors_bps[best_effort] = rates.turn_bps[best_effort] / 2
        users = _first_of(streams, urgent, best_effort, np.argsort(-rates.turn_bps))
        return Allocation(users, np.ones(len(users)), floors_bps[users])

    def _grants_per_slot(self, streams: int, rejected: Array | int, window: int) -> Array:
        """The grants per slot for admitted users, if `rejected` users are not admitted."""
        tuning = self._tuning
        best_effort = np.minimum(tuning.best_effort_share * streams, rejected / window)
        return np.where(window > 1, tuning.max_load * streams - best_effort, streams)

    def _admit(self, observation: Observation, rates: RatePredictor) -> tuple[Array, Array]:
        """Admission control: choose the users whose minimum rates are guaranteed.

        Each user has a load, which is the share of slots in which it needs a grant. Users are
        admitted, lowest load first, while their loads fit in the available grants and their mean
        powers in `guaranteed_power` of the budget. The power per grant starts at the most
        efficient one, and is raised if that admits more users.

        Returns:
            (K,) booleans for the admitted users, and the (K,) bits per grant at that power.
        """
        window = observation.due_bits.shape[1]
        slot_s = self._timing.slot_s
        owed_bps = observation.due_bits[:, -1] / (window * slot_s)
        reachable = owed_bps <= rates.reach_bps
        least_w = rates.required_w(owed_bps)
        # Admitted users go first: replacing one would put both it and the new user in outage.
        is_new = np.array([user not in self._admitted for user in observation.user_ids])
        capacity = self._grants_per_slot(rates.streams, np.arange(len(is_new))[::-1], window)
        budget_w = self._tuning.guaranteed_power * observation.problem.max_power_w
        choices = []
        for step in range(int(median(rates.efficient_step.tolist())), len(rates.powers_w)):
            power_w = rates.powers_w[step]
            rates_bps = rates.rates_bps[step]
            loads = np.minimum(np.ceil(window * owed_bps / rates_bps) / window, 1.0)
            order = np.lexsort((least_w, loads, is_new & (loads < 1), loads == 1, ~reachable))
            grants = loads
            grant_w = power_w
            if not observation.problem.quality:
                # With perfect CSI, a grant that carries more than is owed needs no reserve of
                # grants, and less than its full power.
                max_load = self._tuning.max_load
                grants = loads * np.where(owed_bps > max_load * loads * rates_bps, 1, max_load)
                grant_w = np.minimum(
                    power_w, _POWER_MARGIN * rates.required_w(owed_bps / (loads + 1e-12))
                )
            fits = (grants[order].cumsum() <= capacity + 1e-9) & reachable[order]
            fits &= np.maximum(loads * grant_w, least_w)[order].cumsum() <= budget_w
            choices.append((order[fits], power_w))
            if fits.sum() == reachable.sum():
                break
        users, power_w = max(choices, key=lambda choice: len(choice[0]))
        self._admitted = {observation.user_ids[user] for user in users}
        return marked(users, len(is_new)), rates.safe_bps(power_w) * slot_s

    def _best_effort(self, backlogged: Array, waited: Array, streams: int) -> Array:
        """The users of `backlogged` who get a best-effort grant now, longest waiting first."""
        owed = self._best_effort_credit % 1 + self._tuning.best_effort_share * streams
        self._best_effort_credit = owed
        candidates = np.flatnonzero(backlogged)
        return candidates[np.argsort(-waited[candidates], kind="stable")[: int(owed)]]


def _first_of(count: int, *queues: Array) -> Array:
    """The first `count` distinct users in the concatenated `queues`, sorted by row."""
    return np.array(sorted(list(dict.fromkeys(np.concatenate(queues).tolist()))[:count]), int)
