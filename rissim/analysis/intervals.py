"""Confidence intervals of runs and studies, from independent seeds or from batch means."""

import math
import os
import warnings
from collections.abc import Iterable

import pandas as pd

from rissim.analysis.files import is_ftp
from rissim.analysis.run_tables import RunLike, StudyLike, as_run, as_study
from rissim.analysis.series import slot_span, windowed
from rissim.errors import InputError
from rissim.results.batch_means import BATCHES, batch_count, file_wait_s
from rissim.results.confidence import Interval, clipped, ratio_interval
from rissim.results.result import Result
from rissim.results.study_statistics import point_intervals


def efficiency_interval(
    runs: RunLike | Iterable[RunLike], confidence: float = 0.95, batches: int = BATCHES
) -> Interval:
    """Confidence interval of energy efficiency in bit/J, from several seeds or by batch means.

    Batches must be much longer than the scenario's slowest change, such as a user's stay. A single
    run that is too short for that gives a warning, and NaN bounds.

    Args:
        runs: A result or its folder, or a list of them.
        confidence: The confidence level.
        batches: The most batches to split a single run into.
    """
    listed = [runs] if isinstance(runs, Result | str | os.PathLike) else list(runs)
    if len(listed) != 1:
        totals = [as_run(run)._summary() for run in listed]
        bits, joules = ([total[name] for total in totals] for name in ("bits", "energy_j"))
        return clipped(ratio_interval(bits, joules, confidence), 0)
    if batches < 2:
        raise InputError(f"batches must be at least 2, not {batches}")
    run = as_run(listed[0])
    slots = len(slot_span(run))
    slot_s = run.scenario.time.slot_s
    wait_s = file_wait_s(run._summary()) if is_ftp(run) else 0.0
    if (count := batch_count(run.scenario, slots * slot_s, batches, wait_s)) == 1:
        warnings.warn(
            f"one run of {slots * slot_s:g} s cannot show how much this scenario varies, so it "
            "gets no interval. Pass several runs, with different seeds.",
            stacklevel=2,
        )
    windows = windowed(run, max(math.ceil(slots / count), 1) * slot_s)
    return clipped(ratio_interval(windows.bits, windows.energy_j, confidence), 0)


def study_intervals(study: StudyLike, confidence: float = 0.95) -> pd.DataFrame:
    """Confidence intervals, with a row for each point of the grid and each metric.

    `estimate`, `low` and `high` come from the seeds, or from batch means of a single long run.
    `over_baseline`, with `_low` and `_high`, is the difference from the first controller at the
    same settings, seed by seed; with one controller, from the first `ris.use` or else the first
    scenario. `difference`, likewise, is from the grid's first point.

    A study with FTP files also has rows for `upt_mean_bps`, `upt_p5_bps` and `resource_use`.
    `upt_p5_bps` is the mean of each run's own 5th percentile, so one seed gives it no interval.

    Args:
        study: A study, or its folder.
        confidence: The chance that the interval covers the truth.
    """
    return point_intervals(as_study(study), confidence)
