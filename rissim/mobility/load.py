"""The load profile: a periodic, piecewise-constant user arrival rate."""

import logging
import warnings
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rissim.errors import ScenarioWarning
from rissim.io.load_series import Series, read_series
from rissim.io.tables.times import TimeOptions
from rissim.model.arrays import Array
from rissim.scenario import Scenario
from rissim.scenario.sites import station_table

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadProfile:
    starts_s: list[float]
    rates_hz: list[float]
    period_s: float
    cell_rates_hz: Array | None = None  # (steps, cells that have a load), under `load.cell_column`

    @classmethod
    def of(cls, scenario: Scenario) -> "LoadProfile":
        profile = cls._as_given(scenario)
        return profile._steady(*scenario.load.steady) if scenario.load.steady else profile

    @classmethod
    def _as_given(cls, scenario: Scenario) -> "LoadProfile":
        load = scenario.load
        rate_hz = scenario.users.arrival_rate_hz
        if load.file:
            path = Path(load.file)
            series = read_load_file(scenario)
            _log.info("Read %s: %s.", path.name, series.account, extra={"file": path})
            for message in series.diagnostics:
                warnings.warn(f"{path.name}: {message}", ScenarioWarning, stacklevel=2)
            return cls(series.starts_s, series.rates_hz, series.length_s, series.cell_rates_hz)
        factors = load.profile or (1.0,)
        starts_s = [load.period_s * step / len(factors) for step in range(len(factors))]
        return cls(starts_s, [rate_hz * factor for factor in factors], load.period_s)

    @property
    def lengths_s(self) -> Array:
        """Of each step."""
        return np.diff(self.starts_s, append=self.starts_s[0] + self.period_s)

    def _steady(self, low: float, high: float) -> "LoadProfile":
        """The mean between two shares of the load duration curve, which rises from 0 to 1."""
        order = np.argsort(self.rates_hz, kind="stable")
        ends = np.r_[0, self.lengths_s[order].cumsum()] / self.period_s
        weights = np.zeros(len(order))
        weights[order] = np.diff(ends.clip(low, high)) / (high - low)
        by_cell_hz = None if self.cell_rates_hz is None else (weights @ self.cell_rates_hz)[None]
        return LoadProfile([0.0], [float(weights @ self.rates_hz)], self.period_s, by_cell_hz)

    def rate_hz(self, time_s: float) -> float:
        return self.rates_hz[self._step(time_s)]

    def cell_shares(self, time_s: float | None) -> Array:
        """Of the arrivals at this time; with None, or no load then, of the period's."""
        assert self.cell_rates_hz is not None
        if time_s is None or not (rates_hz := self.cell_rates_hz[self._step(time_s)]).any():
            rates_hz = self.lengths_s @ self.cell_rates_hz + 1e-300
        return rates_hz / rates_hz.sum()

    def _step(self, time_s: float) -> int:
        # Before the first entry the index is -1: the last value holds over midnight.
        return bisect_right(self.starts_s, time_s % self.period_s) - 1


def read_load_file(scenario: Scenario) -> Series:
    load = scenario.load
    return read_series(
        Path(load.file),
        TimeOptions("load", load.time_format, load.time_zone),
        time_column=load.time_column,
        value_column=load.column,
        time_marks=load.time_marks,
        missing_values=load.missing_values,
        repeated_times=load.repeated_times,
        period_s=load.period_s,
        peak=load.peak,
        base_rate_hz=scenario.users.arrival_rate_hz,
        where=load.where,
        cell_column=load.cell_column,
        cell_names=[row.name for row in station_table(scenario).rows if row.has_load],
    )
