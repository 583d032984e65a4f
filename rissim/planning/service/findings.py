"""What a ranking found, as tables of numbers."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rissim.planning.service.options import PRICE, Option
from rissim.planning.service.target import Target
from rissim.planning.service.tuning import Tuned
from rissim.planning.service.years import Year
from rissim.results.confidence import Estimate, Interval, clipped, weighted_sum
from rissim.results.study_statistics import ceiling, label

SAVING_COLUMNS = ("saving_kwh", "saving_low_kwh", "saving_high_kwh")


@dataclass(frozen=True)
class Findings:
    """The first of the `options` is the baseline."""

    target: Target
    options: dict[str, Option]
    tuned: dict[str, Tuned]
    keys: list[str]  # that the user let it tune
    seeds: dict[str, list[int]]  # by stage
    warmup_s: float
    price_per_kwh: float | None

    @property
    def baseline(self) -> str:
        return next(iter(self.options))

    @property
    def years(self) -> dict[str, Year]:
        """By option, from the best to the worst."""
        years = {name: tuned.year for name, tuned in self.tuned.items()}
        return dict(sorted(years.items(), key=lambda item: item[1].order))

    @property
    def tuned_keys(self) -> list[str]:
        has_price = any(
            PRICE in year.settings for one in self.tuned.values() for _, year in one.tried
        )
        return list(dict.fromkeys([*self.keys, *[PRICE] * has_price]))

    def table(self) -> pd.DataFrame:
        baseline = self.tuned[self.baseline].year
        rows = {}
        for name, (year, _) in self.tuned.items():
            saved = saving_kwh(year, baseline).interval()
            row = self._row(year) | dict(zip(SAVING_COLUMNS, saved, strict=True))
            if self.price_per_kwh is not None:
                row["cost_per_year"] = self.price_per_kwh * year.kwh.value
            rows[name] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("option")

    def frontier(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"option": name, "stage": stage} | self._row(year)
            for name, tuned in self.tuned.items()
            for stage, year in tuned.tried
        )

    def _row(self, year: Year) -> dict[str, Any]:
        row: dict[str, Any] = {"reached": year.meets_target}
        row |= _with_bounds("kwh_per_year", year.kwh.interval())
        for limit in self.target:
            service = clipped(year.worst(limit).interval(), 0, ceiling(limit.metric))
            row |= _with_bounds(limit.metric, service)
        row |= {key: label(year.settings.get(key, math.nan)) for key in self.tuned_keys}
        row["surfaces_kwh"] = year.parts_kwh[["energy_ris_j", "energy_switch_j"]].sum()
        row["mean_ris_on"] = year.rates.surfaces_on
        return row


def saving_kwh(year: Year, baseline: Year) -> Estimate:
    """Paired by seed. It is NaN unless both meet the target, as their service then differs."""
    weight = 1.0 if year.meets_target and baseline.meets_target else math.nan
    return weighted_sum((weight, -weight), [baseline.kwh, year.kwh])


def _with_bounds(name: str, interval: Interval) -> dict[str, float]:
    return {name: interval.estimate, f"{name}_low": interval.low, f"{name}_high": interval.high}
