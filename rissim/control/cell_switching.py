"""Which cells are on: the contract of a policy, and `by-load`. docs/network.md has the method."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rissim.control.interface import Context
from rissim.control.parameters import Parameters, tunable
from rissim.control.rate_prediction import nulling_loss
from rissim.model.arrays import Array
from rissim.model.link import Link
from rissim.model.units import dbm_to_w, from_db
from rissim.scenario import Scenario
from rissim.scenario.sections import key

_ROUNDS, _MOST_SWAPS = 8, 24


@dataclass(frozen=True, eq=False)
class NetworkState:
    """What a policy's `cells_on` is given, for K users, C cells and R surfaces.

    Attributes:
        time_s: The start of the slot.
        on: (C,). The cells that are on, or starting up.
        user_ids: (K,).
        positions_m: (K, 2).
        cell: (K,). The cell that serves each user.
        demand_bps: (K,). Its mean offered traffic; with a full buffer, its minimum rate.
        gains: (K, C). The mean gain from one antenna of each cell.
        surface_gains: (K, R). What each surface adds to that of its own cell, if aligned.
        surface_cells: (R,). The cell of each surface.
        surface_power_w: (R,). What switching it on adds.
        link: Gives `rate_bps(sinr, bandwidth_hz)` and `required_sinr(rate_bps, bandwidth_hz)`.
    """

    time_s: float
    on: Array
    user_ids: tuple[str, ...]
    positions_m: Array
    cell: Array
    demand_bps: Array
    gains: Array
    surface_gains: Array
    surface_cells: Array
    surface_power_w: Array
    link: Link


class ByLoadParameters(Parameters):
    period_s: float = key(1.0, "How often cells are switched off.", gt=0)
    reserve_db: float = key(3.0, "The fade margin of the predicted powers.", ge=0, le=60)
    hysteresis_db: float = key(2.0, "More margin that a switch-off must leave.", ge=0, le=60)
    least_saving: float = key(0.01, "The share of the power that a change must save.", ge=0, le=1)


class _Forecast(NamedTuple):
    unserved: int
    power_w: float


class ByLoad:
    """Keeps the set of cells that is predicted to draw least, and to serve as many users as all."""

    @tunable(ByLoadParameters)
    def __init__(self, **parameters: Any) -> None:
        self._tuning = ByLoadParameters.among(parameters, "network.options")

    def reset(self, context: Context) -> None:
        assert context.scenario is not None
        self._scenario, self._due_s = context.scenario, 0.0
        self._checked: tuple[float, tuple[str, ...]] = -np.inf, ()

    def cells_on(self, state: NetworkState) -> Array:
        tuning, is_due = self._tuning, state.time_s >= self._due_s
        checked_s, users = self._checked
        has_newcomers = not set(state.user_ids) <= set(users)
        if not (is_due or (has_newcomers and state.time_s >= checked_s + tuning.period_s / 10)):
            return state.on
        self._checked, model = (state.time_s, state.user_ids), LoadModel(self._scenario, state)
        on = self._restored(model, state.on, tuning.reserve_db)
        if is_due:
            self._due_s = state.time_s + tuning.period_s
            if np.array_equal(on, state.on):
                on = self._trimmed(model, on, tuning.reserve_db + tuning.hysteresis_db)
        return on

    def _restored(self, model: "LoadModel", on: Array, margin_db: float) -> Array:
        """Switch cells on until as many users are served as with all."""
        fewest = model.forecast(np.ones_like(on), margin_db).unserved
        while not on.all() and model.forecast(on, margin_db).unserved > fewest:
            more = (on | (np.arange(len(on)) == cell) for cell in np.flatnonzero(~on))
            on = min(more, key=lambda cells: model.forecast(cells, margin_db))
        return on

    def _trimmed(self, model: "LoadModel", on: Array, margin_db: float) -> Array:
        """Local search over flips and swaps. A swap wakes the new cell, and drops the old later."""
        start, flips = on, np.eye(len(on), dtype=bool)
        fewest = model.forecast(np.ones_like(on), margin_db).unserved

        def cost(cells: Array) -> tuple[int, float]:
            unserved, power_w = model.forecast(cells, margin_db)
            return max(unserved, fewest), power_w

        goal = 1 - self._tuning.least_saving
        for _ in range(2 * len(on)):
            unserved, power_w = cost(on)
            for moves in (flips, [flips[a] | flips[b] for a, b in model.swaps(on)]):
                best = min((on ^ move for move in moves if (on ^ move).any()), key=cost, default=on)
                if cost(best) < (unserved, goal * power_w):
                    on = best
                    break
            else:
                break
        return on | start if (on & ~start).any() else on


class LoadModel:
    """Each user joins its strongest cell. The powers that meet their demands are coupled through
    interference, and found by Yates's iteration.
    """

    def __init__(self, scenario: Scenario, state: NetworkState) -> None:
        self._scenario, self._state, bs = scenario, state, scenario.bs
        self._link, self._budget_w = state.link.envelope(), dbm_to_w(bs.max_power_dbm)
        self._noise_w = dbm_to_w(scenario.channel.noise_dbm)
        # By user and cell: the best surface, and what it adds.
        self._surface, self._added = np.zeros(state.gains.shape, int), np.zeros(state.gains.shape)
        for cell in set(state.surface_cells.tolist()):
            own = np.flatnonzero(state.surface_cells == cell)
            self._surface[:, cell] = own[state.surface_gains[:, own].argmax(axis=1)]
            self._added[:, cell] = state.surface_gains[:, own].max(axis=1)
        self._surface_w = np.r_[state.surface_power_w, 0.0]
        self._idle_w, self._cached = _idle_w(scenario), cache(self._forecast)

    def forecast(self, on: Array, margin_db: float) -> _Forecast:
        return self._cached(on.tobytes(), margin_db)

    def swaps(self, on: Array) -> list[tuple[int, int]]:
        """Pairs of a cell that is on and one that is off, by how well each hears the same users."""
        gains = self._state.gains + self._added
        shares = np.sqrt(gains / (gains.max(axis=1, keepdims=True) + 1e-300))
        overlap = np.where(on[:, None] & ~on, shares.T @ shares, -1.0)
        best = np.argsort(-overlap, axis=None)[:_MOST_SWAPS]
        return [divmod(int(at), len(on)) for at in best if overlap.flat[at] >= 0]

    def _forecast(self, cells: bytes, margin_db: float) -> _Forecast:
        on, state, bs = np.frombuffer(cells, bool), self._state, self._scenario.bs
        cell = np.where(on, state.gains + self._added, -1.0).argmax(axis=1)
        rows, band_hz = np.arange(len(cell)), self._scenario.channel.bandwidth_hz
        crowd = np.bincount(cell, minlength=len(on))[cell]
        streams = np.minimum(crowd, bs.antennas)
        turns, turn_bps = streams / crowd, state.demand_bps * crowd / streams
        direct, added = state.gains[rows, cell] + 1e-300, self._added[rows, cell]
        array_gain = bs.antennas / nulling_loss(streams, bs.antennas) / from_db(margin_db)
        needs = turns * self._link.required_sinr(turn_bps, band_hz) / array_gain
        within_cap = turn_bps <= self._link.max_bits_per_symbol * band_hz
        others = state.gains * (np.arange(len(on)) != cell[:, None])
        surface, sent_w = self._surface[rows, cell], np.zeros(len(on))
        for _ in range(_ROUNDS):
            floor_w = self._noise_w + others @ sent_w
            bare_w, helped_w = needs * floor_w / direct, needs * floor_w / (direct + added)
            pays = bare_w - helped_w > np.minimum(
                self._surface_w[surface] * bs.pa_efficiency, self._budget_w / crowd
            )
            user_w = np.minimum(np.where(pays, helped_w, bare_w), 2 * self._budget_w)
            order = np.lexsort((user_w, cell))
            totals_w = user_w[order].cumsum()
            before_w = (totals_w - user_w[order])[cell[order].searchsorted(cell[order])]
            served = within_cap.copy()
            served[order] &= totals_w - before_w <= self._budget_w
            sent_w[:] = np.bincount(cell, user_w * served, len(on))
        # A station that can sleep may instead send in bursts at full power.
        sinr = self._budget_w / streams * array_gain * (direct + added * pays) / floor_w
        shares = served * state.demand_bps / streams / (self._link.rate_bps(sinr, band_hz) + 1e-9)
        duty = np.bincount(cell, shares, len(on)).clip(max=1)
        bursts_w = (
            duty * (bs.circuit_w + self._budget_w / bs.pa_efficiency) + (1 - duty) * self._idle_w
        )
        cells_w = np.minimum(bs.circuit_w + sent_w / bs.pa_efficiency, bursts_w)
        power_w = np.where(on, cells_w, self._scenario.network.off_power_w).sum()
        power_w += self._surface_w[np.unique(surface[pays & served])].sum()
        return _Forecast(int(np.count_nonzero(~served)), float(power_w))


def _idle_w(scenario: Scenario) -> float:
    """An empty cell, in the best sleep state that fits between its SSBs and within a deadline."""
    bs, gap_s = scenario.bs, min(scenario.bs.ssb_period_s or np.inf, scenario.traffic.max_delay_s)
    awake_w = bs.circuit_w if bs.sleep_power_w == "never" else bs.sleep_power_w
    fitting = (state for state in bs.sleep_states if state.enter_s + state.wake_s < gap_s)
    return min([awake_w, *(state.power_w + state.wake_j / gap_s for state in fitting)])
