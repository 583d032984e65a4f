"""Cells that crowd each other take turns. See docs/adaptive.md."""

import math
from typing import NamedTuple

import numpy as np

from rissim.control.cells.load_model import CellConstants, LoadModel
from rissim.control.cells.network_state import NetworkState
from rissim.control.expected_interference import with_interference
from rissim.control.interface import Observation
from rissim.control.moving_average import MEMORY_S, MovingAverage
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
    """Chooses between sending in every slot and taking turns, by the service measured under each.

    Turns are tried only if service is poor, and interference costs more than the amplifiers do.
    """

    def __init__(self, scenario: Scenario, miss_penalty: float) -> None:
        self._cells = CellConstants(scenario)
        timing = Timing.of(scenario)
        self._period_s = timing.delay_budget * timing.slot_s
        # Four colours suffice for any map. A window must hold two of a cell's slots, for a retry.
        self._most_reuse = min(timing.delay_budget // 2, scenario.cell_count, 4)
        self._tolerated_miss = max(TOLERATED_MISS, 1 / (1 + miss_penalty))
        self._misses = {False: MovingAverage(MEMORY_S), True: MovingAverage(MEMORY_S)}  # by mode
        # What was measured in the other mode is forgotten as the users change, or move.
        self._kept = math.exp(-self._period_s / min(scenario.users.mean_stay_s, 10 * MEMORY_S))
        self._totals = (0.0, 0.0)
        self._due_s = self._period_s
        # Whether the last period began with the present turns in its window.
        self._is_settled = False
        self.turns = [Turn()] * scenario.cell_count

    def update(self, state: NetworkState, own_shares: Array) -> None:
        if self._most_reuse < 2 or state.time_s < self._due_s - 1e-9:
            return
        self._due_s = state.time_s + self._period_s
        owed, missed = np.subtract((state.owed, state.missed), self._totals)
        self._totals = state.owed, state.missed
        was_settled = self._is_settled
        self._is_settled = True
        if not (was_settled and owed and state.user_ids):
            return
        takes_turns = self.turns[0].reuse > 1
        self._misses[takes_turns].add(state.time_s, missed, owed)
        self._misses[not takes_turns].total *= self._kept
        if self._misses[False].weight <= owed and not takes_turns:
            return  # one bad window is too little to go by
        without, with_turns = self._misses[False].mean, self._misses[True].mean
        turns = [Turn()] * len(self.turns)
        is_crowded = takes_turns or own_shares[state.cell].mean() < 0.5
        if is_crowded and without > max(self._tolerated_miss, with_turns):
            turns = self._widest_turns(state)
        self._is_settled = turns == self.turns
        self.turns = turns

    def _widest_turns(self, state: NetworkState) -> list[Turn]:
        """With the highest reuse factor, of those that are forecast to serve the most users."""
        colourings = {reuse: _coloured(state, reuse) for reuse in range(self._most_reuse, 0, -1)}

        def unserved(reuse: int) -> int:
            model = LoadModel(self._cells, state, reuse, colourings[reuse])
            return model.forecast(state.on, 0.0).unserved

        reuse = min(colourings, key=unserved)
        colours = colourings[reuse]
        present = np.array([turn.first for turn in self.turns])
        is_same_split = ((colours[:, None] == colours) == (present[:, None] == present)).all()
        if is_same_split and reuse == self.turns[0].reuse:
            return self.turns
        return [Turn(reuse, int(colour)) for colour in colours]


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
        return with_fields(observation, problem=problem, due_bits=observation.due_bits[:, ends])
