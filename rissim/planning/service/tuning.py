"""Tune options to their least energy at a target, and confirm each choice on fresh seeds.

Each option's search is a generator: it yields the set-up that it wants next, and is sent that
set-up's `Year`. All options' set-ups then run as one batch, which keeps the processes busy.
"""

import itertools
import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from rissim.analysis.series import check_warmup, default_warmup_s
from rissim.errors import InputError
from rissim.experiments.grid_points import seed_list
from rissim.planning.service.options import PRICE, Option, hardware
from rissim.planning.service.target import Target
from rissim.planning.service.years import Year, at_target, year_of
from rissim.planning.trials import MOST_SEEDS, Trials
from rissim.scenario import Scenario, load_scenario

PRICES = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, math.inf)
TUNING = "tuning"
CONFIRMATION = "confirmation"
_FIRST_STEP = PRICES.index(4.0)
_STEPS_EXPECTED = 2  # for each combination and stage. It only scales the progress bar

Found = TypeVar("Found")


class _Request(NamedTuple):
    stage: str
    settings: dict[str, Any]


class _Candidate(NamedTuple):
    """One combination of values, at each price that was tried."""

    years: list[Year]
    settings: dict[str, Any]  # without the price
    step: int  # of `PRICES`: the last that met the target, or else the highest

    @property
    def best(self) -> Year:
        return _best(self.years)


_Search = Generator[_Request, Year, Found]


class Tuned(NamedTuple):
    year: Year  # on the confirming seeds. If it misses the target, it is the nearest
    tried: list[tuple[str, Year]]  # each with its stage


class Tuner:
    """Tunes options on common seeds.

    Attributes:
        seeds: For each stage. The tuning has half as many, which follow the confirming ones.
    """

    def __init__(
        self,
        trials: Trials,
        target: Target,
        scenarios: Sequence[Scenario],
        seeds: int | Iterable[int],
        warmup_s: float | None,
    ) -> None:
        self._trials = trials
        self._target = target
        confirming = seed_list(seeds, scenarios[0], MOST_SEEDS)
        if len(confirming) < 2:
            raise InputError("seeds: an interval needs two or more")
        first = max(confirming) + 1
        tuning = range(first, first + max(math.ceil(len(confirming) / 2), 2))
        self.seeds = {CONFIRMATION: confirming, TUNING: seed_list(tuning, scenarios[0], MOST_SEEDS)}
        self.warmup_s = min(map(default_warmup_s, scenarios)) if warmup_s is None else warmup_s
        for scenario in scenarios:
            check_warmup(self.warmup_s, (scenario.slot_count - 1) * scenario.time.slot_s)

    def tune(self, options: Sequence[Option]) -> list[Tuned]:
        self._trials.expected = self._trials.done + sum(map(self._expected_runs, options))
        searches = [_search(option) for option in options]
        requests = {number: next(search) for number, search in enumerate(searches)}
        tried: list[list[tuple[str, Year]]] = [[] for _ in options]
        best = {}
        while requests:
            for number, year in self._measure(options, requests).items():
                tried[number].append((requests[number].stage, year))
                try:
                    requests[number] = searches[number].send(year)
                except StopIteration as end:
                    best[number] = end.value
                    del requests[number]
        return [Tuned(best[number], own) for number, own in enumerate(tried)]

    def _expected_runs(self, option: Option) -> int:
        seeds = len(option.combinations) * len(self.seeds[TUNING]) + len(self.seeds[CONFIRMATION])
        steps = _STEPS_EXPECTED if option.has_free_price(option.combinations[0]) else 1
        return steps * seeds * len(option.loads)

    def _measure(
        self, options: Sequence[Option], requests: Mapping[int, _Request]
    ) -> dict[int, Year]:
        sides = []
        for number, (stage, settings) in requests.items():
            scenario = options[number].with_settings(settings)
            for load in options[number].loads:
                seeded = (load.overrides | {"seed": seed} for seed in self.seeds[stage])
                sides.append([load_scenario(scenario, overrides) for overrides in seeded])
        runs = iter(self._trials.run(sides, self.warmup_s))
        years = {}
        for number, request in requests.items():
            weights = [load.share for load in options[number].loads]
            own = [next(runs) for _ in weights]
            years[number] = year_of(request.settings, self._target, weights, own)
        return years


