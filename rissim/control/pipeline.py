"""A controller composed of a sleep policy, a scheduler, an on-off policy and a slot solver."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rissim.control.coordination import Advice
from rissim.control.expected_interference import at_peak_interference
from rissim.control.interface import Context, Observation, has_queues
from rissim.control.moving_average import MovingAverage
from rissim.control.rate_prediction import RatePredictor
from rissim.control.scheduling.allocation import Allocation, Request
from rissim.control.scheduling.deadlines import brought_forward
from rissim.control.scheduling.efficient import SchedulerParameters
from rissim.control.scheduling.registry import make_scheduler
from rissim.control.scheduling.virtual_queues import (
    ObjectiveParameters,
    QueueWeights,
    burst_weights,
    delay_weights,
)
from rissim.control.sleep.cell_dtx import CellDtx, DtxParameters, IdleSlot
from rissim.control.slot_solvers import SlotSolver, SlotTask
from rissim.control.surfaces.on_off import OnOffPolicy
from rissim.control.time_reuse import OwnSlots, Turn
from rissim.control.time_share import Burst, needs_planning, shortest_share
from rissim.control.timing import Timing
from rissim.errors import InputError
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, frozen
from rissim.model.evaluator import RATE_TOLERANCE
from rissim.model.records import with_fields
from rissim.solvers.objective import Objective
from rissim.solvers.robust import design_channel, expected_outcome, expected_reception

COMMON_PARAMETERS = (ObjectiveParameters, SchedulerParameters, DtxParameters)


class Pipeline:
    """Calls the sleep policy, the scheduler, the on-off policy and the slot solver, in that order.

    While nothing changes, it repeats its last decision.
    """

    def __init__(
        self,
        on_off: OnOffPolicy,
        solver: SlotSolver,
        scheduler: Any,
        trust_estimates: bool,
        parameters: Mapping[str, Any],
    ) -> None:
        if not isinstance(trust_estimates, bool):
            raise InputError(
                f"controller.options.trust_estimates must be true or false, not {trust_estimates!r}"
            )
        self._on_off = on_off
        self._solver = solver
        self._trusts_estimates = trust_estimates
        self._tuning = ObjectiveParameters.among(parameters)
        self._scheduler = make_scheduler(scheduler, parameters)
        self._dtx = CellDtx(
            DtxParameters.among(parameters),
            self._scheduler.knows_deadlines,
            self._tuning,
        )
        self._is_reset = False
        self._last: tuple[Observation, Decision] | None = None

    def reset(self, context: Context) -> None:
        """Forget any earlier run; `context` describes the next."""
        self.context = context  # subclasses of `Composed` read it
        for part in (self._dtx, self._scheduler, self._solver):
            part.reset(context)
        self._on_off.reset(context, self._dtx.delays_packets)
        self._timing = Timing.of(context.scenario)
        self._price_bpj = MovingAverage(self._tuning.memory_s)
        self._is_reset = True
        self.advice = Advice()
        self.turn = Turn()
        self._own_slots = OwnSlots()
        self._is_outdated = False
        self._last = None
        self._plan: Allocation | IdleSlot | None = None  # that the last decision followed
        self._outages: dict[str, int] = {}  # by user: consecutive decisions that left it in outage
        self._awake_since_s = 0.0
        self._queue_weights = QueueWeights(self._timing, self._tuning)
        self._predicted: tuple[Any, Any] = None, None  # a cache: the inputs, and their predictor

    def decide(self, observation: Observation) -> Decision:
        """What to do in the slot that `observation` describes."""
        if not self._is_reset:  # called outside a run, where no engine calls `reset`
            self.reset(Context())
        expected = self._expected(observation)
        decision = self._decide(expected)
        if expected.interference_w is observation.interference_w or not decision.beamformers.any():
            return decision
        # Link adaptation must expect the same interference.
        sinr = expected_reception(design_channel(expected.problem), decision)[0]
        return with_fields(decision, expected_sinr=frozen(sinr.copy()))

    def _recent_totals(self) -> tuple[float, float]:
        """The bits and the joules that this cell adds to the price of energy."""
        return self._price_bpj.total, self._price_bpj.weight

    def _expected(self, observation: Observation, is_whitened: bool = True) -> Observation:
        """With the interference to plan on, and with the harm to other cells in a watt's cost."""
        self._hardware = problem = observation.problem
        if self.turn.reuse > 1:
            observation = self._own_slots.view(observation, self.turn, is_whitened)
        else:
            observation = at_peak_interference(observation, is_whitened)
        if (own_share := self.advice.own_share) == 1:
            return observation
        # Rates that are due outweigh the price, so a lower budget must stop a race for them.
        budget_share = math.sqrt(own_share)
        if has_queues(observation) and observation.due_bits[:, 0].any():
            budget_share = min(2 * budget_share, 1)  # these bits would be lost after this slot
        problem = with_fields(
            observation.problem,
            pa_efficiency=problem.pa_efficiency * own_share,
            max_power_w=problem.max_power_w * budget_share,
        )
        return with_fields(observation, problem=problem, changed=True)

    def _decide(self, observation: Observation) -> Decision:
        if (problem := observation.problem).quality:
            assumed = (
                with_fields(problem, quality=None)
                if self._trusts_estimates
                else design_channel(problem)
            )
            observation = with_fields(observation, problem=assumed)
        self._is_last_chance = bool(observation.due_bits[:, 0].any())
        if lead_slots := self._retry_slots(observation):
            due_bits = brought_forward(observation.due_bits, lead_slots)
            observation = with_fields(observation, due_bits=due_bits)
        outdated = self._on_off.begin_slot(observation) or self._is_outdated or observation.changed
        plan = self._schedule(observation)
        if self._last is not None:
            same = plan.repeats(self._plan) if isinstance(plan, Allocation) else plan is self._plan
            if same and not (outdated or isinstance(plan, IdleSlot)):
                return self._last[1]
            self._account(*self._last, observation.time_s)
        if isinstance(plan, IdleSlot):
            decision = self._stay_idle(observation, plan)
        else:
            decision = self._serve(observation, plan)
        self._plan = plan
        self._last = (observation, decision)
        return decision

    def _retry_slots(self, observation: Observation) -> int:
        """How much earlier deadlines are met, to leave time for a grant that carries too little."""
        problem = observation.problem
        horizon = observation.due_bits.shape[1]
        is_uncertain = problem.quality or np.count_nonzero(observation.peak_interference_w)
        if is_uncertain and problem.link.has_block_errors and has_queues(observation):
            return min(self._timing.harq_slots, horizon // 2)
        return min(self._timing.harq_slots, horizon // 4) if problem.quality else 0

    def _schedule(self, observation: Observation) -> Allocation | IdleSlot | None:
        problem = observation.problem
        rates = _once(lambda: self._predictor(observation))
        if (idle_slot := self._dtx.idle_slot(observation, rates)) is not None:
            self._awake_since_s = observation.time_s + self._timing.slot_s
            return idle_slot
        if wait := self.turn.slots_until(observation.slot):
            return IdleSlot(None, wait * self._timing.slot_s)
        price_bpj = self._price(problem)
        weights = problem.weights
        is_burst = False
        if has_queues(observation):
            awake_s = observation.time_s - self._awake_since_s
            weights = self._queue_weights(observation, awake_s)
            if self._dtx.delays_packets:
                is_burst = observation.oldest_age_s.max() > awake_s + self._timing.slot_s / 2
            if self._dtx.burst_j > 0:
                slot_bits = price_bpj * self._dtx.burst_j
                shares = burst_weights(observation, rates, self._timing.slot_s, slot_bits)
                weights = np.clip(shares, weights, 1 + self._tuning.bit_penalty)
            if self._timing.has_files:
                weights = weights + delay_weights(observation, rates(), self._tuning.bit_penalty)
        request = Request(
            observation, rates, weights, price_bpj, self._dtx.delays_packets, is_burst
        )
        allocation = self._scheduler.allocate(request)
        if allocation and not len(allocation.users):
            return IdleSlot()
        backlogged = int(np.count_nonzero(observation.backlog_bits))
        self._dtx.note_served(len(allocation.users) if allocation else backlogged, backlogged)
        return allocation

    def _predictor(self, observation: Observation) -> RatePredictor:
        on = self._on_off.expected(observation)
        usable = self._on_off.usable(observation)
        made_for = observation.problem, on.tobytes(), usable.tobytes()
        if made_for != self._predicted[0]:
            self._predicted = made_for, RatePredictor(observation, on, usable)
        return self._predicted[1]

    @property
    def _mean_price_bpj(self) -> float:
        bits, joules = self._recent_totals()
        return (bits + self.advice.other_bits) / (joules + self.advice.other_joules + 1e-300)

    def _price(self, problem: Problem) -> float:
        """Dinkelbach's price of energy, in bit/J: the mean energy efficiency so far.

        Until there is one, it is the efficiency of one bit per symbol at the fixed power draw.
        """
        return self._mean_price_bpj or problem.bandwidth_hz / max(power.awake_w(problem), 1e-3)

    def _stay_idle(self, observation: Observation, idle_slot: IdleSlot) -> Decision:
        idle = Decision.idle(observation.problem)
        on = idle.on
        if observation.user_ids:
            on = self._on_off.while_idle(observation, idle_slot.duration_s)
        return with_fields(idle, on=frozen(on.copy()), sleep=idle_slot.state)

    def _serve(self, observation: Observation, allocation: Allocation | None) -> Decision:
        problem = observation.problem
        self._is_outdated = False
        waiting = np.array([self._outages.get(user, 0) for user in observation.user_ids], float)
        price_bpj = (self._mean_price_bpj or None) if self._on_off.uses_price else None
        penalty = self._tuning.miss_penalty
        if has_queues(observation):
            price_bpj = self._price(problem)
            penalty = penalty if self._timing.is_per_slot else self._tuning.bit_penalty
            is_only_pace = not (self._timing.is_per_slot or self._is_last_chance)
            if is_only_pace and self._dtx.delays_packets:
                # A burst's bits are late by design. Those that it leaves are not lost yet.
                penalty = min(penalty, 1.0)
            if self._timing.has_files and self._timing.deadline == math.inf:
                penalty = 1.0  # the price of service buys throughput, and is in the weights
        if allocation is None:
            objective = Objective(price_bpj, penalty, waiting)
            task = SlotTask(observation, problem, objective, np.arange(len(waiting)))
            return self._solve(task)
        if allocation.prefers_served:  # users who are not in outage are admitted first
            waiting = (waiting == 0).astype(float)
        objective = Objective(price_bpj, penalty, waiting[allocation.users])
        task = SlotTask(observation, allocation.narrow(problem), objective, allocation.users)
        return allocation.widen(self._solve(task), problem)

    def _solve(self, task: SlotTask) -> Decision:
        """The time share, and then the surfaces, phases and beams."""
        posed = self._posed(task)
        first = self._on_off.serve(posed, self._solver)
        if posed.burst is None:
            return first
        if not self._solver.makes_beams:
            return posed.burst.as_posed(first)

        def solve_again(problem: Problem) -> Decision:
            return self._solver.solve_again(task._replace(problem=problem), first)

        return posed.burst.settle(task.problem, solve_again, first)

    def _posed(self, task: SlotTask) -> SlotTask:
        """For the time share and the RF chains that the predicted rates suggest."""
        station = task.observation.problem
        makes_beams = self._solver.makes_beams
        # A full buffer always has more to send, and its scheduler counts on whole slots.
        may_end_early = makes_beams and np.count_nonzero(np.isfinite(station.max_rate_bps))
        least_share = shortest_share(self._timing.slot_s) if may_end_early else 1.0
        if not needs_planning(station, least_share):
            return task
        predictor = self._predictor(task.observation)
        burst = Burst(station, self._hardware, task.objective, least_share, makes_beams)
        posed = burst.pose(task.problem, predictor.gains_per_w(task.users))
        return task._replace(problem=posed, burst=burst)

    def _account(self, observation: Observation, decision: Decision, until_s: float) -> None:
        """Update the price and the outage counts from a `decision` that lasted until `until_s`."""
        rates_bps, power_w = self._foreseen(observation.problem, decision)
        problem = observation.problem
        lasted_s = max(until_s - observation.time_s, 0.0)
        carried_bps = float(problem.weights @ np.minimum(rates_bps, problem.max_rate_bps))
        toggles_j = self._timing.toggle_j * np.count_nonzero(decision.on != observation.ris_on)
        self._price_bpj.add(until_s, carried_bps * lasted_s, power_w * lasted_s + toggles_j)
        if not isinstance(self._plan, IdleSlot):
            outage = rates_bps < problem.min_rate_bps * (1 - RATE_TOLERANCE)
            self._outages = {
                user: self._outages.get(user, 0) + 1
                for user, unmet in zip(observation.user_ids, outage.tolist(), strict=True)
                if unmet
            }

    def _foreseen(self, problem: Problem, decision: Decision) -> tuple[Array, float]:
        """The (K,) rates to expect, and the power that the hardware draws."""
        if problem.pa_efficiency != self._hardware.pa_efficiency:
            problem = with_fields(problem, pa_efficiency=self._hardware.pa_efficiency)
        outcome = expected_outcome(problem, decision)
        return outcome.rates_bps, outcome.power_w


def _once(make: Callable[[], RatePredictor]) -> Callable[[], RatePredictor]:
    """Call `make` at most once. `functools.cache` is too slow to set up in every slot."""
    made: list[RatePredictor] = []

    def get() -> RatePredictor:
        if not made:
            made.append(make())
        return made[0]

    return get
