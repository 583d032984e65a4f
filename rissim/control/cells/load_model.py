"""A forecast of the power and the service that a set of cells would give, from mean gains."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from rissim.control.cells.network_state import NetworkState
from rissim.model.arrays import Array, marked
from rissim.model.clock import slots_spanning
from rissim.model.link_budget import beamforming_gain, nulling_loss
from rissim.model.units import dbm_to_w, from_db
from rissim.scenario import Scenario
from rissim.scenario.sections import BaseStation
from rissim.scenario.sites import station_table
from rissim.scenario.sleep_timing import SsbSchedule, is_muting, transition_slots
from rissim.scenario.station_power import StationPower

# Limits on the work of one forecast; both are assumptions.
_MOST_ROUNDS = 40  # of the fixed-point iteration for the cells' loads
_MOST_SWAPS = 24  # that are tried, among the pairs of cells that overlap most


class Forecast(NamedTuple):
    unserved: int
    power_w: float


class CellConstants:
    """What a forecast needs to know of each cell's hardware. The arrays are (C,)."""

    def __init__(self, scenario: Scenario) -> None:
        self.stations = station_table(scenario)
        hardware = [row.bs for row in self.stations.rows]
        powers = [StationPower(bs) for bs in hardware]
        self.circuit_w = np.array([one.circuit_w for one in powers])
        self.silent_w = np.array([one.idle_w for one in powers])
        self.pa_efficiency = np.array([one.pa_efficiency for one in powers])
        self.ssb_amplifier_w = np.array([_ssb_amplifier_w(bs) for bs in hardware])
        self.idle_w = np.array([idle_power_w(bs, scenario) for bs in hardware])
        self._curved = {cell: one for cell, one in enumerate(powers) if not one.is_linear}
        self.downlink_share = scenario.link.downlink_share
        self.full_w = self.sending_w(self.stations.max_power_w)
        self.bandwidth_hz = scenario._downlink_rate_hz
        self.noise_w = dbm_to_w(scenario.channel.noise_dbm)

    def sending_w(self, radiated_w: Array) -> Array:
        """The mean over a TDD frame, if each cell radiates this in all of its downlink."""
        amplifiers_w = radiated_w / self.pa_efficiency
        for cell, station in self._curved.items():
            amplifiers_w[cell] = station.amplifier_w(radiated_w[cell])
        share = self.downlink_share
        return share * (self.circuit_w + amplifiers_w) + (1 - share) * self.silent_w


