"""Format results for the terminal, the report and plot axes."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from rissim.results.caveats import few_files, partial_load, unfinished_throughput
from rissim.results.ratios import droppable_bits
from rissim.results.study_statistics import (
    FTP_METRICS,
    StudyTables,
    baseline_key,
    has_files,
    label,
    point_intervals,
)
from rissim.results.summary import ratio
from rissim.scenario import Scenario
from rissim.scenario.sections import OFF


class Quantity(NamedTuple):
    name: str
    unit: str
    scale: float = 1.0

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


QUANTITIES = {
    "energy_efficiency_bpj": Quantity("Efficiency", "Mbit/J", 1e-6),
    "outage_fraction": Quantity("Outage", "%", 100),
    "mean_power_w": Quantity("Power", "W"),
    "mean_sum_rate_bps": Quantity("Sum rate", "Mbit/s", 1e-6),
    "toggle_rate_hz": Quantity("Toggles", "1/s"),
    "mean_ris_on": Quantity("Surfaces on", ""),
    "mean_delay_s": Quantity("Delay", "ms", 1e3),
    "delay_p95_s": Quantity("95% delay", "ms", 1e3),
    "drop_fraction": Quantity("Dropped", "%", 100),
    "kwh_per_year": Quantity("Energy", "kWh/year"),
    "mean_users": Quantity("Users", ""),
    "upt_mean_bps": Quantity("Mean UPT", "Mbit/s", 1e-6),
    "upt_p5_bps": Quantity("5% UPT", "Mbit/s", 1e-6),
    "resource_use": Quantity("Resource use", "%", 100),
}
Batches = Callable[[str, list[str]], Iterable[pd.DataFrame]]  # a run's `batches`
_SAME_SERVICE = 0.01
NO_VALUE = "n/a"  # shown for a ratio whose denominator is 0
COMPONENT_NAMES = {
    "energy_bs_j": "base station",
    "energy_tx_j": "amplifier",
    "energy_ris_j": "surfaces",
    "energy_users_j": "users",
    "energy_switch_j": "switching",
}


def with_prefix(value: float, unit: str) -> str:
    """Format a value with an SI prefix, such as "3.72 Mbit/J"."""
    power = min(max(math.floor(math.log10(abs(value)) / 3), -2), 4) if value else 0
    return f"{value / 1000.0**power:.4g} {['u', 'm', '', 'k', 'M', 'G', 'T'][power + 2]}{unit}"


def headline_ratios(summary: dict[str, Any]) -> tuple[str, str, str]:
    """A run's efficiency, outage and share of bits dropped, as text."""
    efficiency = with_prefix(summary["energy_efficiency_bpj"], "bit/J")
    droppable = droppable_bits(summary)
    return (
        efficiency if summary["energy_j"] else NO_VALUE,
        f"{summary['outage_fraction']:.2%}" if summary["mean_judged_users"] else NO_VALUE,
        f"{summary['dropped_bits'] / droppable:.2%}" if droppable else NO_VALUE,
    )


def run_lines(
    summary: dict[str, Any], scenario: Scenario, batches: Batches
) -> list[tuple[str, str]]:
    """A run's printed summary."""
    return summary_lines(summary, scenario.traffic.has_queues) + _network_lines(scenario, batches)


def summary_lines(summary: dict[str, Any], has_queues: bool = False) -> list[tuple[str, str]]:
    energy_j = summary["energy_j"]
    (efficiency, outage, dropped) = headline_ratios(summary)
    parts = (f"{name} {summary[key] / energy_j:.1%}" for key, name in COMPONENT_NAMES.items())
    lines = [
        ("Energy efficiency", efficiency),
        ("Outage", _outage_words(summary, outage)),
        ("Delivered", _total_and_rate(summary, "bits", "bit", "mean_sum_rate_bps", "bit/s")),
        ("Energy", _total_and_rate(summary, "energy_j", "J", "mean_power_w", "W")),
        (
            "In a year",
            f"{with_prefix(1e3 * summary['kwh_per_year'], 'Wh')}, if it went on like this",
        ),
        ("Spent on", ", ".join(parts) if energy_j else NO_VALUE),
        ("Users", f"{summary['mean_users']:.2f} on average"),
        ("Surfaces on", f"{summary['mean_ris_on']:.2f} on average; {summary['toggles']} toggles"),
        ("Simulated", f"{summary['duration_s']:g} s in {summary['slots']:,} slots"),
    ]
    if summary["mean_delay_s"] or summary["dropped_bits"] or summary["backlog_bits"]:
        mean, late = (with_prefix(summary[key], "s") for key in ("mean_delay_s", "delay_p95_s"))
        delay = f"{mean} on average; 95% within {late}"
        backlog_fell = droppable_bits(summary) > (1 + 1e-9) * summary["offered_bits"]
        lines[2:2] = [
            ("Dropped", f"{dropped} of offered{' and earlier queued' * int(backlog_fell)} bits"),
            ("Delay", delay if summary["bits"] else f"{NO_VALUE}: nothing was delivered"),
        ]
    if summary["first_attempts"]:
        lines.insert(2, ("Block errors", f"{summary['bler']:.2%} of first attempts"))
    if has_queues and not math.isnan(summary["resource_use"]):
        lines.insert(2, ("Resource use", f"{summary['resource_use']:.1%} of the data symbols"))
    if summary["files"]:
        lines[2:2] = _file_lines(summary)
    if summary["solver_failures"]:
        lines.append(("Solver failures", str(summary["solver_failures"])))
    caveats = (
        partial_load(summary["load_period_fraction"]),
        unfinished_throughput(summary["unfinished_files"], summary["files"]),
        few_files(summary["files"]),
    )
    return lines + [("Caution", caveat) for caveat in caveats if caveat]


