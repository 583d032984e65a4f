"""Confidence intervals and paired differences for each point of a study's grid."""

import json
import math
from collections.abc import Iterator, Sequence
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
UPT_P5 = "upt_p5_bps"  # a percentile, which only a whole run has
FTP_METRICS = ("upt_mean_bps", UPT_P5, "resource_use")  # listed only for a study with files
# Metrics that are worked out from totals; the others are means, to be weighted.
_FROM_TOTALS = {"toggle_rate_hz", "drop_fraction", "kwh_per_year"}
_FRACTIONS = ("outage_fraction", "drop_fraction", "resource_use")
SIDE_KEYS = ("controller", "controller.name", "ris.use", "scenario")  # what a comparison varies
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
    @property
    def _has_steady_year(self) -> bool: ...


def point_intervals(
    study: StudyTables, confidence: float = 0.95, metrics: Sequence[str] = ()
) -> pd.DataFrame:
    """The table that `rissim.analysis.study_intervals` returns; or one of these `metrics`."""
    metrics = metrics or METRICS + FTP_METRICS * has_files(study)
    by_seed = dict(_seed_samples(study))
    by_batch = dict(_batch_samples(study)) if len(study.seeds) == 1 else {}
    key = baseline_key(study)
    whole_runs = {UPT_P5, "kwh_per_year"} if study._has_steady_year else {UPT_P5}
    rows = []
    for labels in by_seed:
        for metric in metrics:
            samples = by_batch if by_batch and metric not in whole_runs else by_seed
            ours = samples[labels]
            first = next(iter(samples.values()))
            baseline = None
            if key:
                at = list(study.vary).index(key)
                baseline = samples.get((*labels[:at], label(study.vary[key][0]), *labels[at + 1 :]))
            most = ceiling(metric, study._interval_limits[labels].surfaces)
            level = clipped(ratio_interval(*terms(ours, metric), confidence), 0, most)
            paired = (_paired(study, ours, one, metric, confidence) for one in (first, baseline))
            rows.append((*labels, metric, *level, *next(paired), *next(paired)))
    names = [
        name + end for name in ("difference", "over_baseline") for end in ("", "_low", "_high")
    ]
    return pd.DataFrame(rows, columns=[*study.vary, "metric", *Interval._fields, *names])


def has_files(study: StudyTables) -> bool:
    return bool((study.runs.files > 0).any())


def baseline_key(study: StudyTables) -> str | None:
    """The varied key whose first value is the baseline: controller, `ris.use` or scenario."""
    return next((key for key in SIDE_KEYS if len(study.vary.get(key, ())) > 1), None)


def label(value: Any) -> Any:
    """A varied value as one cell of a table."""
    return json.dumps(value) if isinstance(value, list | tuple | dict) else value


def ceiling(metric: str, surfaces: float = math.inf) -> float:
    return 1.0 if metric in _FRACTIONS else surfaces if metric == "mean_ris_on" else math.inf


def terms(rows: pd.DataFrame, metric: str) -> tuple[pd.Series, pd.Series]:
    """A metric's numerator and denominator in each row, where rows are runs or windows."""
    if metric == "toggle_rate_hz":
        return rows.toggles, rows.duration_s
    if metric == "kwh_per_year" and metric not in rows:
        return KWH_A_WATT_YEAR * rows.energy_j, rows.duration_s
    if metric == "drop_fraction":
        # Only the net fall in backlog counts: one row's fall may be another's rise.
        totals = rows[["offered_bits", "bits", "dropped_bits"]].sum()
        fell = droppable_bits(totals) > totals.offered_bits
        return rows.dropped_bits, rows.bits + rows.dropped_bits if fell else rows.offered_bits
    if metric == "outage_fraction":
        weights = rows.mean_judged_users * rows.duration_s
    elif metric == UPT_P5:  # every run that has a percentile counts alike
        weights = (rows.files > 0).astype(float)
    elif metric == "resource_use":  # formats 1 to 3 did not store it
        weights = rows.duration_s.where(rows.resource_use.notna(), 0.0)
    else:
        over = {
            "energy_efficiency_bpj": "energy_j",
            "mean_delay_s": "bits",
            "delay_p95_s": "bits",
            "upt_mean_bps": "files",
        }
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


def _seed_samples(study: StudyTables) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Each point's labels and runs, indexed by seed for pairing."""
    good = study.runs[study.runs.error == ""]
    for labels, rows in good.groupby(list(study.vary), sort=False):
        yield labels, rows.set_index("seed")


def _batch_samples(study: StudyTables) -> Iterator[tuple[tuple[Any, ...], pd.DataFrame]]:
    """Each point's labels and the batches of its one run, indexed by number for pairing."""
    for labels, rows in study.series.groupby(list(study.vary), sort=False):
        batch = np.arange(len(rows)) * study._interval_limits[labels].batches // len(rows)
        totals = ["duration_s", "energy_j", "bits", "toggles", "offered_bits", "dropped_bits"]
        merged = rows[[*totals, "files"]].groupby(batch).sum(min_count=1)
        for metric in {*METRICS, *FTP_METRICS, "mean_judged_users"} - {*_FROM_TOTALS, UPT_P5}:
            top, bottom = (term.groupby(batch).sum() for term in terms(rows, metric))
            merged[metric] = share(top, bottom)
        yield labels, merged
