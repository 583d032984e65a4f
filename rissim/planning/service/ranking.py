"""`rank`: which option gives the required service for the least energy in a year?"""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rissim.display import Sheet
from rissim.engine.setup import resolve, warn_of_standby_power
from rissim.errors import InputError, ScenarioWarning
from rissim.planning.run_store import open_store
from rissim.planning.service import report, wording
from rissim.planning.service.findings import Findings
from rissim.planning.service.options import Grid, Option, read_tune
from rissim.planning.service.target import Target, read_target
from rissim.planning.service.tuning import Tuner
from rissim.planning.trials import open_trials
from rissim.progress import Progress
from rissim.results.folder import PathLike
from rissim.results.outputs import check_writable
from rissim.scenario import ScenarioLike
from rissim.scenario.unused_keys import warn_of_unused_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_OPTIONS = 20


class Ranking:
    """What `rank` found. Print it for the table and the conclusion.

    Attributes:
        table: A row for each option, by name, from the confirming seeds. It has `reached`,
            `kwh_per_year`, the target's metrics at the worst load, and each tuned key. `_low` and
            `_high` columns hold 95% intervals. `saving_kwh` is the paired saving over the first
            option, and is NaN unless both reach the target. `surfaces_kwh` and `mean_ris_on` are
            what its surfaces use, and how many are on. With a price, `cost_per_year` is added.
        frontier: A row for each setting that was tried, with its `option` and its `stage`:
            "tuning" or "confirmation".
        conclusion: The answer, in words.
    """

    def __init__(self, found: Findings) -> None:
        self._found = found
        self.table = found.table()
        self.frontier = found.frontier()
        self.conclusion = wording.conclusion(found)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw energy against the target's first metric, on `ax` or on a new pyplot figure."""
        return report.draw_frontier(self._found, ax)

    def report(self, out: PathLike) -> Path:
        """Write one HTML page to the file `out`, and return its path."""
        check_writable([Path(out)])
        report.write_report(self._found, Path(out))
        return Path(out)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        table = wording.option_table(self._found)
        note = " ".join([self.conclusion, wording.method(self._found)])
        title = f"<Ranking of {len(table)} options>"
        return Sheet(title, table.to_numpy().tolist(), list(table), note)


def rank(
    options: Mapping[str, ScenarioLike],
    target: Mapping[str, float],
    tune: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | Iterable[int] = 10,
    *,
    controller: Any = None,
    overrides: Mapping[str, Any] | None = None,
    price_per_kwh: float | None = None,
    warmup_s: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress | bool | None = None,
) -> Ranking:
    """Tune each option to its least energy that meets a service target, and compare them.

    The controller's price of service, `miss_penalty`, is tuned too, unless you set it.

    Args:
        options: Scenarios by name, each as for `simulate`. The first is the baseline.
        target: Limits that must hold at every load, such as {"drop_fraction": 0.01}. The metrics
            are `drop_fraction`, `outage_fraction`, `delay_p95_s`, `upt_mean_bps` and `upt_p5_bps`.
        tune: Each key's values, such as {"bs.max_power_dbm": [30, 40]}. Every option tries every
            combination. A key is one of the scenario's, or "controller".
        seeds: For the confirmation: a list of two or more, or how many, counting up from the
            baseline's. The tuning uses half as many other seeds.
        controller: As for `simulate`.
        overrides: Settings for every option, as for `load_scenario`.
        price_per_kwh: The price of electricity, in any currency.
        warmup_s: Leave out this much of the start of each run. Default: a fifth of the run.
        jobs: As for `sweep`, as are `scheduler` and `progress`.
        out: A folder for the tables, the picture and `report.html`. Runs are saved there as they
            end, and any later call with this folder makes only those that are missing.
        overwrite: Discard the runs that are already in `out`.
    """
    limits = read_target(target)
    grid = read_tune({} if tune is None else tune, controller, overrides or {})
    _check_price(price_per_kwh)
    resolved = _resolve_options(options, controller, overrides or {}, grid, limits)
    scenarios = [option.scenario for option in resolved.values()]
    samples = [option.with_settings(option.combinations[-1]) for option in resolved.values()]
    warn_of_unused_keys(samples, [*grid, *(overrides or ())])
    warn_of_standby_power(samples)
    folder = None if out is None else Path(out)
    with open_trials(controller, jobs, scheduler, progress) as trials:
        tuner = Tuner(trials, limits, scenarios, seeds, warmup_s)
        trials.check(samples)
        with open_store(folder, overwrite, report.FILES) as trials.store:
            tuned = dict(zip(resolved, tuner.tune(list(resolved.values())), strict=True))
            found = Findings(
                limits, resolved, tuned, list(grid), tuner.seeds, tuner.warmup_s, price_per_kwh
            )
            if folder:
                report.write_files(found, folder)
    for caveat in wording.caveats(found):
        warnings.warn(caveat, ScenarioWarning, stacklevel=2)
    return Ranking(found)


def _resolve_options(
    options: Any, controller: Any, overrides: Mapping[str, Any], grid: Grid, target: Target
) -> dict[str, Option]:
    if not isinstance(options, Mapping) or not options:
        raise InputError('options must map names to scenarios, as in {"bare": "site.toml"}')
    if len(options) > MOST_OPTIONS:
        raise InputError(f"options: there are {len(options)}; the limit is {MOST_OPTIONS}")
    resolved = {}
    for name, source in options.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"options: a name must be some text, not {name!r:.60}")
        try:
            scenario = resolve(source, controller, None, overrides)
            resolved[name] = Option(scenario, controller, grid, target)
        except InputError as error:
            raise InputError(f"option {name!r:.60}: {error}") from None
    return resolved


def _check_price(price: Any) -> None:
    is_number = isinstance(price, numbers.Real) and not isinstance(price, bool)
    if price is not None and not (is_number and 0 < price < math.inf):
        raise InputError(f"price_per_kwh must be a finite number above 0, not {price!r:.60}")
