"""Plots and tables of the custom values that a controller logs in `Decision.notes`."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from rissim.analysis.canvas import COLOURS, axes_or_new, new_figure, plain
from rissim.analysis.series import slot_span
from rissim.results.result import Result
from rissim.results.study import NOTE, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 600


def notes_figure(run: Result, names: list[str]) -> "Figure":
    """One panel per note, over time. In a long run, each point is the mean of several slots."""
    span = slot_span(run)
    figure = new_figure(10, 0.6 + 1.5 * len(names))
    size = math.ceil(len(span) / _MOST_POINTS)
    partial = [
        rows.groupby(["name", (rows.slot - span.start) // size]).value.agg(["sum", "count"])
        for rows in run.batches("notes")
    ]
    sums = pd.concat(partial).groupby(level=[0, 1]).sum()
    for name, ax in zip(
        names, figure.subplots(len(names), sharex=True, squeeze=False)[:, 0], strict=True
    ):
        means = sums.loc[name]["sum"] / sums.loc[name]["count"]
        times_s = (span.start + means.index * size) * run.scenario.time.slot_s
        axes_or_new(ax).plot(times_s, means, ".-", color=COLOURS[0], linewidth=1, markersize=2)
        ax.set_title(plain(name), loc="left", fontsize="medium")
    ax.set_xlabel("Time (s)")
    return figure


def study_notes(study: Study) -> pd.DataFrame:
    """One row per grid point, with each note's mean over the runs that logged it."""
    columns = [name for name in study.runs if name.startswith(NOTE)]
    means = study.runs.groupby(list(study.vary), sort=False)[columns].mean()
    return means.map(lambda mean: "" if math.isnan(mean) else f"{mean:.5g}")
