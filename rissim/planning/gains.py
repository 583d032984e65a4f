"""What surfaces gain over a site with none: in bits per joule, or in kWh at equal service."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rissim.analysis.series import check_warmup
from rissim.errors import InputError
from rissim.experiments.grid_points import seed_list
from rissim.planning.service.findings import SAVING_COLUMNS, saving_kwh
from rissim.planning.service.options import Grid, Option
from rissim.planning.service.target import Target, target_words
from rissim.planning.service.tuning import Tuner
from rissim.planning.service.wording import service_words
from rissim.planning.service.years import Year
from rissim.planning.trials import MOST_SEEDS, Trials, as_study, metric_rows
from rissim.results.study import Entry
from rissim.scenario import Scenario, load_scenario

GAIN_COLUMNS = ("gain_bpj", "gain_low_bpj", "gain_high_bpj")
_ROUNDING = 1e-9  # of the efficiency: a smaller gain is none
_METRICS = (
    "energy_efficiency_bpj",
    "kwh_per_year",
    "outage_fraction",
    "drop_fraction",
    "mean_sum_rate_bps",
)


class EfficiencyGains:
    """`run` takes new scenarios by name, and `row` then compares two of them."""

    columns: tuple[str, ...] = GAIN_COLUMNS

    def __init__(
        self, trials: Trials, ends: Sequence[Scenario], seeds: int | Iterable[int], warmup_s: float
    ) -> None:
        for scenario in ends:
            check_warmup(warmup_s, (scenario.slot_count - 1) * scenario.time.slot_s)
        self._trials = trials
        self._scenario = ends[0]
        self._warmup_s = warmup_s
        self.seeds = seed_list(seeds, ends[0], MOST_SEEDS)
        if len(self.seeds) < 2:
            raise InputError("seeds: an interval needs two or more")
        self._runs: dict[str, list[Entry]] = {}

    def run(self, scenarios: Mapping[str, Scenario]) -> None:
        sides = [
            [load_scenario(one, {"seed": seed}) for seed in self.seeds]
            for one in scenarios.values()
        ]
        self._runs |= zip(scenarios, self._trials.run(sides, self._warmup_s), strict=True)

    def row(self, bare: str, surfaces: str) -> dict[str, float]:
        study = as_study(self._scenario, {"none": self._runs[bare], "some": self._runs[surfaces]})
        rows = {metric: metric_rows(study, metric) for metric in _METRICS}
        efficiency = rows["energy_efficiency_bpj"].iloc[1]
        gains = efficiency[["difference", "difference_low", "difference_high"]].to_numpy(float)
        gains = np.where(abs(gains) > _ROUNDING * efficiency.estimate, gains, 0.0)
        return (
            dict(zip(self.columns, gains, strict=True))
            | {metric: one.estimate[1] for metric, one in rows.items()}
            | {f"bare_{metric}": one.estimate[0] for metric, one in rows.items()}
        )

    def caveats(self) -> tuple[str, ...]:
        return tuple(as_study(self._scenario, dict(enumerate(self._runs.values())))._caveats)


class EnergySavings:
    """The same, with both sides tuned to a service target."""

    columns: tuple[str, ...] = SAVING_COLUMNS

    def __init__(self, tuner: Tuner, controller: Any, grid: Grid, target: Target) -> None:
        self._tuner = tuner
        self._tuning = controller, grid, target
        self._target = target
        self._years: dict[str, Year] = {}

    def run(self, scenarios: Mapping[str, Scenario]) -> None:
        tuned = self._tuner.tune([Option(one, *self._tuning) for one in scenarios.values()])
        self._years |= zip(scenarios, (one.year for one in tuned), strict=True)

    def row(self, bare: str, surfaces: str) -> dict[str, float]:
        baseline = self._years[bare]
        year = self._years[surfaces]
        if not baseline.meets_target:
            raise InputError(
                f"target: with no surfaces the site cannot give {target_words(self._target)}, so "
                f"there is no equal service to break even at. It gives {service_words(baseline)}."
            )
        saved = dict(zip(self.columns, saving_kwh(year, baseline).interval(), strict=True))
        return saved | {
            "reached": year.meets_target,
            "kwh_per_year": year.kwh.value,
            "bare_kwh_per_year": baseline.kwh.value,
        }

    def caveats(self) -> tuple[str, ...]:
        if all(year.meets_target for year in self._years.values()):
            return ()
        return ("At some values the site with surfaces misses the target; they count as losses.",)
