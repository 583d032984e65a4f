"""The on-off policy of `adaptive`: switch a surface only when the gain repays the toggle.

docs/solver.md has the rules.
"""

from dataclasses import replace

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.parameters import Parameters
from rissim.control.rate_prediction import RatePredictor
from rissim.control.safeguards import Backoff, OutageAudit, Restarts
from rissim.control.slot_solvers import SlotSolver, SlotTask
from rissim.control.surfaces.first_surfaces import first_surfaces
from rissim.control.surfaces.on_off import OnOffPolicy
from rissim.control.surfaces.switch_gain import SwitchGainEstimator, best_moves
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array, marked
from rissim.model.records import with_fields
from rissim.scenario.sections import key
from rissim.solvers.joint import JointSolver, Move, Solution, SwitchGains
from rissim.solvers.on_off_search import verified
from rissim.solvers.relay import solve_as_passive

_LEAST_UNMET = 0.05  # of the fade margins; a whole user always counts
_MOST_DUTY = 0.7  # a station that sends less often than this has time for a full search


class HysteresisParameters(Parameters):
    horizon_s: float = key(1.0, "How long a switch's gain is expected to last.", gt=0)
    margin: float = key(0.002, "The least lasting gain worth a toggle, as a share.", gt=0)
    slot_margin: float = key(0.01, "The same for a gain in one slot alone, if higher.", gt=0)


