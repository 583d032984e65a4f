"""`by-load`, the policy that switches off cells that are not needed. See docs/network.md."""

from typing import Any

import numpy as np

from rissim.control.cells.load_model import CellConstants, LoadModel
from rissim.control.cells.network_state import NetworkState
from rissim.control.interface import Context
from rissim.control.parameters import Parameters, tunable
from rissim.model.arrays import Array
from rissim.scenario.sections import key

# The forecast leaves out multi-user diversity, so it overstates the power needed by 3 to 6 dB.
_FIRST_MARGIN_DB = -3.0
_MARGIN_RANGE_DB = (-9.0, 20.0)
_UP_DB = 3.0
_DOWN_DB = 1.5
_CAUTIOUS_DOWN_DB = 0.1


class ByLoadParameters(Parameters):
    period_s: float = key(1.0, "How often cells are switched off.", gt=0)
    max_miss: float = key(0.01, "The share of bits dropped, or of outage, to accept.", ge=0, le=1)
    hysteresis_db: float = key(
        2.0,
        "A cell goes off only if the others could serve its users with this much less SINR.",
        ge=0,
        le=60,
    )
    least_saving: float = key(
        0.01,
        "What a change must save, as a share of the power of the cells that it switches.",
        ge=0,
        le=1,
    )


class ByLoad:
    """Keeps the set of cells that is forecast to draw least, and to serve as many users as all."""

    @tunable(ByLoadParameters)
    def __init__(self, **parameters: Any) -> None:
        self._tuning = ByLoadParameters.among(parameters, "network.options")

    def reset(self, context: Context) -> None:
        assert context.scenario is not None
        self._cells = CellConstants(context.scenario)
        self._wake_s = context.scenario.network.wake_s
        self._due_s = 0.0
        self._totals = (0.0, 0.0)
        self._checked: tuple[float, tuple[str, ...]] = -np.inf, ()
        self._margin_db = _FIRST_MARGIN_DB
        self._down_db = _DOWN_DB

    def cells_on(self, state: NetworkState) -> Array:
        tuning = self._tuning
        is_due = state.time_s >= self._due_s - 1e-9
        checked_s, users = self._checked
        is_soon = state.time_s < checked_s + tuning.period_s / 10
        if not is_due and (is_soon or set(state.user_ids) <= set(users)):
            return state.on
        self._checked = (state.time_s, state.user_ids)
        model = LoadModel(self._cells, state)
        is_failing = is_due and self._judge(model, state)
        margin_db = self._margin_db - tuning.hysteresis_db * (not is_failing)
        on = self._restored(model, state.on, margin_db)
        if is_due:
            self._due_s = state.time_s + tuning.period_s
            if not is_failing and np.array_equal(on, state.on):
                return self._trimmed(model, on, self._margin_db)
            self._due_s += self._wake_s  # judge again once they are up
        return on

    def _judge(self, model: LoadModel, state: NetworkState) -> bool:
        """An outer loop on the forecast's margin. Says whether service has been too poor."""
        (owed, missed) = self._totals
        self._totals = (state.owed, state.missed)
        if state.on.all() or state.owed == owed:
            return False
        hopeless = model.forecast(np.ones_like(state.on), self._margin_db).unserved
        allowed = self._tuning.max_miss + hopeless / max(len(state.user_ids), 1)
        if is_failing := state.missed - missed > allowed * (state.owed - owed):
            self._down_db = _CAUTIOUS_DOWN_DB
        moved_db = self._margin_db + (_UP_DB if is_failing else -self._down_db)
        self._margin_db = float(np.clip(moved_db, *_MARGIN_RANGE_DB))
        return is_failing

    def _restored(self, model: LoadModel, on: Array, margin_db: float) -> Array:
        """Switch cells on until as many users are served as with all."""
        fewest = model.forecast(np.ones_like(on), margin_db).unserved
        while not on.all() and model.forecast(on, margin_db).unserved > fewest:
            more = (on | (np.arange(len(on)) == cell) for cell in np.flatnonzero(~on))
            on = min(more, key=lambda cells: model.forecast(cells, margin_db))
        return on

    def _trimmed(self, model: LoadModel, on: Array, margin_db: float) -> Array:
        """Local search: switch off all empty cells, flip one cell, or swap two.

        A swap wakes the new cell now, and drops the old one later.
        """
        start = on
        for _ in range(2 * len(on)):
            better = self._improved(model, on, margin_db)
            if better is on:
                break
            on = better
        return on | start if (on & ~start).any() else on

    def _improved(self, model: LoadModel, on: Array, margin_db: float) -> Array:
        """After the best move of the first kind that saves enough. If none does, `on` itself."""
        may_switch = ~self._cells.stations.always_on
        fewest = model.forecast(np.ones_like(on), margin_db).unserved
        powers_w = model.cell_powers_w(on, margin_db)

        def cost(cells: Array) -> tuple[int, float]:
            unserved, power_w = model.forecast(cells, margin_db)
            dropped_w = powers_w[on & ~cells].sum()
            added_w = model.cell_powers_w(cells, margin_db)[cells & ~on].sum()
            least_saving_w = self._tuning.least_saving * max(dropped_w, added_w)
            return max(unserved, fewest), power_w + least_saving_w

        flips = np.eye(len(on), dtype=bool)
        swaps = [flips[a] | flips[b] for a, b in model.swaps(on)]
        for moves in ([model.empty_cells(on) & may_switch], flips[may_switch], swaps):
            best = min((on ^ move for move in moves if (on ^ move).any()), key=cost, default=on)
            if cost(best) < cost(on):
                return best
        return on
