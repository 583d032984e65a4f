"""The value of a key at which surfaces stop paying, by root finding on paired runs."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rissim.analysis.series import check_warmup
from rissim.engine.setup import check_runnable, resolve
from rissim.errors import InputError
from rissim.experiments.grid_points import seed_list
from rissim.planning.trials import MOST_SEEDS, Trials, as_study, metric_rows, open_trials
from rissim.progress import Progress
from rissim.results.formatting import excess, more_or_less, unequal_traffic
from rissim.results.study import Entry
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.loading import value_at
from rissim.scenario.unused_keys import unused_keys

_SCAN_POINTS = 5
_MOST_STEPS = 10
_CLOSE_ENOUGH = 0.2  # of the gain's own half-interval
_ROUNDING = 1e-9  # of the efficiency: a smaller gain is none
WIDE_RANGE = 30  # a range whose ends differ by this factor is searched in ratios
_METRICS = (
    "energy_efficiency_bpj",
    "kwh_per_year",
    "outage_fraction",
    "drop_fraction",
    "mean_sum_rate_bps",
)


@dataclass(frozen=True, eq=False, repr=False)
class BreakEven:
    """What `break_even` found. Print it for a reading in words.

    Attributes:
        key: The key that was varied.
        value: Where the bits per joule equal those with no surfaces. None if nowhere in range.
        interval: (low, high): the values around it at which the 95% interval of the difference
            holds zero. It stops at the range's ends. None with `value`.
        curve: A row for each `value` that was run: the `gain_bpj` over no surfaces, with
            `gain_low_bpj` and `gain_high_bpj`; and for both sides the efficiency, kWh a year,
            outage, drops and sum rate, those with no surfaces as `bare_...`.
    """

    key: str
    value: float | None
    interval: tuple[float, float] | None
    curve: pd.DataFrame
    _caveats: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return " ".join(filter(None, [self._verdict(), self._energy_words(), *self._caveats]))

    def _verdict(self) -> str:
        curve = self.curve
        pays = (self.curve.gain_bpj > 0).to_numpy()
        least, most = curve.value.iloc[[0, -1]]
        if self.value is None or self.interval is None:
            verdict = "pay at every" if pays[0] else "pay at no"
            doubtful = curve.value[(curve.gain_low_bpj < 0) & (curve.gain_high_bpj > 0)]
            listed = ", ".join(f"{one:.4g}" for one in doubtful)
            doubt = f" At {listed} the difference's interval holds zero." * bool(listed)
            return (
                f"No break-even for {self.key} from {least:g} to {most:g}: in bits per joule, the "
                f"surfaces {verdict} value that was run.{doubt}"
            )
        (low, high) = self.interval
        row = curve[curve.value == self.value].iloc[0]
        words = (
            f"Break-even at {self.key} = {self.value:.4g} (95% interval {low:.4g} to {high:.4g}). "
            f"In bits per joule, the surfaces pay {'below' if pays[0] else 'above'} it."
        )
        if low <= least or high >= most:
            words += " The interval reaches the end of the range, and may go beyond."
        if np.count_nonzero(np.diff(pays)) > 1:
            words += " The gain changes sign more than once, and this is the first."
        words += (
            f" There, the site uses {row.kwh_per_year:,.1f} kWh a year with them and "
            f"{row.bare_kwh_per_year:,.1f} without."
        )
        missed, name = missed_metric(curve)
        ours = row[missed]
        bare = row[f"bare_{missed}"]
        if pd.notna(ours) and pd.notna(bare):
            words += f" {name}: {ours:.2%} with them and {bare:.2%} without."
        return words

    def _energy_words(self) -> str:
        """More bits per joule need not mean fewer joules."""
        rows = self.curve[self.curve.gain_bpj > 0]
        where = "Where they pay"
        if rows.empty:
            rows = self.curve
            where = "At those values"
        energy = excess(rows.kwh_per_year, rows.bare_kwh_per_year).fillna(0).tolist()
        traffic = excess(self.curve.mean_sum_rate_bps, self.curve.bare_mean_sum_rate_bps)
        return (
            f"{where}, the site uses {more_or_less(energy)} energy than with none."
            f"{unequal_traffic(traffic)}"
        )


def missed_metric(curve: pd.DataFrame) -> tuple[str, str]:
    """The column that shows poor service, and its name."""
    has_drops = curve[["drop_fraction", "bare_drop_fraction"]].gt(0).any(axis=None)
    return ("drop_fraction", "Dropped") if has_drops else ("outage_fraction", "Outage")


def break_even(
    scenario: ScenarioLike,
    key: str,
    low: float,
    high: float,
    controller: Any = None,
    seeds: int | Iterable[int] = 5,
    *,
    overrides: Mapping[str, Any] | None = None,
    warmup_s: float = 0.0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
) -> BreakEven:
    """Find where the efficiency equals that of the same site with `ris.use = []`.

    Both sides run the whole scenario with the same controller and seeds, at 5 to 15 values.

    Args:
        scenario: As for `simulate`.
        key: Any key that holds a number, such as "ris.controller_power_w".
        low: The least value to try.
        high: The most.
        controller: As for `simulate`.
        seeds: A list of two or more, or how many, counting up from the scenario's.
        overrides: As for `sweep`, as are `warmup_s`, `jobs`, `scheduler` and `progress`.
    """
    _check_range(key, low, high, overrides or {})
    with open_trials(controller, jobs, scheduler, progress) as trials:
        curve = _Curve(trials, scenario, controller, overrides or {}, key, warmup_s)
        curve.prepare(float(low), float(high), seeds)
        curve.add(curve.between(float(low), float(high), np.linspace(0, 1, _SCAN_POINTS)))
        for step in range(_MOST_STEPS):
            if (value := _next_value(curve, step)) is None:
                break
            curve.add([value])
    return replace(_reading(key, curve.table), _caveats=curve.caveats())


class _Curve:
    """The paired runs so far. `table` has a row for each value, rising."""

    def __init__(
        self,
        trials: Trials,
        source: ScenarioLike,
        controller: Any,
        overrides: Mapping[str, Any],
        key: str,
        warmup_s: float,
    ) -> None:
        self._trials = trials
        self._key = key
        self._warmup_s = warmup_s
        self._at = lambda value: resolve(source, controller, None, {**overrides, key: value})
        self._runs: dict[str, list[Entry]] = {}
        self._first_bare: Scenario | None = None
        self.table = pd.DataFrame()

    def prepare(self, low: float, high: float, seeds: int | Iterable[int]) -> None:
        """Raises `InputError` if either end of the range cannot be run."""
        ends = self._at(low), self._at(high)
        for scenario in ends:
            check_runnable(scenario)
            check_warmup(self._warmup_s, (scenario.slot_count - 1) * scenario.time.slot_s)
        if not any(scenario.surface_count for scenario in ends):
            raise InputError("ris.use: the scenario has no surfaces installed, so none can pay")
        if all(self._key in unused_keys(scenario) for scenario in ends):
            raise InputError(f"{self._key}: has no effect unless {unused_keys(ends[0])[self._key]}")
        self._seeds = seed_list(seeds, ends[0], MOST_SEEDS)
        if len(self._seeds) < 2:
            raise InputError("seeds: an interval needs two or more")
        self.is_whole = isinstance(value_at(ends[0], self._key), int)
        self._is_wide = low > 0 and high / low >= WIDE_RANGE
        self._trials.expected = len(self._seeds) * (_SCAN_POINTS + 3) * 2

    def between(self, low: float, high: float, shares: Any) -> list[float]:
        values = low * (high / low) ** shares if self._is_wide else low + (high - low) * shares
        values = np.where(shares == 1, high, values)
        return list(dict.fromkeys((values.round() if self.is_whole else values).tolist()))

    def add(self, values: list[float]) -> None:
        pairs = [(self._bare(one), one) for one in map(self._at, values)]
        new = {
            name: one for pair in pairs for one in pair if (name := one.to_toml()) not in self._runs
        }
        sides = [
            [load_scenario(one, {"seed": seed}) for seed in self._seeds] for one in new.values()
        ]
        self._runs |= zip(new, self._trials.run(sides, self._warmup_s), strict=True)
        rows = [self._row(value, *pair) for value, pair in zip(values, pairs, strict=True)]
        self.table = pd.concat([self.table, pd.DataFrame(rows)]).sort_values(
            "value", ignore_index=True
        )

    def caveats(self) -> tuple[str, ...]:
        sides = dict(enumerate(self._runs.values()))
        return tuple(as_study(self._at(self.table.value[0]), sides)._caveats)

    def _bare(self, scenario: Scenario) -> Scenario:
        """A key that only describes the surfaces leaves this the same, so it is run once."""
        bare = load_scenario(scenario, {"ris.use": ()})
        if self._key.startswith("ris.") and self._key not in ("ris.count", "ris.elements"):
            bare = self._first_bare = self._first_bare or bare
        return bare

    def _row(self, value: float, bare: Scenario, scenario: Scenario) -> dict[str, float]:
        sides = {"none": self._runs[bare.to_toml()], "surfaces": self._runs[scenario.to_toml()]}
        study = as_study(scenario, sides)
        rows = {metric: metric_rows(study, metric) for metric in _METRICS}
        efficiency = rows["energy_efficiency_bpj"].iloc[1]
        gains = efficiency[["difference", "difference_low", "difference_high"]].to_numpy(float)
        gains = np.where(abs(gains) > _ROUNDING * efficiency.estimate, gains, 0.0)
        return (
            {"value": value}
            | dict(zip(("gain_bpj", "gain_low_bpj", "gain_high_bpj"), gains, strict=True))
            | {metric: one.estimate[1] for metric, one in rows.items()}
            | {f"bare_{metric}": one.estimate[0] for metric, one in rows.items()}
        )


def _crossing(table: pd.DataFrame) -> pd.DataFrame:
    """The first two neighbouring rows of which just one pays; or no row."""
    (changes,) = np.nonzero(np.diff((table.gain_bpj > 0).to_numpy()))
    return table.iloc[changes[0] : changes[0] + 2] if len(changes) else table.iloc[:0]


def _next_value(curve: _Curve, step: int) -> float | None:
    """False position, with bisection in turn, as a controller may just stop using the surfaces."""
    if (ends := _crossing(curve.table)).empty:
        return None
    (low, high) = ends.value
    (first, second) = ends.gain_bpj
    is_close = abs(ends.gain_bpj) < _CLOSE_ENOUGH * (ends.gain_high_bpj - ends.gain_bpj)
    if is_close.any() and step:
        return None
    share = first / (first - second) if first and second and step % 2 == 0 else 0.5
    if curve.is_whole:
        share = 0.5
    (value,) = curve.between(low, high, np.clip([share], 0.05, 0.95))
    return value if low < value < high else None


def _reading(key: str, table: pd.DataFrame) -> BreakEven:
    if (ends := _crossing(table)).empty:
        return BreakEven(key, None, None, table)
    nearest = abs(ends.gain_bpj).idxmin()
    below = ends.index[0]
    # Outward from the crossing, each side's bound on the gain is followed until it clears zero.
    sign = 1 if ends.gain_bpj.iloc[0] > 0 else -1
    bounds = table.gain_low_bpj, -table.gain_high_bpj
    low = _cleared(table.value[below + 1 :: -1], bounds[sign < 0][below + 1 :: -1])
    high = _cleared(table.value[below:], bounds[sign > 0][below:])
    value = float(table.value[nearest])
    return BreakEven(key, value, (min(low, value), max(high, value)), table)


def _cleared(values: pd.Series, margins: pd.Series) -> float:
    """Where the margins first rise above 0, by interpolation; the last value if they never do."""
    at = values.to_numpy()
    margin = margins.to_numpy()
    for step in np.flatnonzero(margin[1:] > 0)[:1]:
        return float(np.interp(0, margin[step : step + 2], at[step : step + 2]))
    return float(at[-1])


def _check_range(key: Any, low: Any, high: Any, overrides: Mapping[str, Any]) -> None:
    if not isinstance(key, str) or key == "seed":
        raise InputError(
            f"key must name a setting, such as ris.controller_power_w, not {key!r:.60}"
        )
    if key in overrides:
        raise InputError(f"{key}: is both set and varied")
    for name, end in (("low", low), ("high", high)):
        if isinstance(end, bool) or not isinstance(end, numbers.Real) or not math.isfinite(end):
            raise InputError(f"{name} must be a finite number, not {end!r:.60}")
    if not low < high:
        raise InputError(f"low must be below high, and they are {low:g} and {high:g}")
