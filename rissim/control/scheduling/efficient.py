"""The default scheduler: the users who add most to the objective. See docs/scheduling.md."""

import math
from statistics import median

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation, Request, Scheduler
from rissim.control.scheduling.deadlines import Turns, steady_bits
from rissim.control.timing import Timing
from rissim.model.arrays import Array, marked
from rissim.scenario.sections import key

_STICKINESS = 1.3  # hysteresis of admission: a user who is in is taken to be this much faster
_FADE = 10.0  # how many times its predicted power a turn may need


class SchedulerParameters(Parameters):
    max_load: float = key(0.9, "The share of turns that admission may promise.", gt=0, le=1)
    guaranteed_power: float = key(0.6, "The share of the power budget, likewise.", gt=0, le=1)
    best_effort_share: float = key(0.25, "The most turns for users not admitted.", ge=0, le=1)


class Efficient(Scheduler):
    knows_deadlines = True

    def __init__(self, tuning: SchedulerParameters) -> None:
        self._tuning = tuning

    def reset(self, context: Context) -> None:
        self._timing = Timing.of(context.scenario)
        self._is_in_a_run = context.scenario is not None
        self._admitted: set[str] = set()
        self._last_turn: dict[str, int] = {}
        self._best_effort_turns = 0.0  # owed, as a slot's share may be a fraction

    def allocate(self, request: Request) -> Allocation | None:
        if not self._is_in_a_run:
            return None
        observation = request.observation
        problem = request.observation.problem
        self._last_turn = {
            user: self._last_turn.get(user, observation.slot - 1) for user in observation.user_ids
        }
        waited = observation.slot - np.array(list(self._last_turn.values()))
        if np.isfinite(observation.backlog_bits[0]):
            allocation = self._for_queues(request, waited)
        elif not self._must_share(request):
            # All have every turn. Asking one to catch up later only prices it out of the slot.
            everyone = np.arange(len(waited))
            is_windowed = self._timing.window > 1
            allocation = Allocation(everyone, problem.weights, problem.min_rate_bps, is_windowed)
        else:
            allocation = self._for_windows(observation, request.rates(), waited)
        self._last_turn |= {observation.user_ids[k]: observation.slot for k in allocation.users}
        return allocation

    def _must_share(self, request: Request) -> bool:
        """Under the per-slot rule the solver's admission control decides, unless CSI limits it."""
        problem = request.observation.problem
        wanting = int(np.count_nonzero(request.observation.backlog_bits))
        if problem.quality and request.rates().streams < min(wanting, problem.antenna_count):
            return True
        return wanting > problem.antenna_count and not self._timing.is_per_slot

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
        if request.sleeps and problem.quality:  # a floor gets a fade margin, and leaves no crumb
            floors_bps = np.where(
                problem.max_rate_bps < rates.turn_bps, problem.max_rate_bps, floors_bps
            )
        users = np.flatnonzero(observation.backlog_bits)
        if self._must_share(request):
            carried_bps = np.minimum(rates.rates_bps, problem.max_rate_bps)
            cost_bps = request.price_bpj * rates.powers_w / problem.pa_efficiency
            values = (weights * carried_bps - cost_bps).max(axis=0) + cost_bps.min()
            # A weak user's value rises for as long as it is passed over, so that none starves.
            values *= 1 + waited / (observation.due_bits.shape[1] + len(users) / rates.streams)
            urgent = np.zeros(0, int)
            if request.is_burst:  # it was put off for as long as least laxity first allows
                turns = Turns(observation.due_bits, rates.turn_bps * slot_s)
                urgent = turns.most_urgent(math.ceil(turns.needed_now(rates.streams)))
            best = users[np.argsort(-values[users], kind="stable")]
            users = _first_of(rates.streams, urgent, best)
        return Allocation(users, weights[users], floors_bps[users])

    def _for_windows(
        self, observation: Observation, rates: RatePredictor, waited: Array
    ) -> Allocation:
        """Least laxity first for the turns that cannot wait; the others go to the best channels."""
        streams = rates.streams
        window = self._timing.window
        slot_s = self._timing.slot_s
        admitted, turn_bits = self._admit(observation, rates)
        turns = Turns(observation.due_bits * admitted[:, None], turn_bits)
        best_effort = self._best_effort(~admitted & (waited >= window), waited, streams)
        room = float(self._room(streams, (~admitted).sum()))
        pressed = math.ceil(turns.needed_now(room, (1 - self._tuning.max_load) * streams) - 1e-9)
        urgent = turns.most_urgent(min(pressed, streams - len(best_effort)))
        floors_bps = np.zeros(len(waited))
        floors_bps[urgent] = turns.floors_bits(rates.reach_bps * slot_s)[urgent] / slot_s
        floors_bps[best_effort] = rates.turn_bps[best_effort] / 2
        users = _first_of(streams, urgent, best_effort, np.argsort(-rates.turn_bps))
        return Allocation(users, np.ones(len(users)), floors_bps[users])

    def _room(self, streams: int, left_out: Array | int) -> Array:
        """The turns a slot that admitted users can count on."""
        tuning = self._tuning
        window = self._timing.window
        best_effort = np.minimum(tuning.best_effort_share * streams, left_out / window)
        return np.where(window > 1, tuning.max_load * streams - best_effort, streams)

    def _admit(self, observation: Observation, rates: RatePredictor) -> tuple[Array, Array]:
        """Admission control: whose windows to keep, and their bits a turn at the least power."""
        window = self._timing.window
        slot_s = self._timing.slot_s
        owed_bps = observation.due_bits[:, -1] / (window * slot_s)
        reachable = owed_bps <= rates.reach_bps
        least_w = rates.required_w(owed_bps)
        # Those admitted stay so if they can: a change of places costs both a window.
        new = np.array([user not in self._admitted for user in observation.user_ids])
        room = self._room(rates.streams, np.arange(len(new))[::-1])
        budget_w = self._tuning.guaranteed_power * observation.problem.max_power_w
        choices = []
        for step in range(int(median(rates.efficient_step.tolist())), len(rates.powers_w)):
            power_w = rates.powers_w[step]
            rates_bps = rates.rates_bps[step] * np.where(new, 1, _STICKINESS)
            loads = np.minimum(np.ceil(window * owed_bps / rates_bps) / window, 1.0)
            order = np.lexsort((least_w, loads, new & (loads < 1), loads == 1, ~reachable))
            turns = loads
            turn_w = power_w
            if not observation.problem.quality:
                # Turns that surely carry more than is owed need no reserve, nor all their power.
                most = self._tuning.max_load
                turns = loads * np.where(owed_bps > most * loads * rates_bps, 1, most)
                turn_w = np.minimum(power_w, _FADE * rates.required_w(owed_bps / (loads + 1e-12)))
            fits = (turns[order].cumsum() <= room + 1e-9) & reachable[order]
            fits &= np.maximum(loads * turn_w, least_w)[order].cumsum() <= budget_w
            choices.append((order[fits], power_w))
            if fits.sum() == reachable.sum():
                break
        users, power_w = max(choices, key=lambda choice: len(choice[0]))
        self._admitted = {observation.user_ids[user] for user in users}
        return marked(users, len(new)), rates.safe_bps(power_w) * slot_s

    def _best_effort(self, wanting: Array, waited: Array, streams: int) -> Array:
        """Those of the `wanting` who get a turn now so as not to starve: longest waiting first."""
        owed = self._best_effort_turns % 1 + self._tuning.best_effort_share * streams
        self._best_effort_turns = owed
        candidates = np.flatnonzero(wanting)
        return candidates[np.argsort(-waited[candidates], kind="stable")[: int(owed)]]


def _first_of(count: int, *queues: Array) -> Array:
    """The first `count` different users in these lists, in the order of their rows."""
    return np.array(sorted(list(dict.fromkeys(np.concatenate(queues).tolist()))[:count]), int)