class HysteresisOnOff(OnOffPolicy):
    uses_price = True

    def __init__(self, tuning: HysteresisParameters, miss_penalty: float) -> None:
        self._tuning = tuning
        self._miss_penalty = miss_penalty

    def reset(self, context: Context, batches: bool) -> None:
        super().reset(context, batches)
        self._batches = batches
        self._backoff = Backoff()
        self._last_sent = -2
        self._settled_slot = 0
        self._audit = OutageAudit(self._timing.slot_s, self._tuning.horizon_s)
        self._restarts = Restarts(self._tuning.horizon_s)
        self._searches_each_slot = batches and self._timing.switches_freely
        self._forget()

    def begin_slot(self, observation: Observation) -> bool:
        if "waking" in observation.ris_state:
            # Queues that grew meanwhile say nothing of the load. They take as long to drain.
            wake_slots = self._timing.ris_wake_s / self._timing.slot_s
            self._settled_slot = (
                observation.slot + 1 + int(min(wake_slots, 2 * self._timing.patience))
            )
        if not observation.user_ids:
            self._wanted = None
        elif self._wanted is None and self._first_slot_misleads(observation):
            self._wanted = self._first_surfaces(observation)
        return False

    def expected(self, observation: Observation) -> Array:
        if self._wanted is None or self._searches_each_slot:
            return self.usable(observation)
        return self._wanted

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        observation, problem, objective, _ = task
        self._ris_sleep.note_sending(observation)
        board_w = problem.ris_controller_w + self._ris_sleep.upkeep_w

        def choose(passive: Problem) -> Decision:
            return self._choose(observation, JointSolver(passive, objective))

        problem = with_fields(problem, ris_controller_w=board_w)
        decision = solve_as_passive(problem, choose, objective)
        decision = verified(problem, objective, decision, observation.ris_on)
        self._wanted = decision.on
        if problem.quality and self._timing.is_per_slot and not problem.link.has_block_errors:
            self._audit.note(task, decision)
        if (
            self._batches
            and observation.slot > self._last_sent + 1
            and self._ris_sleep.can_wake_unnoticed()
        ):
            # The burst may end before a surface wakes, so a new one is woken for the next.
            decision = replace(decision, on=decision.on & (problem.ready | observation.ris_on))
        self._last_sent = observation.slot
        return decision

    def _first_slot_misleads(self, observation: Observation) -> bool:
        """It does if queues are still filling, or if it serves only some of the users."""
        problem = observation.problem
        takes_turns = problem.user_count > problem.antenna_count and not self._timing.is_per_slot
        return takes_turns or bool(np.isfinite(observation.backlog_bits[0]))

    def _first_surfaces(self, observation: Observation) -> Array:
        timing = self._timing
        problem = observation.problem
        every = self.usable(observation)
        has_queues = np.isfinite(observation.backlog_bits[0])
        batch = timing.patience if self._batches and has_queues else 1
        self._ris_sleep.note_rest(observation, (batch - 1) * timing.slot_s)
        everyone = replace(observation, backlog_bits=np.ones(problem.user_count))
        streams = RatePredictor(everyone, every, every).streams
        problem = self._with_first_costs(problem, self._ris_sleep.upkeep_w)
        most = batch if has_queues else np.inf
        return first_surfaces(problem, streams, timing.demand_bps, most, self._miss_penalty)

    def _with_first_costs(self, problem: Problem, upkeep_w: float = 0.0) -> Problem:
        toggle_w = self._timing.toggle_j / (self._timing.stay_s * self._ris_sleep.duty)
        return with_fields(problem, ris_controller_w=problem.ris_controller_w + upkeep_w + toggle_w)

    def _choose(self, observation: Observation, solver: JointSolver) -> Decision:
        if self._wanted is None:
            self._forget()
            first = self._with_first_costs(solver.problem)
            return JointSolver(first, solver.objective).search().decision()
        working = np.array(observation.ris_state, str) != "failed"
        if self._audit.keeps_failing(observation):
            return solver.hold(solver.widest() & working, starts=1).decision()
        timing = self._timing
        streams = solver.problem.user_count
        is_quick = streams <= 2 and streams < len(observation.user_ids)
        is_seldom = self._batches and self._ris_sleep.duty < _MOST_DUTY
        self._searches_each_slot = timing.switches_freely and (is_quick or is_seldom)
        if self._searches_each_slot:
            return solver.search().decision()  # each turn has its own best
        solution = self._restarts.hold(solver, self._wanted & working, observation.time_s)
        unmet = solution.unmet
        avoidable = unmet > _LEAST_UNMET and unmet > solver.fewest_unmet
        if avoidable and self._backoff.allows(observation.slot):
            solution = self._restore_service(solution)
        # With imperfect CSI, a surface that seems spare may be what keeps a user out of outage.
        is_strained = solution.unmet < unmet or (unmet > _LEAST_UNMET and solver.problem.quality)
        if not is_strained and observation.slot >= self._settled_slot:
            for _ in range(solver.problem.ris_count if timing.switches_freely else 1):
                if not (moved := self._move(solution, observation)):
                    break
                solution = moved
                self._forget()
        return solution.decision()

    def _restore_service(self, solution: Solution) -> Solution:
        """Outage outranks energy: add surfaces until as many users are served as with all."""
        solver = solution.solver
        widest = solution.solver.widest()
        if not (widest & ~solution.point.on).any():
            return solution
        best = solver.hold(widest, starts=1)
        while solution.unmet > best.unmet + _LEAST_UNMET:
            self._forget()
            on = solution.point.on
            if np.count_nonzero(widest & ~on) < 2:
                return best
            additions = SwitchGains(replace(solution, slot=solver.slot)).guesses_bps[-1, :-1]
            added = np.where(widest & ~on, np.nan_to_num(additions), -np.inf).argmax()
            solution = solver.hold(on | marked(added, len(on)), starts=1)
        return solution

    def _move(self, solution: Solution, observation: Observation) -> Solution | None:
        """Measure the most promising flips and swaps, and make the first that repays its cost."""
        tuning = self._tuning
        timing = self._timing
        problem = solution.solver.problem
        gains = SwitchGains(solution)
        neither = problem.ris_count
        now_s = observation.time_s
        guesses = gains.guesses_bps / gains.scale_bps
        wake_s = timing.ris_wake_s

        def repays(move: Move, gain: float, lasting_s: float) -> bool:
            cost_j = timing.toggle_j * sum(index < neither for index in move)
            if move.on < neither:
                cost_j += power.surface_cost_w(problem)[move.on] * wake_s
                lasting_s -= wake_s
            return gain * gains.scale_bps * lasting_s > gains.price_bpj * cost_j

        slot_s = timing.slot_s
        slot_margin = max(tuning.slot_margin, tuning.margin)
        is_sure = not (wake_s or (timing.toggle_j and problem.quality))  # to pay within this slot
        for move in best_moves(guesses, int(is_sure)):
            if guesses[move] > 0 and repays(move, guesses[move], slot_s):
                gain = gains.gain_bps(move) / gains.scale_bps - slot_margin
                if gain > 0 and repays(move, gain / 2, slot_s) and (moved := gains.after(move)):
                    return moved
        is_full = problem.user_count < observation.problem.user_count
        for move in self._estimator.promising(guesses, 1 if is_full else 2, now_s):
            gain, good_s = self._estimator.record(
                move, gains.gain_bps(move) / gains.scale_bps, now_s
            )
            lasting_s = max(tuning.horizon_s, good_s, 4 * wake_s)
            if move.on == neither and good_s < self._patience_s(problem, move.off):
                continue
            if gain > tuning.margin and repays(move, gain * self._ris_sleep.duty, lasting_s):
                if wake_s and max(move) < neither:
                    move = Move(neither, move.on)  # the old surface serves on while the new wakes
                if moved := gains.after(move):
                    return moved
        return None

    def _patience_s(self, problem: Problem, ris: int) -> float:
        """Ski rental: a surface stays on until it has wasted what it costs to bring it back."""
        cost_w = max(power.surface_cost_w(problem)[ris], 1e-9)
        return 2 * self._timing.ris_wake_s + min(
            self._timing.toggle_j / cost_w, self._tuning.horizon_s
        )

    def _forget(self) -> None:
        self._estimator = SwitchGainEstimator(self._tuning.horizon_s / 2)
