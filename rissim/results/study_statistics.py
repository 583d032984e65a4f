"""Confidence intervals and paired differences for each point of a study's grid."""

import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from rissim.results.confidence import Interval, clipped, difference_interval, ratio_interval
from rissim.results.ratios import droppable_bits, share
from rissim.results.summary import KWH_A_WATT_YEAR

METRICS = (
    "energy_efficiency_bpj",
    "outage_fraction",
    "mean_power_w",
    "mean_sum_rate_bps",
    "toggle_rate_hz",
    "mean_ris_on",
    "mean_delay_s",
    "drop_fraction",
    "kwh_per_year",
)
# Metrics that are worked out from totals; the others are means, to be weighted.
_FROM_TOTALS = {"toggle_rate_hz", "drop_fraction", "kwh_per_year"}
_FRACTIONS = ("outage_fraction", "drop_fraction")
_NONE = Interval(math.nan, math.nan, math.nan)


class IntervalLimits(NamedTuple):
    """The limits that a grid point's scenario sets on its confidence intervals."""

    batches: int  # how many batches one run can be split into
    surfaces: float


class StudyTables(Protocol):
    """The part of a `Study` that its statistics are computed from."""

    vary: dict[str, list[Any]]
    seeds: list[int]

    @property
    def runs(self) -> pd.DataFrame: ...
    @property
    def series(self) -> pd.DataFrame: ...
    @property
    def _interval_limits(self) -> dict[tuple[Any, ...], IntervalLimits]: ...
    @property
    def _caveats(self) -> list[str]: ...


def point_intervals(study: StudyTables, confidence: float = 0.95) -> pd.DataFrame:
    """The table that `rissim.analysis.study_intervals` returns."""
    samples = dict(_samples(study))
    key = baseline_key(study)
    rows = []
    for labels, ours in samples.items():
        first = next(iter(samples.values()))
        baseline = None
        if key:
            at = list(study.vary).index(key)
            baseline = samples.get((*labels[:at], label(study.vary[key][0]), *labels[at + 1 :]))
        for metric in METRICS:
            most = ceiling(metric, study._interval_limits[labels].surfaces)
            level = clipped(ratio_interval(*terms(ours, metric), confidence), 0, most)
            paired = (_paired(study, ours, one, metric, confidence) for one in (first, baseline))
            rows.append((*labels, metric, *level, *next(paired), *next(paired)))
    names = [
        name + end for name in ("difference", "over_baseline") for end in ("", "_low", "_high")
    ]
    return pd.DataFrame(rows, columns=[*study.vary, "metric", *Interval._fields, *names])


def baseline_key(study: StudyTables) -> str | None:
    """The varied key whose first value is the baseline: controller, `ris.use` or scenario."""
    keys = ("controller", "controller.name", "ris.use", "scenario")
    return next((key for key in keys if len(study.vary.get(key, ())) > 1), None)


def label(value: Any) -> Any:
    """A varied value as one cell of a table."""
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


def ceiling(metric: str, surfaces: float = math.inf) -> float:
    return 1.0 if metric in _FRACTIONS else surfaces if metric == "mean_ris_on" else math.inf


def terms(rows: pd.DataFrame, metric: str) -> tuple[pd.Series, pd.Series]:
    """A metric's numerator and denominator in each row, where rows are runs or windows."""
    if metric == "toggle_rate_hz":
        return rows.toggles, rows.duration_s
    if metric == "kwh_per_year":
        return KWH_A_WATT_YEAR * rows.energy_j, rows.duration_s
    if metric == "drop_fraction":
        # Only the net fall in backlog counts: one row's fall may be another's rise.
        totals = rows[["offered_bits", "bits", "dropped_bits"]].sum()
        fell = droppable_bits(totals) > totals.offered_bits
        return rows.dropped_bits, rows.bits + rows.dropped_bits if fell else rows.offered_bits
    if metric == "outage_fraction":
        weights = rows.mean_judged_users * rows.duration_s
    else:
        over = {"energy_efficiency_bpj": "energy_j", "mean_delay_s": "bits"}
        weights = rows[over.get(metric, "duration_s")]
    return (rows[metric] * weights).where(weights != 0, 0.0), weights


def _paired(
    study: StudyTables,
    ours: pd.DataFrame,
    theirs: pd.DataFrame | None,
    metric: str,
    confidence: float,
) -> Interval:
    if theirs is None:
        return _NONE
    # Batches can be paired only if both runs have equally many; otherwise compare whole runs.
    if len(study.seeds) == 1 and len(ours) != len(theirs):
        wholes = [ratio_interval(*terms(one, metric)).estimate for one in (ours, theirs)]
        return _NONE._replace(estimate=wholes[0] - wholes[1])
    shared = ours.index.intersection(theirs.index)
    sums = terms(ours.loc[shared], metric), terms(theirs.loc[shared], metric)
    return clipped(difference_interval(*sums, confidence), -ceiling(metric), ceiling(metric))


def _samples(study: StudyTables) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Each point's labels and independent samples, indexed by seed or batch for pairing."""
    batched = len(study.seeds) == 1
    table = study.series if batched else study.runs[study.runs.error == ""]
    for labels, rows in table.groupby(list(study.vary), sort=False):
        if not batched:
            yield labels, rows.set_index("seed")
            continue
        batch = np.arange(len(rows)) * study._interval_limits[labels].batches // len(rows)
        totals = ["duration_s", "energy_j", "bits", "toggles", "offered_bits", "dropped_bits"]
        merged = rows[totals].groupby(batch).sum(min_count=1)
        for metric in {*METRICS, "mean_judged_users"} - _FROM_TOTALS:
            top, bottom = (term.groupby(batch).sum() for term in terms(rows, metric))
            merged[metric] = share(top, bottom)
        yield labels, merged
