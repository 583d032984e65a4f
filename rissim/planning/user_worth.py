"""What one user is worth to the static score, as a table over its SNR for each watt sent."""

import numpy as np

from rissim.control.cells.load_model import idle_power_w
from rissim.engine.links import open_links
from rissim.model.arrays import Array
from rissim.model.units import dbm_to_w, from_db
from rissim.scenario import Scenario

_LEAST_DB, _STEP_DB, _STEPS = -60.0, 0.25, 880  # the table's SNRs, at the user's full power
_POWERS = from_db(np.linspace(-70, 0, 281))


class UserWorth:
    """For efficiency, the most over its power of: rate - price x watts, less a fine on shortfall.

    For coverage, a smooth step at the SNR that the user's demand needs.
    """

    def __init__(self, scenario: Scenario, mean_users: float, aim: str) -> None:
        bs = scenario.bs
        band_hz = scenario.channel.bandwidth_hz
        link = open_links(scenario).planned(scenario)
        self._crowd = crowd = max(mean_users / scenario.cell_count, 1.0)
        self.streams = min(round(crowd), max(3 * bs.antennas // 4, 1))
        self._turns = turns = max(crowd / self.streams, 1.0)
        self._budget_w = dbm_to_w(bs.max_power_dbm) / min(self.streams, 2)
        snr = from_db(_LEAST_DB + _STEP_DB * np.arange(_STEPS))
        rate_bps = link.envelope().rate_bps(snr[:, None] * _POWERS, band_hz) / turns
        owed_bps = demand_bps(scenario)
        duty = np.ones(rate_bps.shape)
        idle_w = bs.circuit_w
        if scenario.traffic.model == "packets" and owed_bps:
            duty = np.minimum(owed_bps / rate_bps, 1.0)
            idle_w = idle_power_w(scenario)
        self._bps = duty * rate_bps
        self._radiated_w = duty * self._budget_w * _POWERS / turns
        self._watts = self._radiated_w / bs.pa_efficiency + duty * (bs.circuit_w - idle_w) / crowd
        self._fixed_w = idle_w * scenario.cell_count / mean_users
        self._fixed_w += dbm_to_w(scenario.users.circuit_power_dbm)
        shortfall = (1 - self._bps / owed_bps).clip(min=0) if owed_bps else 0.0
        self._fine_w = shortfall * 2 * self._watts[0, -1]  # so that serving always pays
        self._covered = None
        if aim == "coverage":
            needed = link.envelope().required_sinr(owed_bps * turns, band_hz)
            self._covered = snr**2 / (snr**2 + needed**2)
        self._set_price(band_hz / (self._fixed_w + self._watts[0, -1]))

    def of(self, snr_per_w: Array) -> Array:
        return self._look_up(self._worth, snr_per_w)

    def cost(self, surface_w: Array) -> Array:
        """Of a surface that is on during one group's turn."""
        return surface_w * self._price_bpj / self._turns * (self._covered is None)

    def radiated_w(self, snr_per_w: Array) -> float:
        """By a cell whose users are like these."""
        return self._crowd * self._mean(self._radiated_w, snr_per_w)

    def reprice(self, snr_per_w: Array, surfaces_w: float) -> None:
        """`surfaces_w` is what the surfaces draw in a turn, for each user."""
        watts = self._fixed_w + self._mean(self._watts, snr_per_w) + surfaces_w / self._turns
        self._set_price(self._mean(self._bps, snr_per_w) / watts)

    def _set_price(self, price_bpj: float) -> None:
        worth = self._bps - price_bpj * (self._watts + self._fine_w)
        self._price_bpj = price_bpj
        self._best = worth.argmax(axis=1)
        self._worth = worth.max(axis=1) if self._covered is None else self._covered

    def _mean(self, table: Array, snr_per_w: Array) -> float:
        return float(self._look_up(table[np.arange(_STEPS), self._best], snr_per_w).mean())

    def _look_up(self, column: Array, snr_per_w: Array) -> Array:
        at = (10 * np.log10(snr_per_w * self._budget_w + 1e-30) - _LEAST_DB) / _STEP_DB
        rows = (at := at.clip(0, _STEPS - 1.001)).astype(int)
        return column[rows] + (at - rows) * np.diff(column)[rows]


def demand_bps(scenario: Scenario) -> float:
    traffic = scenario.traffic
    return traffic.rate_bps if traffic.model == "packets" else scenario.users.min_rate_bps
