"""A slot's bits and joules, from what its decision gave on the true channels."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from rissim.channel.interface import Moment
from rissim.channel.layout import Layout
from rissim.engine.cell import CellSlot
from rissim.engine.cells.selection import CellSelection
from rissim.model import Decision
from rissim.model.arrays import Array, frozen
from rissim.model.units import dbm_to_w
from rissim.results.schema import SlotReport
from rissim.scenario.sections import AWAKE
from rissim.traffic.queues import Attempts, Delivery


class Effects(NamedTuple):
    """What a slot did to the world. The arrays have a row for each user."""

    slot: int
    moment: Moment
    cells: list[CellSlot]
    selection: CellSelection
    delivery: Delivery
    outage: Array
    capacities_bps: Array
    interference_w: Array
    events: tuple[tuple[float, str, str], ...]


class Meter:
    def __init__(self, layout: Layout) -> None:
        scenario = layout.scenario
        self._slot_s = scenario.time.slot_s
        self._toggle_j = scenario.ris.switch_energy_j
        self._user_w = dbm_to_w(scenario.users.circuit_power_dbm)
        self._surfaces = layout.surfaces_by_cell

    def bill(self, effects: Effects, **logged: Any) -> SlotReport:
        """Close the slot. `logged` fills the report's other fields."""
        moment, cells, selection, delivery = effects[1:5]
        slot_s = self._slot_s
        tx_j = bs_j = users_j = 0.0
        toggles = 0
        cells_j = []
        for cell, waiting in zip(cells, selection.waiting_counts, strict=True):
            outcome = cell.outcome
            waiting_j = waiting * self._user_w * slot_s  # their circuits draw as ever
            cell_toggles = int(np.count_nonzero(cell.toggled))
            tx_j += outcome.power_tx_w * slot_s
            bs_j += outcome.power_bs_w * slot_s + cell.station.billed_j
            users_j += outcome.power_users_w * slot_s + waiting_j
            toggles += cell_toggles
            one_off_j = cell.station.billed_j + cell_toggles * self._toggle_j
            cells_j.append(outcome.power_w * slot_s + waiting_j + one_off_j)
        ris_j = frozen(self._surfaces.joined([cell.outcome.power_ris_w for cell in cells]) * slot_s)
        surfaces_j = _total(ris_j)
        switch_j = toggles * self._toggle_j
        toggled = self._surfaces.joined([cell.toggled for cell in cells])
        ris_state = self._surfaces.joined_tuples([cell.ris_state for cell in cells])
        cell_state = tuple([cell.station.state for cell in cells])
        pilot_shares = [cell.pilot_share for cell in cells if cell.pilot_share is not None]
        resource_use = [cell.resource_use for cell in cells]
        bits = _total(delivery.sent_bits)
        users = len(moment.user_ids)
        return SlotReport(
            slot=effects.slot,
            time_s=moment.time_s,
            block=moment.block,
            users=users,
            users_in_outage=int(np.count_nonzero(effects.outage)),
            users_unjudged=users - int(np.count_nonzero(delivery.judged)),
            ris_on=ris_state.count("on") + ris_state.count("waking"),
            toggles=toggles,
            sum_rate_bps=bits / slot_s,
            bits=bits,
            energy_j=tx_j + bs_j + users_j + surfaces_j + switch_j,
            energy_tx_j=tx_j,
            energy_bs_j=bs_j,
            energy_users_j=users_j,
            energy_ris_j=surfaces_j,
            energy_switch_j=switch_j,
            offered_bits=_total(delivery.offered_bits) + delivery.unheard_bits,
            dropped_bits=_total(delivery.dropped_bits) + delivery.lost_bits,
            backlog_bits=_total(delivery.backlog_bits),
            delay_s=float(delivery.sent_bits.dot(delivery.delays_s)) / bits if bits else 0.0,
            user_ids=moment.user_ids,
            positions_m=moment.positions_m,
            sinr=frozen(selection.connected.joined([cell.outcome.sinr for cell in cells])),
            rates_bps=delivery.rates_bps,
            capacities_bps=frozen(effects.capacities_bps),
            outage=frozen(effects.outage),
            judged=delivery.judged,
            user_offered_bits=delivery.offered_bits,
            user_dropped_bits=delivery.dropped_bits,
            user_backlog_bits=delivery.backlog_bits,
            user_delay_s=delivery.delays_s,
            user_refused_bits=delivery.refused_bits,
            user_cell=selection.serving,
            interference_w=effects.interference_w,
            ris_state=ris_state,
            ris_energy_j=ris_j,
            ris_switch_j=frozen(toggled * self._toggle_j),
            events=effects.events,
            pilot_share=sum(pilot_shares) / max(len(pilot_shares), 1),
            bs_state=AWAKE if AWAKE in cell_state else cell_state[0],
            cell_state=cell_state,
            cell_users=selection.user_counts,
            cell_bits=frozen(np.bincount(selection.serving, delivery.sent_bits, len(cells))),
            cell_energy_j=frozen(np.array(cells_j)),
            resource_use=sum(resource_use) / len(cells),
            cell_resource_use=frozen(np.array(resource_use)),
            files=delivery.files,
            **_block_errors(delivery.attempts),
            **logged,
        )


def _total(values: Array) -> float:
    return math.fsum(values.tolist())  # quicker than NumPy's sum, for a few


def mean_notes(decisions: Iterable[Decision]) -> dict[str, float]:
    """Each note's mean over the cells that gave it."""
    values: dict[str, list[float]] = {}
    for decision in decisions:
        for name, value in decision.notes.items():
            values.setdefault(name, []).append(value)
    return {name: sum(given) / len(given) for name, given in values.items()}


def _block_errors(attempts: Attempts | None) -> dict[str, Any]:
    if attempts is None:
        return {}
    is_first = attempts.number == 1
    return {
        "first_attempts": int(np.count_nonzero(is_first)),
        "first_attempt_errors": int(np.count_nonzero(is_first & attempts.failed)),
        "mcs": attempts.mcs,
        "harq_attempt": attempts.number,
        "block_error": attempts.failed,
    }
