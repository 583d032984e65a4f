"""A ranking in words: its conclusion, its table as text, and what it rests on."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd

from rissim.planning.service.findings import Findings, saving_kwh
from rissim.planning.service.options import PRICE
from rissim.planning.service.target import target_words
from rissim.planning.service.tuning import CONFIRMATION, TUNING
from rissim.planning.service.years import Year
from rissim.results.caveats import few_files, unfinished_throughput
from rissim.results.confidence import Interval
from rissim.results.formatting import COMPONENT_NAMES, NO_VALUE, QUANTITIES, plus_minus
from rissim.scenario import Scenario

_SAME_TRAFFIC = 0.01
_SPARE_SERVICE = 0.1  # of a limit
_MANY_DROPS = 0.05  # of the offered bits, where no limit holds them


def conclusion(found: Findings) -> str:
    (name, best), *others = found.years.items()
    wanted = target_words(found.target)
    if not best.meets_target:
        return f"No option gives {wanted}. The nearest is “{name}”, with {service_words(best)}."
    words = f"For {wanted}, “{name}” uses the least energy: {amount(best.kwh.value)} kWh a year"
    if found.price_per_kwh is not None:
        words += f", which cost {amount(found.price_per_kwh * best.kwh.value)}"
    words += "."
    baseline = found.years[found.baseline]
    if not baseline.meets_target:
        words += (
            f" The baseline, “{found.baseline}”, misses the target, with {service_words(baseline)}."
        )
    elif name != found.baseline:
        saved = saving_kwh(best, baseline).interval()
        words += (
            f" That is {amount(saved.estimate)} kWh, or {saved.estimate / baseline.kwh.value:.1%}, "
            f"less than the baseline, “{found.baseline}” (95% interval: {amount(saved.low)} to "
            f"{amount(saved.high)} kWh)."
        )
    confirmed = (year for stage, year in found.tuned[name].tried if stage == CONFIRMATION)
    if all(_slack_bounds(year)[0] < 0 for year in confirmed):
        words += f" “{name}” passes by less than its margin of error, so it may miss the target."
    level = [
        other
        for other, year in others
        if year.meets_target and not saving_kwh(best, year).interval().low > 0
    ]
    if level:
        words += f" Its lead over {_listed(level, 'and')} could be chance; more seeds may tell."
    if near := [other for other, year in others if _might_win(year, best)]:
        words += f" With more seeds, {_listed(near, 'or')} might meet the target for less energy."
    return words


def _might_win(year: Year, best: Year) -> bool:
    """Whether it is cheaper, and misses the target by less than its intervals."""
    is_near = _slack_bounds(year)[1] >= 0
    return is_near and not year.meets_target and year.kwh.value < best.kwh.value


def _slack_bounds(year: Year) -> tuple[float, float]:
    """The least slack of any limit, at the worse end of its interval and at the better one."""
    intervals = ((limit, year.worst(limit).interval()) for limit in year.service)
    ends = [sorted([limit.slack(one.low), limit.slack(one.high)]) for limit, one in intervals]
    return min(worse for worse, _ in ends), min(better for _, better in ends)


def _listed(names: list[str], conjunction: str) -> str:
    *first, last = (f"“{name}”" for name in names)
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def amount(value: float) -> str:
    """To three significant digits, or to a whole number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def service_words(year: Year) -> str:
    return " and ".join(limit.words(year.worst(limit).value) for limit in year.service)


def option_table(found: Findings) -> pd.DataFrame:
    """As text, from the best option to the worst."""
    table = found.table()
    rows = []
    for name in found.years:
        row = table.loc[name]
        saved = Interval(row.saving_kwh, row.saving_low_kwh, row.saving_high_kwh)
        is_baseline = name == found.baseline
        cells = {
            "Option": name,
            "Meets target": "yes" if row.reached else "no",
            "Energy (kWh/year)": _bounded(row, "kwh_per_year"),
            "Saving (kWh/year)": "baseline" if is_baseline else plus_minus(*saved, sign="+"),
        }
        if (price := found.price_per_kwh) is not None:
            cells["Cost a year"] = amount(row.cost_per_year)
            money = (price * one for one in saved)
            cells["Money saved"] = "baseline" if is_baseline else plus_minus(*money, sign="+")
        for limit in found.target:
            cells[QUANTITIES[limit.metric].heading] = _bounded(row, limit.metric)
        for key in found.tuned_keys:
            cells["Price of service" if key == PRICE else key] = _setting(row[key])
        rows.append(cells)
    return pd.DataFrame(rows)


def _bounded(row: pd.Series, metric: str) -> str:
    bounds = row[[metric, f"{metric}_low", f"{metric}_high"]].astype(float)
    return plus_minus(*bounds * QUANTITIES[metric].scale, sign="")