class LoadModel:
    """Each user joins its strongest cell. The powers that meet their demands are coupled through
    interference, and found by Yates's iteration.

    With a time `reuse` above 1, each cell sends in one of that many slots, which `colours` gives.
    """

    def __init__(
        self,
        cells: CellConstants,
        state: NetworkState,
        reuse: int = 1,
        colours: Array | None = None,
    ) -> None:
        state = replace(state, demand_bps=reuse * state.demand_bps)
        colours = np.zeros(len(state.on)) if colours is None else colours
        # (C, C): whether two different cells send in the same slots.
        self._collide = (colours[:, None] == colours) & ~np.eye(len(colours), dtype=bool)
        self._cells = cells
        self._stations = cells.stations
        self._state = state
        self._link = state.link.envelope()
        # By user and cell: the best surface, and what it adds.
        self._surface = np.zeros(state.gains.shape, int)
        self._added = np.zeros(state.gains.shape)
        for cell in set(state.surface_cells.tolist()):
            own = np.flatnonzero(state.surface_cells == cell)
            self._surface[:, cell] = own[state.surface_gains[:, own].argmax(axis=1)]
            self._added[:, cell] = state.surface_gains[:, own].max(axis=1)
        self._surface_w = np.r_[state.surface_power_w, 0.0]
        self._strengths = (state.gains + self._added) * self._stations.selection_weights
        array_sizes, size_of_cell = np.unique(self._stations.antennas, return_inverse=True)
        self._streams = np.array([self._best_streams(size) for size in array_sizes])[size_of_cell]
        self._cached = cache(self._forecast)

    def forecast(self, on: Array, margin_db: float) -> Forecast:
        return self._cached(on.tobytes(), margin_db)[0]

    def cell_powers_w(self, on: Array, margin_db: float) -> Array:
        """(C,): what each station draws in that forecast."""
        return self._cached(on.tobytes(), margin_db)[1]

    def empty_cells(self, on: Array) -> Array:
        """(C,): those that are on, and are no user's strongest."""
        return on & ~marked(self._serving(on), len(on))

    def swaps(self, on: Array) -> list[tuple[int, int]]:
        """Pairs of a cell that may go off and one that is off, by how far they share users."""
        strengths = self._strengths
        shares = np.sqrt(strengths / (strengths.max(axis=1, keepdims=True) + 1e-300))
        may_go_off = on & ~self._stations.always_on
        overlap = np.where(may_go_off[:, None] & ~on, shares.T @ shares, -1.0)
        best = np.argsort(-overlap, axis=None)[:_MOST_SWAPS]
        return [divmod(int(at), len(on)) for at in best if overlap.flat[at] >= 0]

    def _serving(self, on: Array) -> Array:
        return np.where(on, self._strengths, -1.0).argmax(axis=1)

    def _best_streams(self, antennas: int) -> Array:
        """By the number of users in a cell: how many to serve at once, for the least power."""
        demand_bps = self._state.demand_bps
        band_hz = self._cells.bandwidth_hz
        user_counts = np.arange(len(demand_bps) + 1)[:, None]
        streams = np.arange(1, antennas + 1)
        scheduled_bps = demand_bps.sum() / max(len(demand_bps), 1) * user_counts / streams
        uncapped = replace(self._link, max_bits_per_symbol=np.inf)
        sinr = uncapped.required_sinr(scheduled_bps, band_hz)
        too_fast = scheduled_bps > self._link.max_bits_per_symbol * band_hz
        power = sinr * streams * nulling_loss(antennas, streams) * np.where(too_fast, 1e9, 1)
        return np.where(streams <= user_counts, power, np.inf).argmin(axis=1) + 1

    def _forecast(self, on_bytes: bytes, margin_db: float) -> tuple[Forecast, Array]:
        on = np.frombuffer(on_bytes, bool)
        state = self._state
        cells = self._cells
        stations = self._stations
        band_hz = cells.bandwidth_hz
        # The arrays from here to the loop have a row for each user.
        cell = self._serving(on)
        rows = np.arange(len(cell))
        budget_w = stations.max_power_w[cell]
        cell_users = np.bincount(cell, minlength=len(on))[cell]
        streams = np.minimum(self._streams[cell, cell_users], stations.chains[cell])
        time_share = streams / cell_users
        scheduled_bps = state.demand_bps * cell_users / streams
        direct = state.gains[rows, cell] + 1e-300
        added = self._added[rows, cell]
        array_gain = beamforming_gain(stations.antennas[cell], streams) / from_db(margin_db)
        needs = time_share * self._link.required_sinr(scheduled_bps, band_hz) / array_gain
        within_cap = scheduled_bps <= self._link.max_bits_per_symbol * band_hz
        others = state.gains * self._collide[cell]
        surface = self._surface[rows, cell]
        worth_a_surface_w = np.minimum(
            self._surface_w[surface] * cells.pa_efficiency[cell], budget_w / cell_users
        )
        sent_w = np.zeros(len(on))
        for _ in range(_MOST_ROUNDS):
            floor_w = cells.noise_w + others @ sent_w
            bare_w = needs * floor_w / direct
            helped_w = needs * floor_w / (direct + added)
            pays = bare_w - helped_w > worth_a_surface_w
            user_w = np.minimum(np.where(pays, helped_w, bare_w), 2 * budget_w)
            served = within_cap & _within_budget(user_w, cell, budget_w)
            before_w = sent_w
            sent_w = np.bincount(cell, user_w * served, len(on)).astype(float)
            if (abs(sent_w - before_w) <= 0.01 * sent_w).all():
                break
        # A station that can sleep may instead send in bursts at full power.
        sinr = budget_w / streams * array_gain * (direct + added * pays) / floor_w
        shares = served * state.demand_bps / streams / (self._link.rate_bps(sinr, band_hz) + 1e-9)
        duty = np.bincount(cell, shares, len(on)).clip(max=1)
        bursts_w = duty * cells.full_w + (1 - duty) * cells.idle_w
        awake_w = cells.sending_w(sent_w) + cells.ssb_amplifier_w
        cells_w = np.where(on, np.minimum(awake_w, bursts_w), stations.off_power_w)
        power_w = cells_w.sum() + self._surface_w[np.unique(surface[pays & served])].sum()
        return Forecast(int(np.count_nonzero(~served)), float(power_w)), cells_w


def _within_budget(user_w: Array, cell: Array, budget_w: Array) -> Array:
    """(K,): each cell admits its users, the cheapest first, until its power is spent."""
    order = np.lexsort((user_w, cell))
    totals_w = user_w[order].cumsum()
    earlier_cells_w = (totals_w - user_w[order])[cell[order].searchsorted(cell[order])]
    fits = np.empty(len(cell), bool)
    fits[order] = totals_w - earlier_cells_w <= budget_w[order]
    return fits


def idle_power_w(bs: BaseStation, scenario: Scenario) -> float:
    """An empty cell with its SSBs, in the best sleep state that they and a deadline allow."""
    slot_s = scenario.time.slot_s
    station = StationPower(bs)
    silent_w = station.idle_w
    cycle_s = min(bs.ssb_period_s or np.inf, scenario.traffic.max_delay_s)
    most_slots = min(SsbSchedule(bs, slot_s).longest_gap, cycle_s / slot_s)
    # No sleep state lasts through a slot that holds part of an SSB.
    awake_share = _ssb_share(bs, slots_spanning(bs.ssb_duration_s, slot_s) * slot_s)
    choices_w = [silent_w]
    for state in bs.sleep_states:
        enter_slots, wake_slots = transition_slots(state, slot_s)
        if is_muting(state, bs):
            ssb_share = _ssb_share(bs, bs.ssb_duration_s)
            choices_w.append(ssb_share * silent_w + (1 - ssb_share) * state.power_w)
        elif max(enter_slots, 1) + wake_slots <= most_slots:
            mean_w = awake_share * silent_w + (1 - awake_share) * state.power_w
            choices_w.append(mean_w + state.wake_j / cycle_s)
    ssb_circuits_w = _ssb_share(bs, bs.ssb_duration_s) * (station.circuit_w - silent_w)
    return min(choices_w) + ssb_circuits_w + _ssb_amplifier_w(bs)


def _ssb_amplifier_w(bs: BaseStation) -> float:
    """The mean power that the amplifier draws for SSBs."""
    radiated_w = bs.ssb_power_fraction * dbm_to_w(bs.max_power_dbm)
    return _ssb_share(bs, bs.ssb_duration_s) * StationPower(bs).amplifier_w(radiated_w)


def _ssb_share(bs: BaseStation, length_s: float) -> float:
    return min(length_s / bs.ssb_period_s, 1.0) if bs.ssb_period_s else 0.0