def _file_lines(summary: dict[str, Any]) -> list[tuple[str, str]]:
    mean, low = (with_prefix(summary[key], "bit/s") for key in ("upt_mean_bps", "upt_p5_bps"))
    return [
        ("Throughput (UPT)", f"{mean} on average; {low} at the 5th percentile"),
        ("Files", f"{summary['files']:,}, of which {summary['unfinished_files']:,} unfinished"),
    ]


def _outage_words(summary: dict[str, Any], outage: str) -> str:
    present = summary["mean_users"]
    judged = summary["mean_judged_users"]
    if not present:
        return f"{NO_VALUE}: no users"
    if not judged:
        return f"{NO_VALUE}: no user was judged over a whole users.rate_window_s"
    if judged == present:
        return f"{outage} of user-slots"
    return f"{outage} of the user-slots judged, which are {100 * judged / present:.3g}% of all"


def _network_lines(scenario: Scenario, batches: Batches) -> list[tuple[str, str]]:
    if (count := scenario.cell_count) == 1:
        return []
    tallies = [((rows.state != OFF).sum(), len(rows)) for rows in batches("cells", ["state"])]
    on = count * ratio(sum(on for on, _ in tallies), sum(rows for _, rows in tallies))
    handovers = sum((rows.kind == "handover").sum() for rows in batches("events", ["kind"]))
    return [("Cells on", f"{on:.2f} of {count} on average"), ("Handovers", f"{handovers:,}")]


def headline_metrics(study: StudyTables) -> list[str]:
    """The metrics shown in tables and plots. Queues add drops and delay, and files add UPT."""
    queued = (study.runs[["mean_delay_s", "dropped_bits", "backlog_bits"]] > 0).any(axis=None)
    service = ["drop_fraction", "mean_delay_s"] if queued else []
    service += FTP_METRICS * has_files(study)
    return ["energy_efficiency_bpj", "outage_fraction", *service, "mean_power_w", "toggle_rate_hz"]


def study_table(study: StudyTables) -> pd.DataFrame:
    """A text table: a row per grid point, then each controller's difference from the baseline."""
    return pd.concat(study_tables(study), ignore_index=True)


def study_tables(study: StudyTables) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two parts of `study_table`."""
    shown = headline_metrics(study)
    key = baseline_key(study)
    levels = []
    differences = []
    shown.insert(shown.index("mean_power_w") + 1, "kwh_per_year")
    for values, rows in point_intervals(study).groupby(list(study.vary), sort=False):
        labels = dict(zip(study.vary, map(str, values), strict=True))
        point = rows.set_index("metric").loc[shown]
        levels.append(labels | _cells(point[["estimate", "low", "high"]], ""))
        paired = point[["over_baseline", "over_baseline_low", "over_baseline_high"]]
        if (
            key
            and labels[key] != str(first := label(study.vary[key][0]))
            and paired.notna().any(axis=None)
        ):
            versus = {key: f"{labels[key]} minus {first}"}
            differences.append(labels | versus | _cells(paired, "+"))
    return pd.DataFrame(levels), pd.DataFrame(differences)


def study_note(study: StudyTables) -> str:
    """What goes under a study's table: where its intervals come from, and every caveat."""
    opening = interval_note(study) + _service_note(study)
    return " ".join([opening, *_file_notes(study), *study._caveats])


def _file_notes(study: StudyTables) -> list[str]:
    if not has_files(study):
        return []
    runs = study.runs[study.runs.files > 0]
    worst = runs.loc[(runs.unfinished_files / runs.files).idxmax()]
    notes = (
        "UPT is user-perceived throughput; 5% UPT is the mean of each run's 5th percentile.",
        few_files(runs.files.min()),
        unfinished_throughput(worst.unfinished_files, worst.files),
    )
    return [note for note in notes if note]


