"""The value of a key at which surfaces stop paying, by root finding on paired runs."""

import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rissim.engine.setup import check_runnable, resolve
from rissim.errors import InputError
from rissim.planning.crossing import WIDE_RANGE, Axis, crossing, next_value
from rissim.planning.gains import GAIN_COLUMNS, EfficiencyGains, EnergySavings
from rissim.planning.service.findings import SAVING_COLUMNS
from rissim.planning.service.options import read_tune
from rissim.planning.service.target import read_target, target_words
from rissim.planning.service.tuning import Tuner
from rissim.planning.trials import open_trials
from rissim.progress import Progress
from rissim.results.formatting import excess, more_or_less, unequal_traffic
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.loading import value_at
from rissim.scenario.unused_keys import unused_keys

_SCAN_POINTS = 5
_MOST_STEPS = 10


@dataclass(frozen=True, eq=False, repr=False)
class BreakEven:
    """What `break_even` found. Print it for a reading in words.

    Attributes:
        key: The key that was varied.
        value: Where the surfaces neither gain nor lose. None if nowhere in range.
        interval: (low, high): the values around it at which the 95% interval of the difference
            holds zero. It stops at the range's ends. None with `value`.
        curve: A row for each `value` that was run: the `gain_bpj` over no surfaces, with
            `gain_low_bpj` and `gain_high_bpj`; and for both sides the efficiency, kWh a year,
            outage, drops and sum rate, those with no surfaces as `bare_...`. With a target, it
            has `saving_kwh` with its bounds, `reached`, `kwh_per_year` and `bare_kwh_per_year`.
    """

    key: str
    value: float | None
    interval: tuple[float, float] | None
    curve: pd.DataFrame
    _caveats: tuple[str, ...] = ()
    _service: str = ""  # the target, in words

    @property
    def _gains(self) -> pd.DataFrame:
        return _as_gains(self.curve, SAVING_COLUMNS if self._service else GAIN_COLUMNS)

    def __repr__(self) -> str:
        energy = "" if self._service else self._energy_words()
        return " ".join(filter(None, [self._verdict(), energy, *self._caveats]))

    def _verdict(self) -> str:
        curve = self.curve
        gains = self._gains
        pays = (gains.gain > 0).to_numpy()
        measure = f"kWh a year for {self._service}" if self._service else "bits per joule"
        least, most = curve.value.iloc[[0, -1]]
        if self.value is None or self.interval is None:
            verdict = "pay at every" if pays[0] else "pay at no"
            doubtful = gains.value[(gains.low < 0) & (gains.high > 0)]
            listed = ", ".join(f"{one:.4g}" for one in doubtful)
            doubt = f" At {listed} the difference's interval holds zero." * bool(listed)
            return (
                f"No break-even for {self.key} from {least:g} to {most:g}: in {measure}, the "
                f"surfaces {verdict} value that was run.{doubt}"
            )
        (low, high) = self.interval
        row = curve[curve.value == self.value].iloc[0]
        words = (
            f"Break-even at {self.key} = {self.value:.4g} (95% interval {low:.4g} to {high:.4g}). "
            f"In {measure}, the surfaces pay {'below' if pays[0] else 'above'} it."
        )
        if low <= least or high >= most:
            words += " The interval reaches the end of the range, and may go beyond."
        if np.count_nonzero(np.diff(pays)) > 1:
            words += " The gain changes sign more than once, and this is the first."
        words += (
            f" There, the site uses {row.kwh_per_year:,.1f} kWh a year with them and "
            f"{row.bare_kwh_per_year:,.1f} without."
        )
        if self._service:
            return words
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
    target: Mapping[str, float] | None = None,
    tune: Mapping[str, Iterable[Any]] | None = None,
    overrides: Mapping[str, Any] | None = None,
    warmup_s: float = 0.0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | bool | None = None,
) -> BreakEven:
    """Find where the efficiency equals that of the same site with `ris.use = []`.

    Both sides run the whole scenario with the same controller and seeds, at 5 to 15 values. With a
    `target`, both are tuned to it as in `rank`, and their kWh a year are compared instead.

    Args:
        scenario: As for `simulate`.
        key: Any key that holds a number, such as "ris.controller_power_w".
        low: The least value to try.
        high: The most.
        controller: As for `simulate`.
        seeds: A list of two or more, or how many, counting up from the scenario's.
        target: As for `rank`, as is `tune`. A `warmup_s` of 0 then means a fifth of each run.
        overrides: As for `sweep`, as are `warmup_s`, `jobs`, `scheduler` and `progress`.
    """
    overrides = overrides or {}
    _check_range(key, low, high, overrides)
    limits = () if target is None else read_target(target)
    grid = read_tune(tune or {}, controller, {**overrides, key: low})
    if grid and not limits:
        raise InputError("tune: needs a target to tune to")

    def at(value: float) -> Scenario:
        return resolve(scenario, controller, None, {**overrides, key: value})

    ends = at(float(low)), at(float(high))
    _check_ends(key, ends)
    axis = Axis(isinstance(value_at(ends[0], key), int), low > 0 and high / low >= WIDE_RANGE)
    with open_trials(controller, jobs, scheduler, progress) as trials:
        gains: EfficiencyGains | EnergySavings
        if limits:
            tuner = Tuner(trials, limits, ends, seeds, warmup_s or None)
            gains = EnergySavings(tuner, controller, grid, limits)
        else:
            gains = EfficiencyGains(trials, ends, seeds, warmup_s)
            trials.expected = len(gains.seeds) * (_SCAN_POINTS + 3) * 2
        curve = _Curve(gains, key, at)
        curve.add(axis.between(float(low), float(high), np.linspace(0, 1, _SCAN_POINTS)))
        for step in range(_MOST_STEPS):
            if (value := next_value(_as_gains(curve.table, gains.columns), axis, step)) is None:
                break
            curve.add([value])
    found = crossing(_as_gains(curve.table, gains.columns))
    return BreakEven(key, *found, curve.table, gains.caveats(), target_words(limits))


