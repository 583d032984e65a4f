"""From a decision to a slot's bits and joules, on the true channel. No controller is trusted."""

from typing import Any, NamedTuple

import numpy as np

from rissim.control.seam import Observation
from rissim.errors import InputError
from rissim.model import Decision, Outcome, Problem, evaluate
from rissim.model.arrays import Array, frozen
from rissim.model.evaluator import POWER_TOLERANCE
from rissim.results.schema import SlotReport
from rissim.scenario import Scenario
from rissim.world.cell import Cell


class Reading(NamedTuple):
    """What a decision gives for as long as the problem stays the same."""

    on: Array
    outcome: Outcome
    in_outage: int
    ris_on: int
    ris_j: Array
    steady_j: tuple[float, float, float, float]  # amplifier, base station, users, surfaces
    capacity_bits: Array
    total_bits: float
    zeros: Array


class Meter:
    def __init__(self, scenario: Scenario, cell: Cell) -> None:
        self._cell, self._slot_s = cell, scenario.time.slot_s
        self._toggle_j = scenario.ris.switch_energy_j
        self._no_switching = frozen(np.zeros(scenario.ris.count))
        self._last: tuple[Problem, Decision, Reading] | None = None

    def read(self, decision: Any, failed: Array) -> Reading:
        """Raises `InputError`, naming the field, if the decision cannot be carried out."""
        problem, slot_s = self._cell.problem, self._slot_s
        if self._last and self._last[0] is problem and self._last[1] is decision:
            return self._last[2]
        applied = check_decision(problem, decision)
        if True in failed.tolist():
            applied = Decision(decision.on & ~failed, decision.phases, decision.beamformers)
        outcome = evaluate(problem, applied)
        ris_j, capacity_bits = outcome.power_ris_w * slot_s, outcome.rates_bps * slot_s
        parts_w = outcome.power_tx_w, outcome.power_bs_w, outcome.power_users_w
        reading = Reading(
            applied.on,
            outcome,
            int(np.count_nonzero(frozen(outcome.outage))),
            int(np.count_nonzero(applied.on)),
            frozen(ris_j),
            (parts_w[0] * slot_s, parts_w[1] * slot_s, parts_w[2] * slot_s, sum(ris_j.tolist())),
            frozen(capacity_bits),
            sum(capacity_bits.tolist()),
            frozen(np.zeros(len(capacity_bits))),
        )
        self._last = problem, decision, reading
        return reading

    def bill(
        self, seen: Observation, reading: Reading, toggled: Array | None, **logged: Any
    ) -> SlotReport:
        """Serve the queues and close the slot. `logged` fills the report's other fields."""
        outcome, queues, slot_s = reading.outcome, self._cell.queues, self._slot_s
        toggles = 0 if toggled is None else int(np.count_nonzero(toggled))
        if queues is None:
            rates_bps, offered = frozen(outcome.rates_bps), reading.capacity_bits
            dropped = backlog = delays_s = reading.zeros
            bits = offered_bits = reading.total_bits
            dropped_bits = backlog_bits = delay_s = 0.0
        else:
            sent, delays_s = queues.drain(seen.time_s + slot_s, reading.capacity_bits)
            rates_bps, bits = frozen(sent / slot_s), sum(sent.tolist(), 0.0)
            offered, dropped = queues.offered_bits, queues.dropped_bits
            backlog = queues.backlog_bits()
            offered_bits = sum(offered.tolist(), 0.0) + queues.unheard_bits
            dropped_bits = sum(dropped.tolist(), 0.0) + queues.unheard_bits + queues.abandoned_bits
            backlog_bits = sum(backlog.tolist(), 0.0)
            delay_s = float(sent @ delays_s) / bits if bits else 0.0
        tx_j, bs_j, users_j, ris_j = reading.steady_j
        switch_j = toggles * self._toggle_j
        return SlotReport(
            slot=seen.slot,
            time_s=seen.time_s,
            block=seen.block,
            users=len(seen.user_ids),
            users_in_outage=reading.in_outage,
            ris_on=reading.ris_on,
            toggles=toggles,
            sum_rate_bps=bits / slot_s,
            bits=bits,
            energy_j=tx_j + bs_j + users_j + ris_j + switch_j,
            energy_tx_j=tx_j,
            energy_bs_j=bs_j,
            energy_users_j=users_j,
            energy_ris_j=ris_j,
            energy_switch_j=switch_j,
            offered_bits=offered_bits,
            dropped_bits=dropped_bits,
            backlog_bits=backlog_bits,
            delay_s=delay_s,
            user_ids=seen.user_ids,
            positions_m=seen.positions_m,
            sinr=frozen(outcome.sinr),
            rates_bps=rates_bps,
            capacities_bps=frozen(outcome.rates_bps),
            outage=outcome.outage,
            user_offered_bits=offered,
            user_dropped_bits=dropped,
            user_backlog_bits=backlog,
            user_delay_s=delays_s,
            ris_energy_j=reading.ris_j,
            ris_switch_j=self._no_switching
            if toggled is None
            else frozen(toggled * self._toggle_j),
            **logged,
        )


def check_decision(problem: Problem, decision: Any) -> Decision:
    """The type and the power budget; `evaluate` checks shapes and finiteness."""
    if not isinstance(decision, Decision):
        raise InputError(f"decide must return a rissim.Decision, not {type(decision).__name__}")
    radiated_w = float(np.vdot(decision.beamformers, decision.beamformers).real)
    if not radiated_w <= problem.max_power_w * (1 + POWER_TOLERANCE):
        decision.check_against(problem)
        raise InputError(
            f"beamformers radiate {radiated_w:.7g} W, "
            f"over the power budget of {problem.max_power_w:.7g} W"
        )
    return decision
