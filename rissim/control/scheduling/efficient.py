"""The default scheduler. docs/scheduling.md explains its rules."""

import math

import numpy as np

from rissim.control.deadlines import Turns, steady_bits
from rissim.control.interface import Context, Observation
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation, Rates, Scheduler
from rissim.model.arrays import Array, marked
from rissim.scenario.sections import key


class SchedulerParameters(Parameters):
    max_load: float = key(0.9, "The share of later turns that is counted on.", gt=0, le=1)
    best_effort_share: float = key(0.25, "Of all turns, for users not admitted.", ge=0, le=1)
    queued_weight: float = key(0.5, "The worth of a bit that could be sent later.", gt=0, le=1)
    guaranteed_power: float = key(0.6, "The budget's share for admitted users.", gt=0, le=1)


class Efficient(Scheduler):
    """Gives turns as late as windows and deadlines allow, and the rest where bits are cheapest."""

    def __init__(self, tuning: SchedulerParameters) -> None:
        self._tuning = tuning

    def reset(self, context: Context) -> None:
        scenario = context.scenario
        self._slot_s = scenario.time.slot_s if scenario else 1.0
        # The paper's rule leaves nothing to schedule: every user is due in every slot.
        self._is_free = scenario is not None and (
            scenario.users.window_slots(scenario.time.slot_s) > 1 or not scenario.users.min_rate_bps
        )
        self._has_dues = scenario is not None and (
            scenario.users.window_slots(scenario.time.slot_s) > 1
            or scenario.traffic.deadline_slots(scenario.time.slot_s) < math.inf
        )
        self._admitted: set[str] = set()
        self._last_turn: dict[str, int] = {}
        self._guest_turns = 0.0  # owed, as a slot's share may be a fraction

    def allocate(
        self, observation: Observation, rates: Rates, asleep_w: float | None
    ) -> Allocation | None:
        self._asleep_w = asleep_w
        problem = observation.problem
        must_share = self._has_dues or problem.user_count > problem.antenna_count
        has_choice = self._is_free and must_share and problem.user_count > 0
        if not has_choice:
            return None
        self._last_turn = {
            user: self._last_turn.get(user, observation.slot - 1) for user in observation.user_ids
        }
        waited = observation.slot - np.array(list(self._last_turn.values()))
        choose = self._for_queues if np.isfinite(observation.backlog_bits[0]) else self._for_windows
        plan = choose(observation, rates(), waited)
        self._last_turn |= {observation.user_ids[user]: observation.slot for user in plan.users}
        return plan

    def _for_windows(
        self, observation: Observation, rates: RatePredictor, waited: Array
    ) -> Allocation:
        streams, window = observation.problem.antenna_count, observation.due_bits.shape[1]
        if len(waited) <= streams:
            # All have every turn. Asking one to catch up later only prices it out of the slot.
            everyone, floors_bps = np.arange(len(waited)), observation.problem.min_rate_bps
            return Allocation(everyone, np.ones(len(waited)), floors_bps, keeps_places=True)
        admitted, turn_bits = self._admit(observation, rates)
        turns = Turns(observation.due_bits * admitted[:, None], turn_bits)
        guests = self._guests(~admitted & (waited >= window), waited, streams)
        spare = self._tuning.max_load * streams - min(
            self._tuning.best_effort_share * streams, np.count_nonzero(~admitted) / window
        )
        pressed = math.ceil(turns.needed_now(spare))
        urgent = turns.most_urgent(min(pressed, streams - len(guests)))
        floors_bps = np.zeros(len(waited))
        floors_bps[urgent] = turns.floors_bits(rates.reach_bps() * self._slot_s)[urgent]
        floors_bps /= self._slot_s
        floors_bps[guests] = rates.likely_bps()[guests] / 2
        users = _first_of(streams, urgent, guests, np.argsort(-rates.likely_bps()))
        return Allocation(users, np.ones(len(users)), floors_bps[users])

    def _admit(self, observation: Observation, rates: RatePredictor) -> tuple[Array, Array]:
        """(K,) each: whose windows to keep, and the bits of a turn at the least power that does."""
        streams, window = observation.problem.antenna_count, observation.due_bits.shape[1]
        owed_bps = observation.due_bits[:, -1] / (window * self._slot_s)
        reachable, power_w = owed_bps <= rates.reach_bps(), rates.usual_w
        # Those admitted stay so if they can: a change of places costs both a window.
        new = np.array([user not in self._admitted for user in observation.user_ids])
        least_w, left_out = rates.needed_w(owed_bps), np.arange(len(new))[::-1]
        guest_turns, choices = (
            np.minimum(self._tuning.best_effort_share * streams, left_out / window),
            [],
        )
        while True:
            turn_bps = rates.likely_bps(power_w)
            loads = np.minimum(np.ceil(window * owed_bps / turn_bps) / window, 1.0)
            order = np.lexsort((least_w, loads, new & (loads < 1), loads == 1, ~reachable))
            fits = (
                loads[order].cumsum() + guest_turns <= self._tuning.max_load * streams
            ) & reachable[order]
            spent_w = np.maximum(loads * power_w, least_w)[order].cumsum()
            fits &= spent_w <= self._tuning.guaranteed_power * rates.budget_w
            choices.append((order[fits], turn_bps))
            if fits.sum() == reachable.sum() or power_w >= rates.most_w:
                break
            power_w = min(2 * power_w, rates.most_w)
        users, turn_bps = max(choices, key=lambda choice: len(choice[0]))
        self._admitted = {observation.user_ids[user] for user in users}
        return marked(users, len(new)), turn_bps * self._slot_s

    def _for_queues(
        self, observation: Observation, rates: RatePredictor, waited: Array
    ) -> Allocation:
        streams, due_bits = observation.problem.antenna_count, observation.due_bits
        backlog_bits, horizon = observation.backlog_bits, due_bits.shape[1]
        turn_bits = rates.likely_bps() * self._slot_s
        reach_bits, paced_bits = rates.reach_bps() * self._slot_s, steady_bits(due_bits)
        floors_bits = due_bits[:, 0] * (due_bits[:, 0] <= reach_bits)
        needs_bits = np.minimum(paced_bits + backlog_bits / horizon, reach_bits)
        paced_bits *= 0.1 * paced_bits <= reach_bits
        fullness = np.minimum(backlog_bits / turn_bits, 1.0)
        order = np.lexsort((-needs_bits * fullness, floors_bits == 0))
        patience = max(2 * horizon, len(waited) / streams)
        starved = (observation.oldest_age_s > 0) & (waited > patience)
        guests = self._guests(starved, waited, streams)
        floors_bits = np.maximum(floors_bits, np.minimum(paced_bits, turn_bits))
        floors_bits[guests] = np.minimum(turn_bits / 2, backlog_bits)[guests]
        users = _first_of(streams, guests, order[backlog_bits[order] > 0])
        floors_bps = floors_bits[users] / self._slot_s
        if self._asleep_w is None:
            return Allocation(users, np.full(len(users), self._tuning.queued_weight), floors_bps)
        # A little more power now is cheaper than another slot awake for what is left over.
        emptying_bps = backlog_bits[users] / self._slot_s
        is_last = len(users) == np.count_nonzero(backlog_bits)
        if is_last and (emptying_bps <= rates.likely_bps(8.0 * rates.usual_w)[users]).all():
            floors_bps = emptying_bps
        return Allocation(users, np.ones(len(users)), floors_bps, self._asleep_w)

    def _guests(self, wanting: Array, waited: Array, streams: int) -> Array:
        """Those of the `wanting` who get a turn now so as not to starve: longest waiting first."""
        self._guest_turns = self._guest_turns % 1 + self._tuning.best_effort_share * streams
        candidates = np.flatnonzero(wanting)
        return candidates[np.argsort(-waited[candidates], kind="stable")[: int(self._guest_turns)]]


def _first_of(count: int, *queues: Array) -> Array:
    """The first `count` different users in these lists, in the order of their rows."""
    return np.array(sorted(list(dict.fromkeys(np.concatenate(queues).tolist()))[:count]), int)
