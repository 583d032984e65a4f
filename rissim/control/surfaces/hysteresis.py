"""The on-off policy of `adaptive`: switch a surface only when the gain repays the toggle.

docs/adaptive.md has the rules.
"""

from dataclasses import replace

import numpy as np

from rissim.control.interface import Context, Observation, has_queues
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.slot_solvers import SlotSolver, SlotTask
from rissim.control.slow_switch import SlowSwitch
from rissim.control.surfaces.first_surfaces import first_surfaces
from rissim.control.surfaces.on_off import OnOffPolicy
from rissim.control.surfaces.outage_audit import TOLERATED_MISS, OutageAudit
from rissim.control.surfaces.switch_gain import SwitchGainEstimator, best_moves
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, marked
from rissim.model.records import with_fields
from rissim.model.surface_kinds import surface_kind
from rissim.scenario.sections import key
from rissim.solvers.joint import JointSolver, Move, Solution, SwitchGains
from rissim.solvers.on_off_search import verified
from rissim.solvers.relay import solve_as_passive

# After a review in which no move looked worth making. If users take turns, one slot says little
# about the others, and a pause cost up to 7% of the efficiency; so there is none then.
_REVIEW_PAUSE_S = 0.035


class HysteresisParameters(Parameters):
    horizon_s: float = key(1.0, "How long a switch's gain is expected to last.", gt=0)
    margin: float = key(0.002, "The least lasting gain worth a toggle, as a share.", gt=0)
    slot_margin: float = key(0.01, "The same for a gain in one slot alone, if higher.", gt=0)