class _Curve:
    """The paired runs so far. `table` has a row for each value, rising."""

    def __init__(
        self, gains: EfficiencyGains | EnergySavings, key: str, at: Callable[[float], Scenario]
    ) -> None:
        self._gains = gains
        self._key = key
        self._at = at
        self._done: set[str] = set()
        self._first_bare: Scenario | None = None
        self.table = pd.DataFrame()

    def add(self, values: list[float]) -> None:
        pairs = [(self._bare(one), one) for one in map(self._at, values)]
        named = {one.to_toml(): one for pair in pairs for one in pair}
        self._gains.run({name: one for name, one in named.items() if name not in self._done})
        self._done.update(named)
        rows = [
            {"value": value} | self._gains.row(bare.to_toml(), surfaces.to_toml())
            for value, (bare, surfaces) in zip(values, pairs, strict=True)
        ]
        table = pd.concat([self.table, pd.DataFrame(rows)])
        self.table = table.sort_values("value", ignore_index=True)

    def _bare(self, scenario: Scenario) -> Scenario:
        """A key that only describes the surfaces leaves this the same, so it is run once."""
        bare = load_scenario(scenario, {"ris.use": ()})
        if self._key.startswith("ris.") and self._key not in ("ris.count", "ris.elements"):
            bare = self._first_bare = self._first_bare or bare
        return bare


def _as_gains(curve: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    return curve[["value", *columns]].set_axis(["value", "gain", "low", "high"], axis=1)


def _check_ends(key: str, ends: Sequence[Scenario]) -> None:
    for scenario in ends:
        check_runnable(scenario)
    if not any(scenario.surface_count for scenario in ends):
        raise InputError("ris.use: the scenario has no surfaces installed, so none can pay")
    if all(key in unused_keys(scenario) for scenario in ends):
        raise InputError(f"{key}: has no effect unless {unused_keys(ends[0])[key]}")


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