def interval_note(study: StudyTables) -> str:
    good = study.runs[study.runs.error == ""].groupby(list(study.vary), sort=False).size()
    least = min(good, default=0)
    most = max(good, default=0)
    asked = len(study.seeds)
    paired = " Differences are paired." * bool(baseline_key(study))
    if not most:
        return "No run has ended well."
    if asked == 1 and all(reach.batches == 1 for reach in study._interval_limits.values()):
        return "No intervals from one short run. Use more seeds."
    source = (
        f"{most} seed{'s' * (most != 1)}" if least == most else f"{least} to {most} seeds a point"
    )
    if asked == 1:
        source = "batch means of one seed"
    elif least < asked:
        source += ", as some runs failed or are missing"
    return f"95% intervals from {source}.{paired}"


def excess(ours: pd.Series, theirs: pd.Series | float) -> pd.Series:
    """`ours` over `theirs`, less 1. It is infinite if only `theirs` is 0, and NaN if both are."""
    return ours / theirs - 1


def more_or_less(excesses: Sequence[float]) -> str:
    """Their range in words, such as "from 3% less to 41% more"."""
    least, most = (
        "far more" if math.isinf(one) else f"{abs(one):.0%} {'more' if one > 0 else 'less'}"
        for one in (min(excesses), max(excesses))
    )
    return least if least == most else f"from {least} to {most}"


def unequal_traffic(
    excesses: Iterable[float], sides: str = "sides", baseline: str = "the baseline"
) -> str:
    """A caveat on energy, given the `excess` of each side's delivered bits over the baseline's."""
    found = [one for one in excesses if abs(one) > _SAME_SERVICE]
    if not found:
        return ""
    return (
        f" The {sides} did not carry the same traffic ({more_or_less(found)} than {baseline}), "
        "so the difference in kWh is not a saving at equal service."
    )


def _unequal_throughput(excesses: Iterable[float], sides: str, baseline: str) -> str:
    """Under FTP, a slower side may deliver the same bits, so equal traffic is not equal service."""
    found = [one for one in excesses if abs(one) > _SAME_SERVICE]
    if not found:
        return ""
    return (
        f" The {sides} did not give the same mean UPT ({more_or_less(found)} than {baseline}), "
        "so quote it beside the difference in kWh."
    )


def _service_note(study: StudyTables) -> str:
    """Each side against its baseline, and then the baselines of a grid against the first."""
    note = ""
    traffic = _excesses(study, "mean_sum_rate_bps")
    throughput = _excesses(study, "upt_mean_bps")
    for names in traffic:
        note += unequal_traffic(traffic[names], *names)
        note += _unequal_throughput(throughput[names], *names)
    return note


def _excesses(study: StudyTables, metric: str) -> dict[tuple[str, str], pd.Series]:
    """A metric's `excess` in each comparison, by the words for its two sides."""
    rows = point_intervals(study, metrics=[metric])
    found = {}
    if key := baseline_key(study):
        found["sides", "the baseline"] = excess(rows.estimate, rows.estimate - rows.over_baseline)
        rows = rows[rows[key] == label(study.vary[key][0])]
    if len(rows) > 1:
        found["points", "the first"] = excess(rows.estimate, rows.estimate.iloc[0])
    return found


def _total_and_rate(summary: dict[str, Any], total: str, unit: str, rate: str, per: str) -> str:
    return f"{with_prefix(summary[total], unit)} at {with_prefix(summary[rate], per)}"


def _cells(intervals: pd.DataFrame, sign: str) -> dict[str, str]:
    """Format table cells from a row per metric of estimate, lower bound and upper bound."""
    return {
        QUANTITIES[metric].heading: plus_minus(*bounds * QUANTITIES[metric].scale, sign=sign)
        for metric, bounds in intervals.iterrows()
    }


def plus_minus(estimate: float, low: float, high: float, *, sign: str) -> str:
    if math.isnan(estimate):
        return NO_VALUE
    half = max(high - estimate, estimate - low)
    if not half > 1e-9 * abs(estimate):
        return f"{estimate:{sign}.4g}"
    digits = min(max(1 - math.floor(math.log10(half)), 0), 6)
    if not math.isclose(high - estimate, estimate - low, rel_tol=1e-3):
        low_text, high_text = (f"{end:.{digits}f}" if end else "0" for end in (low, high))
        return f"{estimate:{sign}.{digits}f} ({low_text} to {high_text})"
    return f"{estimate:{sign}.{digits}f} ± {half:.{digits}f}"