class HysteresisOnOff(OnOffPolicy):
    uses_price = True

    def __init__(self, tuning: HysteresisParameters, miss_penalty: float) -> None:
        self._tuning = tuning
        self._miss_penalty = miss_penalty

    def reset(self, context: Context, delays_packets: bool) -> None:
        super().reset(context, delays_packets)
        self._delays_packets = delays_packets
        self._last_sent_slot = -2  # so that slot 0 counts as the start of a burst
        self._settled_slot = 0
        self._restore_due_s = 0.0
        self._restore_pause_s = 0.0
        self._review_due_s = 0.0
        self._audit = OutageAudit(self._timing.slot_s, self._tuning.horizon_s)
        self._searches_each_slot = delays_packets and self._timing.switches_freely
        self._reset_estimator()

    def begin_slot(self, observation: Observation) -> bool:
        if "waking" in observation.ris_state:
            # Queues grow while a surface wakes, and take about as long to drain. Until then they
            # overstate the load, so no move is measured.
            wake_slots = self._timing.ris_wake_s / self._timing.slot_s
            self._settled_slot = (
                observation.slot + 1 + int(min(wake_slots, 2 * self._timing.delay_budget))
            )
        if not observation.user_ids:
            self._wanted = None
        elif self._wanted is None and not observation.problem.ris_count:
            self._wanted = observation.ris_on
        elif self._wanted is None and self._first_slot_is_atypical(observation):
            self._wanted = self._first_surfaces(observation)
        return False

    def expected(self, observation: Observation) -> Array:
        if self._wanted is None or self._searches_each_slot:
            return self.usable(observation)
        return self._wanted

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        observation = task.observation
        objective = task.objective
        self._ris_sleep.note_sending(observation)

        def choose(passive: Problem) -> Decision:
            return self._choose(observation, JointSolver(passive, objective)).decision()

        problem = self._with_upkeep(task.problem)
        decision = solve_as_passive(problem, choose, objective)
        decision = verified(problem, objective, decision, observation.ris_on)
        if self._is_audited(problem):
            self._audit.note(task, decision)
        powered = self._power(task, decision.on)
        return decision if powered is decision.on else replace(decision, on=powered)

    def select(self, task: SlotTask, solver: SlotSolver) -> Array:
        observation, problem, objective = task[:3]
        if not problem.ris_count:
            return observation.ris_on
        if surface_kind(problem).amplifies or self._is_audited(problem):
            return super().select(task, solver)
        self._ris_sleep.note_sending(observation)
        on = self._wanted
        if on is None or self._searches_each_slot or self._is_review_due(observation):
            joint = JointSolver(self._with_upkeep(problem), objective)
            on = self._choose(observation, joint).point.on
        return self._power(task, on)

    def _with_upkeep(self, problem: Problem) -> Problem:
        controller_w = problem.ris_controller_w + self._ris_sleep.upkeep_w
        return with_fields(problem, ris_controller_w=controller_w)

    def _is_audited(self, problem: Problem) -> bool:
        has_no_feedback = self._timing.is_per_slot and not problem.link.has_block_errors
        return bool(problem.quality) and has_no_feedback

    def _power(self, task: SlotTask, wanted: Array) -> Array:
        """Remember the `wanted` surfaces, and give those to power in this slot."""
        observation = task.observation
        self._wanted = wanted
        starts_burst = self._delays_packets and observation.slot > self._last_sent_slot + 1
        self._last_sent_slot = observation.slot
        if starts_burst and self._ris_sleep.wakes_within_budget():
            # A burst may end before a new surface is awake, so wake it for the next burst instead.
            return wanted & (task.problem.ready | observation.ris_on)
        return wanted

    def _first_slot_is_atypical(self, observation: Observation) -> bool:
        """The first slot is not typical if queues are still filling, or if users share slots."""
        problem = observation.problem
        shares_slots = problem.user_count > problem.chain_count and not self._timing.is_per_slot
        return shares_slots or has_queues(observation)

    def _first_surfaces(self, observation: Observation) -> Array:
        timing = self._timing
        problem = observation.problem
        usable = self.usable(observation)
        batch = timing.delay_budget if self._delays_packets and has_queues(observation) else 1
        self._ris_sleep.note_idle_period(observation, (batch - 1) * timing.slot_s)
        everyone = replace(observation, backlog_bits=np.ones(problem.user_count))
        streams = RatePredictor(everyone, usable, usable).streams
        problem = self._with_first_costs(problem, self._ris_sleep.upkeep_w)
        batch_slots = batch if has_queues(observation) else np.inf
        return first_surfaces(problem, streams, timing.demand_bps, batch_slots, self._miss_penalty)

    def _with_first_costs(self, problem: Problem, upkeep_w: float = 0.0) -> Problem:
        """Charge each surface its `upkeep_w`, and one toggle spread over the users' stay."""
        toggle_w = self._timing.toggle_j / (self._timing.stay_s * self._ris_sleep.duty)
        return with_fields(problem, ris_controller_w=problem.ris_controller_w + upkeep_w + toggle_w)

    def _choose(self, observation: Observation, solver: JointSolver) -> Solution:
        if not solver.problem.ris_count:
            return solver.search()
        if self._wanted is None:
            self._reset_estimator()
            first = self._with_first_costs(solver.problem)
            return JointSolver(first, solver.objective).search()
        working = np.array(observation.ris_state, str) != "failed"
        if self._audit.keeps_failing(observation):
            return solver.hold(solver.largest_set() & working, starts=1)
        timing = self._timing
        streams = solver.problem.user_count
        has_few_streams = streams <= 2 and streams < len(observation.user_ids)
        self._searches_each_slot = timing.switches_freely and (
            has_few_streams or self._delays_packets
        )
        if self._searches_each_slot:
            return solver.search()  # the best surfaces depend on the scheduled users
        solution = solver.hold(self._wanted & working, starts=3 if streams == 1 else 1)
        # The bound is slow to find, so it comes last.
        is_avoidable = solution.unmet > TOLERATED_MISS and solution.unmet > solver.fewest_unmet
        if is_avoidable and observation.time_s >= self._restore_due_s:
            unmet = solution.unmet
            solution = self._restore_service(solution)
            # An attempt is slow, so the pause doubles after each one that does not help.
            longer_s = min(2 * self._restore_pause_s + timing.slot_s, self._tuning.horizon_s)
            self._restore_pause_s = 0.0 if solution.unmet < unmet else longer_s
            self._restore_due_s = observation.time_s + self._restore_pause_s
        elif self._is_review_due(observation):
            for _ in range(solver.problem.ris_count if timing.switches_freely else 1):
                if not (moved := self._move(solution, observation)):
                    break
                solution = moved
                self._reset_estimator()
        return solution

    def _is_review_due(self, observation: Observation) -> bool:
        return observation.slot >= self._settled_slot and observation.time_s >= self._review_due_s

    def _restore_service(self, solution: Solution) -> Solution:
        """Add surfaces, whatever the energy, until as many users are served as with all on."""
        solver = solution.solver
        largest_set = solver.largest_set()
        if not (largest_set & ~solution.point.on).any():
            return solution
        best = solver.hold(largest_set, starts=1)
        while solution.unmet > best.unmet + TOLERATED_MISS:
            self._reset_estimator()
            on = solution.point.on
            if np.count_nonzero(largest_set & ~on) < 2:
                return best
            additions = SwitchGains(replace(solution, slot=solver.slot)).estimates_bps[-1, :-1]
            added = np.where(largest_set & ~on, np.nan_to_num(additions), -np.inf).argmax()
            solution = solver.hold(on | marked(added, len(on)), starts=1)
        return solution

    def _move(self, solution: Solution, observation: Observation) -> Solution | None:
        """Measure the most promising flips and swaps, and make the first that repays its cost."""
        tuning = self._tuning
        timing = self._timing
        problem = solution.solver.problem
        gains = SwitchGains(solution)
        no_surface = problem.ris_count
        now_s = observation.time_s
        estimates = gains.estimates_bps / gains.scale_bps
        wake_s = timing.ris_wake_s

        # With free toggles, one slot's gain is enough.
        for move in best_moves(estimates, 1 if timing.switches_freely else 0):
            least_gain = max(tuning.slot_margin, tuning.margin)
            pays = estimates[move] > 0 and gains.gain_bps(move) / gains.scale_bps > least_gain
            if pays and (moved := gains.after(move)):
                return moved
        # A gain of 1 saves the slot's whole power, for the share of the time that the cell sends.
        unit_w = gains.scale_bps / (gains.price_bpj + 1e-300) * self._ris_sleep.duty
        has_unscheduled_users = problem.user_count < observation.problem.user_count
        self._review_due_s = now_s + _REVIEW_PAUSE_S
        for move in self._estimator.promising(estimates, 1 if has_unscheduled_users else 2, now_s):
            measured = gains.gain_bps(move) / gains.scale_bps
            gain = self._estimator.record(move, measured, now_s)
            if has_unscheduled_users or max(measured, gain) > tuning.margin:
                self._review_due_s = now_s
            cost_j = timing.toggle_j * sum(index < no_surface for index in move)
            delay_s = 0.0
            if move.on < no_surface:
                delay_s = wake_s
                cost_j += wake_s * power.surface_cost_w(problem)[move.on]
            repays = self._switch.repays(move, gain * unit_w, cost_j, now_s, delay_s)
            if move.on == no_surface:
                gained_s = self._switch.gained_for_s(move, gain, now_s)
                repays &= gained_s >= self._off_delay_s(problem, move.off)
            if repays and gain > tuning.margin:
                if wake_s and max(move) < no_surface:
                    move = Move(no_surface, move.on)  # keep the old one on while the new one wakes
                if moved := gains.after(move):
                    return moved
        return None

    def _off_delay_s(self, problem: Problem, ris: int) -> float:
        """How long a surface must have been unprofitable before it is switched off.

        This is the ski-rental rule: wait until it has wasted the cost of switching it on again.
        """
        cost_w = max(power.surface_cost_w(problem)[ris], 1e-9)
        return 2 * self._timing.ris_wake_s + min(
            self._timing.toggle_j / cost_w, self._tuning.horizon_s
        )

    def _reset_estimator(self) -> None:
        self._estimator = SwitchGainEstimator(self._tuning.horizon_s / 2)
        self._switch = SlowSwitch(max(self._tuning.horizon_s, 4 * self._timing.ris_wake_s))