def _search(option: Option) -> _Search[Year]:
    """Every combination is tuned. The best are then confirmed in turn, until one holds."""
    candidates = []
    step = _FIRST_STEP
    for settings in option.combinations:
        candidate = yield from _priced(option, TUNING, settings, step)
        candidates.append(candidate)
        step = candidate.step if candidate.best.meets_target else step
    confirmed: list[Year] = []
    for chosen in _to_confirm(candidates):
        candidate = yield from _priced(option, CONFIRMATION, chosen.settings, chosen.step)
        confirmed += candidate.years
        if candidate.best.meets_target:
            break
    else:
        return _best(confirmed)
    # Cheaper software settings follow until one misses the target, to be mixed with the choice.
    for cheaper in _cheaper_software(chosen, candidates):
        settings = _mixing_partner(chosen, cheaper).settings
        year = next((one for one in confirmed if one.settings == settings), None)
        if year is None:
            year = yield _Request(CONFIRMATION, settings)
            confirmed.append(year)
        if not year.meets_target:
            break
    return _best(confirmed)


def _best(years: Sequence[Year]) -> Year:
    """Among these set-ups, and the mixes of two that have the same hardware."""
    mixes = [
        at_target(meeting, failing)
        for meeting, failing in itertools.product(years, repeat=2)
        if meeting.meets_target
        and not failing.meets_target
        and hardware(meeting.settings) == hardware(failing.settings)
    ]
    return min([*years, *mixes], key=lambda year: year.order)


def _to_confirm(candidates: list[_Candidate]) -> list[_Candidate]:
    """The 1st, 2nd, 4th, 8th... cheapest that met the target, and then two last resorts.

    These are the one that served best and the costliest, as few seeds may misjudge the service.
    """
    ranked = sorted(candidates, key=lambda one: one.best.order)
    meeting = [one for one in ranked if one.best.meets_target]
    chosen = [meeting[2**n - 1] for n in range(len(meeting).bit_length())]
    chosen.append(max(ranked, key=lambda one: max(year.margin for year in one.years)))
    chosen.append(max(ranked, key=lambda one: one.best.kwh.value))
    return list({id(one): one for one in chosen}.values())


def _cheaper_software(chosen: _Candidate, candidates: list[_Candidate]) -> list[_Candidate]:
    """Those with its hardware that took less energy while tuning, the best served first."""
    cheaper = [
        one
        for one in candidates
        if hardware(one.settings) == hardware(chosen.settings)
        and one.best.kwh.value < chosen.best.kwh.value
    ]
    return sorted(cheaper, key=lambda one: -one.best.margin)


def _mixing_partner(chosen: _Candidate, cheaper: _Candidate) -> Year:
    """The price of `cheaper` that, while tuning, made the best mix with the `chosen`."""
    return min(cheaper.years, key=lambda year: _best([chosen.best, year]).order)


def _priced(option: Option, stage: str, settings: dict[str, Any], step: int) -> _Search[_Candidate]:
    """Walk `PRICES` from this `step`, to the two between which the target is just met."""
    if not option.has_free_price(settings):
        year = yield _Request(stage, settings)
        return _Candidate([year], settings, step)
    years: dict[int, Year] = {}

    def meets(step: int) -> _Search[bool]:
        if step not in years:
            years[step] = yield _Request(stage, settings | {PRICE: PRICES[step]})
        return years[step].meets_target

    top = len(PRICES) - 1
    # While tuning, one try at the highest price saves the climb of a hopeless combination.
    if stage == TUNING and not (yield from meets(step)) and not (yield from meets(top)):
        step = top
    while not (yield from meets(step)) and step < top:
        step += 1
    while years[step].meets_target and step > 0 and (yield from meets(step - 1)):
        step -= 1
    return _Candidate(list(years.values()), settings, step)
