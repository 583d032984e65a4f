"""`by-load`, the policy that switches off cells that are not needed. See docs/network.md."""

from typing import Any

import numpy as np

from rissim.control.cells.load_model import CellConstants, LoadModel
from rissim.control.cells.network_state import NetworkState
from rissim.control.cells.service_margin import ServiceMargin
from rissim.control.interface import Context
from rissim.control.parameters import Parameters, tunable
from rissim.control.slow_switch import SlowSwitch
from rissim.model.arrays import Array
from rissim.scenario.sections import key


class ByLoadParameters(Parameters):
    period_s: float = key(1.0, "How often cells are switched off.", gt=0)
    max_miss: float = key(0.01, "The share of bits dropped, or of outage, to accept.", ge=0, le=1)
    hysteresis_db: float = key(
        2.0,
        "A cell goes off only if the others could serve its users with this much less SINR.",
        ge=0,
        le=60,
    )
    headroom_db: float = key(
        0.0, "Plan for this much more SINR than the users' mean rates need.", ge=0, le=60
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
        self._slot_s = context.scenario.time.slot_s
        self._due_s = 0.0
        self._checked: tuple[float, tuple[str, ...]] = -np.inf, ()
        self._margin = ServiceMargin()
        self._switch = SlowSwitch(self._tuning.period_s)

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
                on = self._trimmed(model, state)
                if (on & ~state.on).any():  # drop the cells that they replace, once they are up
                    self._due_s = state.time_s + self._wake_s + self._slot_s
                return on
            self._due_s += self._wake_s  # judge again once they are up
        return on

    @property
    def _margin_db(self) -> float:
        return self._margin.margin_db + self._tuning.headroom_db

    def _judge(self, model: LoadModel, state: NetworkState) -> bool:
        """An outer loop on the forecast's margin. Says whether service has been too poor."""
        miss = self._margin.measured_miss(state)
        if state.on.all() or miss is None:
            return False
        hopeless = model.forecast(np.ones_like(state.on), self._margin_db).unserved
        is_failing = miss > self._tuning.max_miss + hopeless / max(len(state.user_ids), 1)
        self._margin.adjust(is_failing)
        return is_failing

    def _restored(self, model: LoadModel, on: Array, margin_db: float) -> Array:
        """Switch cells on until as many users are served as with all."""
        fewest = model.forecast(np.ones_like(on), margin_db).unserved
        while not on.all() and model.forecast(on, margin_db).unserved > fewest:
            more = (on | (np.arange(len(on)) == cell) for cell in np.flatnonzero(~on))
            on = min(more, key=lambda cells: model.forecast(cells, margin_db))
        return on

    def _trimmed(self, model: LoadModel, state: NetworkState) -> Array:
        """The set that draws least, if the cells that it must wake repay their start."""
        margin_db = self._margin_db
        on = state.on
        fewer = self._searched(model, on, may_wake=False)
        best = self._searched(model, fewer, may_wake=True)
        if not (woken := best & ~on).any():
            self._switch.gained_for_s("wake", 0.0, state.time_s)
            return best
        now, then = (model.forecast(cells, margin_db) for cells in (fewer, best))
        # While a woken cell starts up, the cells that it replaces are still on.
        cost_j = self._cells.circuit_w[woken].sum() * self._wake_s
        repays = self._switch.repays("wake", now.power_w - then.power_w, cost_j, state.time_s)
        return fewer | best if repays or then.unserved < now.unserved else fewer

    def _searched(self, model: LoadModel, on: Array, may_wake: bool) -> Array:
        """Local search: switch off all empty cells, flip one cell, or swap two."""
        allowed = np.ones_like(on) if may_wake else on
        for _ in range(2 * len(on)):
            better = self._improved(model, on, allowed)
            if better is on:
                break
            on = better
        return on

    def _improved(self, model: LoadModel, on: Array, allowed: Array) -> Array:
        """After the best move of the first kind that saves enough. If none does, `on` itself."""
        margin_db = self._margin_db
        may_switch = allowed & ~self._cells.stations.always_on
        fewest = model.forecast(np.ones_like(on), margin_db).unserved
        powers_w = model.cell_powers_w(on, margin_db)

        def cost(cells: Array) -> tuple[int, float]:
            unserved, power_w = model.forecast(cells, margin_db)
            dropped_w = powers_w[on & ~cells].sum()
            added_w = model.cell_powers_w(cells, margin_db)[cells & ~on].sum()
            least_saving_w = self._tuning.least_saving * max(dropped_w, added_w)
            return max(unserved, fewest), power_w + least_saving_w

        flips = np.eye(len(on), dtype=bool)
        swaps = [flips[a] | flips[b] for a, b in model.swaps(on) if allowed[b]]
        for moves in ([model.empty_cells(on) & may_switch], flips[may_switch], swaps):
            best = min((on ^ move for move in moves if (on ^ move).any()), key=cost, default=on)
            if cost(best) < cost(on):
                return best
        return on
