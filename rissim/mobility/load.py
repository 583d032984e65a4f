"""The load profile: a periodic, piecewise-constant user arrival rate."""

import logging
import warnings
from bisect import bisect_right
from dataclasses import dataclass
from pathlib import Path

from rissim.errors import ScenarioWarning
from rissim.io.load_series import Series, read_series
from rissim.io.tables.times import TimeOptions
from rissim.scenario import Scenario

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadProfile:
    starts_s: list[float]
    rates_hz: list[float]
    period_s: float

    @classmethod
    def of(cls, scenario: Scenario) -> "LoadProfile":
        load = scenario.load
        rate_hz = scenario.users.arrival_rate_hz
        if load.file:
            path = Path(load.file)
            series = read_load_file(scenario)
            _log.info("Read %s: %s.", path.name, series.account, extra={"file": path})
            for message in series.diagnostics:
                warnings.warn(f"{path.name}: {message}", ScenarioWarning, stacklevel=2)
            return cls(series.starts_s, series.rates_hz, series.length_s)
        factors = load.profile or (1.0,)
        starts_s = [load.period_s * step / len(factors) for step in range(len(factors))]
        return cls(starts_s, [rate_hz * factor for factor in factors], load.period_s)

    def rate_hz(self, time_s: float) -> float:
        # Before the first entry the index is -1: the last value holds over midnight.
        return self.rates_hz[bisect_right(self.starts_s, time_s % self.period_s) - 1]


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
    )
