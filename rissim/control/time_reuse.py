"""Cells that crowd each other take turns. See docs/adaptive.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rissim.control.cells.load_model import CellConstants, LoadModel
from rissim.control.cells.network_state import NetworkState
from rissim.control.cells.service_margin import ServiceMargin
from rissim.control.coordination import ab
from rissim.control.expected_interference import with_interference
from rissim.control.interface import Observation
from rissim.control.surfaces.outage_audit import TOLERATED_MISS
from rissim.control.timing import Timing
from rissim.model.arrays import Array, frozen
from rissim.model.records import with_fields
from rissim.scenario import Scenario


class Turn(NamedTuple):
    """A cell sends in the slots whose number is `first`, modulo `reuse`."""

    reuse: int = 1
    first: int = 0

    def slots_until(self, slot: int) -> int:
        return (self.first - slot) % self.reuse


class ReusePlanner:
    """Once a rate window, it picks the least reuse factor that is forecast to serve most users.

    A margin hurts most where interference limits the SINR. So as poor service raises the margin,
    the forecast turns to a higher factor, if any would help.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._cells = CellConstants(scenario)
        timing = Timing.of(scenario)
        self._period_s = timing.delay_budget * timing.slot_s
        # Four colours suffice for any map. A window must hold two of a cell's slots, for a retry.
        self._factors = range(1, min(timing.delay_budget // 2, scenario.cell_count, 4) + 1)
        self._margin = ServiceMargin()
        self._due_s = 0.0
        self.turns = [Turn()] * scenario.cell_count

    def update(self, state: NetworkState) -> None:
        if len(self._factors) < 2 or state.time_s < self._due_s - 1e-9:
            return
        self._due_s = state.time_s + self._period_s
        miss = self._margin.measured_miss(state)
        if miss is None or not state.user_ids:
            return
        is_failing = miss > TOLERATED_MISS
        if not is_failing and self.turns[0].reuse == 1:
            return
        self._margin.adjust(is_failing)
        colourings = [_coloured(state, factor) for factor in self._factors]
        unserved = [
            LoadModel(self._cells, state, factor, colours)
            .forecast(state.on, self._margin.margin_db + ab("MG", 0))
            .unserved
            for factor, colours in zip(self._factors, colourings, strict=True)
        ]
        best = int(np.argmin(unserved))
        if ab("FIX", 0):
            best = int(ab("FIX", 0)) - 1
        if ab("V", 0):
            print(state.time_s, miss, self._margin.margin_db, unserved)
        self.turns = [Turn(self._factors[best], int(colour)) for colour in colourings[best]]


def _coloured(state: NetworkState, colour_count: int) -> Array:
    """(C,): each cell, the most disturbed first, takes the colour in which it conflicts least."""
    is_own = state.cell[:, None] == np.arange(len(state.on))
    relative_gains = state.gains / (state.gains[is_own][:, None] + 1e-300)
    has_users = is_own.any(axis=0)
    conflicts = is_own.T @ (relative_gains * ~is_own * has_users)
    conflicts += conflicts.T
    colours = np.full(len(state.on), -1)
    for cell in np.argsort(-conflicts.sum(axis=1), kind="stable"):
        is_coloured = colours >= 0
        totals = np.bincount(colours[is_coloured], conflicts[cell, is_coloured], colour_count)
        colours[cell] = totals.argmin()
    return colours


class OwnSlots:
    """Shows a cell that takes turns its slots as if there were no others."""

    def __init__(self) -> None:
        self._heard_w: dict[str, float] = {}

    def view(self, observation: Observation, turn: Turn, is_whitened: bool) -> Observation:
        """Call it in every slot. It plans on the interference of the cell's last own slot."""
        users = observation.user_ids
        if turn.slots_until(observation.slot - 1) == 0:
            self._heard_w = dict(zip(users, observation.interference_w.tolist(), strict=True))
        expected_w = np.array([self._heard_w.get(user, 0.0) for user in users])
        observation = with_interference(observation, expected_w, is_whitened)
        horizon = observation.due_bits.shape[1]
        own_slots = max(horizon // turn.reuse, 1)
        # What is due before the next own slot must be sent in this one.
        ends = np.r_[turn.reuse * np.arange(1, own_slots) - 1, horizon - 1]
        min_rate_bps = frozen(observation.problem.min_rate_bps * horizon / own_slots)
        problem = with_fields(observation.problem, min_rate_bps=min_rate_bps)
        return replace(observation, problem=problem, due_bits=observation.due_bits[:, ends])