def _setting(value: Any) -> str:
    if isinstance(value, float):
        return NO_VALUE if math.isnan(value) else f"{value:g}"
    return str(value)


def method(found: Findings) -> str:
    loads = len(found.options[found.baseline].loads)
    year = "The load is the same all year."
    if loads > 1:
        year = (
            f"A year is a weighted mean of {loads} steady loads, the busy hour among them. The "
            "service shown is that at the worst load."
        )
    return (
        f"Each option was tuned on {len(found.seeds[TUNING])} seeds, and measured on "
        f"{len(found.seeds[CONFIRMATION])} others. Intervals are at 95%, and savings are paired. "
        f"{year}{_spare_service(found)}"
    )


def _spare_service(found: Findings) -> str:
    names = [name for name, year in found.years.items() if year.margin > _SPARE_SERVICE]
    if not names:
        return ""
    return (
        f" Even the cheapest setting that was tried gives more service than the target asks for in "
        f"{_listed(names, 'and')}, so tuning further keys may save more."
    )


def caveats(found: Findings) -> list[str]:
    metrics = {limit.metric for limit in found.target}
    offered_bps = found.years[found.baseline].rates.offered_bits
    said = []
    for name, year in found.years.items():
        rates = year.rates
        if abs(rates.offered_bits - offered_bps) > _SAME_TRAFFIC * offered_bps:
            said.append(
                f"“{name}” was not offered the baseline's traffic, so their energy does not buy "
                "the same service."
            )
        if not year.meets_target:
            continue
        if "drop_fraction" not in metrics and rates.dropped_bits > _MANY_DROPS * rates.offered_bits:
            said.append(
                f"“{name}” drops {rates.dropped_bits / rates.offered_bits:.0%} of its bits. To "
                "rule that out, add drop_fraction to the target."
            )
        if rates.files:
            said.append(unfinished_throughput(rates.unfinished_files, rates.files))
        if "upt_p5_bps" in metrics:
            measured_s = found.options[name].scenario.time.duration_s - found.warmup_s
            said.append(few_files(rates.files * measured_s))
    return list(dict.fromkeys(filter(None, said)))


def energy_table(found: Findings) -> pd.DataFrame:
    """kWh a year by component, as text."""
    parts = pd.DataFrame({name: year.parts_kwh for name, year in found.years.items()}).T
    parts = parts.loc[:, parts.any()].rename(columns=COMPONENT_NAMES).map(amount)
    return parts.rename(columns=str.capitalize).rename_axis("Option").reset_index()


def turning_points(found: Findings) -> list[str]:
    """How wrong one component's power would have to be for the best option to lose its lead.

    The decisions are held as they were, so each option's energy is linear in that power.
    """
    (name, best), *others = found.years.items()
    changes = []
    for other, year in others:
        if not year.meets_target or not (lead_kwh := year.kwh.value - best.kwh.value):
            continue
        for part, more_kwh in (year.parts_kwh - best.parts_kwh).items():
            if more_kwh and -1 <= (change := -lead_kwh / more_kwh) <= 2:
                changes.append((change, COMPONENT_NAMES[str(part)], other))
    return [
        f"“{other}” would match “{name}” if the energy of the {part} were {abs(change):.0%} "
        f"{'higher' if change > 0 else 'lower'} than modelled."
        for change, part, other in sorted(changes, key=lambda one: abs(one[0]))[:5]
    ]


def assumptions(found: Findings) -> list[str]:
    """Those that are known to move an answer most."""
    said = (words for one in found.options.values() for words in _assumptions(one.scenario))
    closing = "Only electricity is counted: not equipment, rent, cooling or backhaul."
    return [*dict.fromkeys(said), closing]


def _assumptions(scenario: Scenario) -> Iterator[str]:
    radios = {scenario.bs.radio, *(row.radio for row in scenario.network.cells)} - {"", None}
    for radio in sorted(map(str, radios)):
        yield f"Stations draw power as the radio “{radio}” does."
    if not scenario.bs.radio:
        yield "The station's power model is the scenario's own. Check it against a measurement."
    if scenario.surface_count and "passive" in scenario.ris.kinds:
        ris = scenario.ris
        yield (
            f"A surface's board draws {ris.controller_power_w:g} W while on, and the surface "
            f"{ris.sleep_power_w:g} W while off."
        )
        if scenario.channel.is_statistical and scenario.ris.pattern != "cosine":
            yield "Surfaces reflect equally in all directions, which flatters them."
        if scenario.channel.subbands == 1:
            yield "Fading is flat over the band, which flatters a surface with no line of sight."
    if scenario.csi.model != "pilots":
        yield "Channel knowledge costs no pilots, which flatters surfaces and large arrays."
    if scenario.link.model == "shannon":
        yield "Links reach Shannon's capacity, so every option needs less power than a real one."
