"""What one user is worth to the static score, as a table over its SNR for each watt sent."""

import numpy as np

from rissim.compiler import kernel
from rissim.control.cells.load_model import idle_power_w
from rissim.engine.links import open_links
from rissim.model.arrays import Array
from rissim.model.units import dbm_to_w, from_db
from rissim.scenario import Scenario
from rissim.scenario.sections import BaseStation
from rissim.scenario.station_power import StationPower
from rissim.scenario.stations import Stations

_LEAST_DB, _STEP_DB, _STEPS = -60.0, 0.25, 880  # the table's SNRs, at the user's full power
_SNRS = from_db(_LEAST_DB + _STEP_DB * np.arange(_STEPS))
_POWERS = from_db(np.linspace(-70, 0, 281))  # as shares of the user's full power


class _PowerChoices:
    """What a user gets and costs in one kind of cell. The tables are (SNRs, powers)."""

    def __init__(self, scenario: Scenario, bs: BaseStation, users_per_cell: float) -> None:
        band_hz = scenario._downlink_rate_hz
        station = StationPower(bs)
        link = open_links(scenario).planned(scenario).envelope()
        self.users = users = max(users_per_cell, 1.0)
        self.streams = min(round(users), max(3 * bs.antennas // 4, 1), bs._chain_count)
        self.groups = groups = max(users / self.streams, 1.0)  # which share the time equally
        self.budget_w = dbm_to_w(bs.max_power_dbm) / min(self.streams, 2)
        rate_bps = link.rate_bps(_SNRS[:, None] * _POWERS, band_hz) / groups
        owed_bps = demand_bps(scenario)
        duty = np.ones(rate_bps.shape)
        share = scenario.link.downlink_share
        circuit_w = share * station.circuit_w + (1 - share) * station.idle_w
        self.idle_w = circuit_w  # under full buffers it never idles
        if scenario.traffic.has_queues and owed_bps:
            duty = np.minimum(owed_bps / rate_bps, 1.0)
            self.idle_w = idle_power_w(bs, scenario)
        self.rate_bps = duty * rate_bps
        self.radiated_w = duty * self.budget_w * _POWERS / groups
        # While a user is served, the others of its group are taken to need the same power.
        user_w = self.budget_w * _POWERS
        cell_w = np.minimum(self.streams * user_w, station.max_power_w)
        amplifier_w = user_w / cell_w * [station.amplifier_w(one) for one in cell_w.tolist()]
        self.drawn_w = duty * (share * amplifier_w / groups + (circuit_w - self.idle_w) / users)
        self.full_w = self.drawn_w[0, -1]
        shortfall = (1 - self.rate_bps / owed_bps).clip(min=0) if owed_bps else 0.0
        self.penalty_w = shortfall * 2 * self.full_w  # so that serving always pays
        needed_sinr = link.required_sinr(owed_bps * groups, band_hz)
        self.covered = _SNRS**2 / (_SNRS**2 + needed_sinr**2)


class UserWorth:
    """For efficiency, the most over its power of: rate - price x (watts + a penalty on shortfall).

    For coverage, a smooth step at the SNR that the user's demand needs. In each method, `cells`
    gives the cell of each value, and broadcasts against the values.

    Attributes:
        streams: (C,). How many users each cell serves at once.
    """

    def __init__(self, scenario: Scenario, stations: Stations, mean_users: Array, aim: str) -> None:
        """`mean_users` is (C,). Cells with the same hardware are taken to share theirs evenly."""
        self._is_coverage = aim == "coverage"
        hardware = [row.bs.model_copy(update={"height_m": 0.0}) for row in stations.rows]
        kinds = list(dict.fromkeys(hardware))
        self._kind = np.array([kinds.index(bs) for bs in hardware])
        self._choices = [
            _PowerChoices(scenario, bs, mean_users[self._kind == kind].mean())
            for kind, bs in enumerate(kinds)
        ]
        by_cell = [self._choices[kind] for kind in self._kind]
        self.streams = np.array([one.streams for one in by_cell])
        self._users = np.array([one.users for one in by_cell])
        self._groups = np.array([one.groups for one in by_cell])
        self._budget_w = np.array([one.budget_w for one in by_cell])
        self._fixed_w = sum(one.idle_w for one in by_cell) / mean_users.sum()
        self._fixed_w += dbm_to_w(scenario.users.circuit_power_dbm)
        full_w = np.average([one.full_w for one in by_cell], weights=mean_users)
        self._set_price(scenario._downlink_rate_hz / (self._fixed_w + full_w))

    def of(self, snr_per_w: Array, cells: Array) -> Array:
        return self._look_up(self._worth, snr_per_w, cells)

    def cost(self, surface_w: Array, cells: Array) -> Array:
        """Of a surface that is on while one group is served."""
        return surface_w * self._price_bpj / self._groups[cells] * (not self._is_coverage)

    def radiated_w(self, snr_per_w: Array, cells: Array) -> Array:
        """(C,): by each cell, if its users are like these users of cells of its kind."""
        each_w = self._at_best([one.radiated_w for one in self._choices], snr_per_w, cells)
        kinds = len(self._choices)
        counts = np.bincount(self._kind[cells], minlength=kinds)
        means_w = np.bincount(self._kind[cells], each_w, kinds) / counts.clip(min=1)
        return self._users * means_w[self._kind]

    def reprice(self, snr_per_w: Array, cells: Array, surfaces_w: Array) -> None:
        """`surfaces_w` is (C,): what each cell's surfaces draw, summed over its sampled groups."""
        rates_bps = self._at_best([one.rate_bps for one in self._choices], snr_per_w, cells)
        drawn_w = self._at_best([one.drawn_w for one in self._choices], snr_per_w, cells)
        surface_w_per_user = (surfaces_w / self._groups).sum() / len(cells)
        self._set_price(rates_bps.mean() / (self._fixed_w + drawn_w.mean() + surface_w_per_user))

    def _set_price(self, price_bpj: float) -> None:
        self._price_bpj = price_bpj
        worth = np.array(
            [one.rate_bps - price_bpj * (one.drawn_w + one.penalty_w) for one in self._choices]
        )
        self._best = worth.argmax(axis=2)
        self._worth = worth.max(axis=2)
        if self._is_coverage:
            self._worth = np.array([one.covered for one in self._choices])

    def _at_best(self, tables: list[Array], snr_per_w: Array, cells: Array) -> Array:
        """Each user's entry in its kind's table, at the power that is worth most."""
        columns = [
            table[np.arange(_STEPS), best] for table, best in zip(tables, self._best, strict=True)
        ]
        return self._look_up(np.array(columns), snr_per_w, cells)

    def _look_up(self, columns: Array, snr_per_w: Array, cells: Array) -> Array:
        """Interpolate in `columns`, which are (kinds, SNRs). `cells` is along the first axis."""
        cells = cells.ravel()
        snrs = snr_per_w.reshape(len(cells), -1 if len(cells) else 0) * self._budget_w[cells, None]
        found = _interpolated(columns, np.log10(snrs + 1e-30), self._kind[cells])
        return found.reshape(snr_per_w.shape)


@kernel
def _interpolated(columns: Array, log_snrs: Array, kinds: Array) -> Array:
    """As numpy, this took half of a search's time."""
    found = np.empty(log_snrs.shape)
    for row, kind in enumerate(kinds):
        for at in range(log_snrs.shape[1]):
            steps = min(max((10 * log_snrs[row, at] - _LEAST_DB) / _STEP_DB, 0.0), _STEPS - 1.001)
            below = int(steps)
            low = columns[kind, below]
            found[row, at] = low + (steps - below) * (columns[kind, below + 1] - low)
    return found


def demand_bps(scenario: Scenario) -> float:
    traffic = scenario.traffic
    return traffic.rate_bps if traffic.has_queues else scenario.users.min_rate_bps
