"""The controller that knows about time. docs/solver.md explains its rules."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.control.interface import Context, Observation
from rissim.control.on_off import OnOffPolicy
from rissim.control.parameters import Parameters
from rissim.control.slot_solvers import SlotSolver, SlotTask
from rissim.control.switch_gain import SwitchGainEstimator
from rissim.model import Decision, Outcome, Problem, power
from rissim.scenario.sections import key
from rissim.solvers.joint import JointSolver, Move, Solution, SwitchGains
from rissim.solvers.on_off_search import verified
from rissim.solvers.relay import solve_as_passive

_TRIALS = 2  # moves measured in a slot; in a crowd, one in every second slot
_STRAINED = 5  # a crowd's slots with a demand unmet, each undone by ten without, before a rescue
_WORTH_A_RESCUE = 0.05  # of the margins above the floors; a whole user always is
_LONGEST_PAUSE_S = 0.5  # between rescues that keep failing
_QUEUED_HORIZON = 0.1  # of `horizon_s`: with queues, a gain may be gone with the next packet


class _Futile(NamedTuple):
    """The last rescue that failed: for whom, how many it left unmet, and when to try again."""

    user_ids: tuple[str, ...] = ()
    unmet: float = 0.0
    pause_s: float = 0.0
    until_s: float = 0.0


class HysteresisParameters(Parameters):
    horizon_s: float = key(1.0, "How long a switch's gain is expected to last.", gt=0)
    margin: float = key(0.002, "The least gain worth a toggle, as a share of the rate.", gt=0)
    memory_s: float = key(300.0, "The time constant of the price of energy.", gt=0)


class HysteresisOnOff(OnOffPolicy):
    def __init__(self, tuning: HysteresisParameters) -> None:
        self.horizon_s, self.margin, self.memory_s = (
            tuning.horizon_s,
            tuning.margin,
            tuning.memory_s,
        )

    def reset(self, context: Context) -> None:
        super().reset(context)
        ris = context.scenario.ris if context.scenario else None
        self._toggle_j = ris.switch_energy_j if ris else 0.0
        self._wake_s = ris.wake_delay_s if ris else 0.0
        self._bits = self._joules = 0.0
        self._idle_since_s: float | None = None
        self._off_at_s, self._strain = math.inf, 0.0
        self._evidence: SwitchGainEstimator | None = None
        self._futile = _Futile()

    def begin_slot(self, observation: Observation) -> bool:
        return observation.time_s >= self._off_at_s

    def account(
        self, observation: Observation, decision: Decision, outcome: Outcome, span_s: float
    ) -> None:
        toggles = np.count_nonzero(decision.on != observation.ris_on)
        fade, joules = math.exp(-span_s / self.memory_s), outcome.power_w * span_s
        self._bits = fade * self._bits + outcome.objective_bpj * joules
        self._joules = fade * self._joules + joules + toggles * self._toggle_j
        self._off_at_s = math.inf

    def serve(self, task: SlotTask, solver: SlotSolver) -> Decision:
        def choose(passive: Problem) -> Decision:
            return self._choose(task._replace(problem=passive))

        decision = solve_as_passive(task.problem, choose, task.waiting)
        return verified(task.problem, task.waiting, decision, task.observation.ris_on)

    def _choose(self, task: SlotTask) -> Decision:
        observation, problem, waiting, plan = task
        if not problem.max_rate_bps.any():
            return self._rest(observation, problem)
        self._idle_since_s = None
        price_bpj = self._bits / self._joules if self._bits else None
        if plan and plan.spared_w is not None:
            # The bits are given, so a burst should send them for the fewest joules: its own ratio.
            board_w = problem.ris_controller_w + self.ris_sleep.upkeep_w(problem)
            problem, price_bpj = replace(problem, ris_controller_w=board_w), None
        solver = JointSolver(problem, waiting, price_bpj)
        if self._evidence is None:
            self._evidence = SwitchGainEstimator(problem.ris_count)
            # Start from the slot's own best if that is free, or if evidence will come slowly.
            if self._toggle_j == 0 or plan:
                return solver.search().decision()
        solution = solver.hold(self.ris_sleep.resumed(observation), starts=1)
        crowd = problem.user_count < observation.problem.user_count
        # Outage outranks energy: take other surfaces at any cost if they serve more users.
        rescue = solver.search() if self._needs_rescue(solution, observation, crowd) else solution
        if rescue.unmet < solution.unmet - _WORTH_A_RESCUE:
            self._evidence, self._futile = SwitchGainEstimator(problem.ris_count), _Futile()
            return rescue.decision()
        # While a surface wakes, the last move is still being paid for.
        if "waking" not in observation.ris_state and not (crowd and observation.slot % 2):
            for _ in range(1 if crowd else problem.ris_count):
                moved = self._move(SwitchGains(solution), problem, observation.time_s, crowd)
                if moved is None:
                    break
                solution, self._evidence = moved, SwitchGainEstimator(problem.ris_count)
        return solution.decision()

    def _needs_rescue(self, solution: Solution, observation: Observation, crowd: bool) -> bool:
        """In a crowd, one slot's trouble may be of its few users alone."""
        avoidable = (
            solution.unmet > _WORTH_A_RESCUE and solution.unmet > solution.solver.fewest_unmet
        )
        self._strain = self._strain + 1 if avoidable else max(self._strain - 0.1, 0.0)
        if not avoidable or (crowd and self._strain < _STRAINED):
            return False
        last, now_s = self._futile, observation.time_s
        same = last.user_ids == observation.user_ids and math.ceil(solution.unmet) <= last.unmet
        if same and now_s < last.until_s:
            return False
        pause_s = min(1.5 * last.pause_s, _LONGEST_PAUSE_S) if same else _LONGEST_PAUSE_S / 50
        unmet = math.ceil(solution.unmet)
        self._futile = _Futile(observation.user_ids, unmet, pause_s, now_s + pause_s)
        self._strain = 0.0
        return True

    def _move(
        self, prospects: SwitchGains, problem: Problem, now_s: float, crowd: bool
    ) -> Solution | None:
        """Measure the most promising moves; make the first whose running gain repays it."""
        assert self._evidence is not None
        scale_bps, neither = prospects.scale_bps, problem.ris_count
        queued = np.isfinite(problem.max_rate_bps).any()
        trusted_s = self.horizon_s * (_QUEUED_HORIZON if queued else 1.0)
        guesses = prospects.guesses_bps / scale_bps
        trials = 1 if crowd or problem.user_count > 1.5 * problem.antenna_count else _TRIALS
        for move in self._evidence.promising(guesses, trials, crowd):
            gain, lasted_s = self._evidence.record(
                move, prospects.gain_bps(move) / scale_bps, now_s, crowd
            )
            toggles = sum(index < neither for index in move)
            horizon_s, cost_j = max(trusted_s, lasted_s, 4 * self._wake_s), toggles * self._toggle_j
            if move.on < neither:
                horizon_s -= self._wake_s
                cost_j += power.surface_cost_w(problem)[move.on] * self._wake_s
            if gain <= self.margin or gain * scale_bps * horizon_s <= prospects.price_bpj * cost_j:
                continue
            if self._wake_s and toggles == 2:
                move = Move(neither, move.on)  # the old surface serves on while the new one wakes
            if moved := prospects.after(move):
                return moved
        return None

    def _rest(self, observation: Observation, problem: Problem) -> Decision:
        """With empty queues, keep a surface until it has burnt what a restart would cost."""
        if self._idle_since_s is None:
            self._idle_since_s = observation.time_s
        # A packet that finds the surfaces asleep waits out their wake-up in outage.
        grace_s = 2 * self._toggle_j / np.maximum(power.surface_cost_w(problem), 1e-12) + (
            self.horizon_s if self._wake_s else 0.0
        )
        off_at_s = self._idle_since_s + grace_s
        on = observation.ris_on & (off_at_s > observation.time_s)
        self._off_at_s = float(off_at_s[on].min(initial=math.inf))
        idle = Decision.idle(problem)
        return Decision(on, idle.phases, idle.beamformers)
