"""Plots of a sweep or a comparison, with 95% intervals."""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rissim.analysis.axis_labels import Varied
from rissim.analysis.canvas import axes_or_new, curve_style, legend_above, plain
from rissim.analysis.redaction import study_without_folders
from rissim.analysis.run_tables import StudyLike, as_study
from rissim.errors import InputError, did_you_mean
from rissim.model.arrays import Array
from rissim.results.confidence import clipped, ratio_interval
from rissim.results.formatting import QUANTITIES
from rissim.results.study import Study
from rissim.results.study_statistics import (
    FTP_METRICS,
    METRICS,
    UPT_P5,
    baseline_key,
    ceiling,
    has_files,
    label,
    point_intervals,
    terms,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_IN_LEGEND = 24
_MOST_BANDS = 4  # more confidence bands would hide the lines
_LOG = "log scale"
_PAIRED = {"over_baseline": "estimate", "over_baseline_low": "low", "over_baseline_high": "high"}


def plot_study(
    study: StudyLike,
    ax: "Axes | None" = None,
    metric: str = "energy_efficiency_bpj",
    *,
    paired: bool = False,
) -> "Axes":
    """A metric against the first numeric varied key, with a line per value of the other keys.

    Args:
        study: A study, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        metric: One of those that `study_intervals` lists, or `resource_use`.
        paired: Draw each controller's or scenario's difference from the first, seed by seed.
    """
    study = study_without_folders(as_study(study))
    if paired and not baseline_key(study):
        raise InputError(
            "paired differences need a study of two or more controllers or scenarios, or of ris.use"
        )
    intervals = point_intervals(study, metrics=[_known(metric, METRICS + FTP_METRICS)])
    return draw_points(study, intervals, ax, metric, paired)


def plot_study_series(
    study: StudyLike, ax: "Axes | None" = None, metric: str = "energy_efficiency_bpj"
) -> "Axes":
    """A metric over time, pooled over seeds: a line per grid point, with bands if there are few.

    Args:
        study: A study, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        metric: One of those that `study_intervals` lists, but not `upt_p5_bps`; or `resource_use`.
    """
    if metric == UPT_P5:
        raise InputError(f"{UPT_P5} is known only for whole runs; draw it with plot_study")
    study = study_without_folders(as_study(study))
    return draw_series(study.series, varied_keys(study), ax, _known(metric, QUANTITIES))


def varied_keys(study: Study) -> list[Varied]:
    """The varied keys, with the x-axis key first: numeric keys lead, and controllers are last."""
    keys = [Varied(key, list(map(label, values))) for key, values in study.vary.items()]
    for one in keys:
        if one.key == "traffic.packet_bits" and has_files(study):
            one.quantity = one.quantity._replace(name="File size")

    def rank(one: Varied) -> tuple[bool, bool, bool]:
        has_numbers = any(type(value) in (int, float) for value in one.labels)
        return len(one.labels) == 1, not has_numbers, one.key == baseline_key(study)

    across = min(keys, key=rank)
    return [across, *(one for one in keys if one is not across)]


def draw_points(
    study: Study, intervals: pd.DataFrame, ax: "Axes | None", metric: str, paired: bool
) -> "Axes":
    ax = axes_or_new(ax)
    quantity = QUANTITIES[metric]
    (across, *others) = varied_keys(study)
    table = intervals[intervals.metric == metric]
    heading = quantity.heading
    if paired and (key := baseline_key(study)):
        table = table.drop(columns=list(_PAIRED.values())).rename(columns=_PAIRED)
        table = table[table[key] != (baseline := label(study.vary[key][0]))]
        unit = " (points)" if quantity.unit == "%" else heading.removeprefix(quantity.name)
        heading = textwrap.fill(f"{quantity.name} minus {plain(baseline)}{unit}", 26)
        across.labels = across.labels[across.key == key :]
        ax.axhline(0, color="0.3", linewidth=0.7)
    lines = list(_lines(table, others))
    for number, (rows, style) in enumerate(lines):
        if across.is_numeric:
            x = rows[across.key].to_numpy(float)
        else:
            x = np.array([across.labels.index(value) for value in rows[across.key]])
            x = x + 0.4 * (number - (len(lines) - 1) / 2) / len(lines)
            style["linestyle"] = ""
        level, low, high = rows[["estimate", "low", "high"]].to_numpy(float).T * quantity.scale
        if not (others or across.is_numeric):
            style |= {"color": "k", "marker": "h"}  # the first style is reserved for the baseline
        order = x.argsort()
        bars = np.abs([level - low, high - level])
        ax.errorbar(x, level, bars, fmt="none", color=style["color"], capsize=2, linewidth=0.7)
        ax.plot(x[order], level[order], **style)
    _mark_axis(ax, across)
    ax.set_ylabel(heading + load_remark(study, metric))
    if not paired:
        _keep_to_the_possible(ax, metric)
    return _with_legend(ax)


def load_remark(study: Study, metric: str) -> str:
    """A line for the axis of kWh a year, if the runs cover only part of the load's period."""
    is_partial = metric == "kwh_per_year" and study._load_caveat() and not study._has_steady_year
    return "\nfrom part of the load's period" if is_partial else ""


def draw_series(series: pd.DataFrame, keys: list[Varied], ax: "Axes | None", metric: str) -> "Axes":
    ax = axes_or_new(ax)
    quantity = QUANTITIES[metric]
    lines = list(_lines(series, keys))
    for number, (rows, style) in enumerate(lines):
        middles_s = rows.time_s + rows.duration_s / 2
        pairs = pd.concat(terms(rows, metric), axis=1, keys=["top", "bottom"]).groupby(middles_s)
        bands = [
            clipped(ratio_interval(one.top, one.bottom), 0, ceiling(metric)) for _, one in pairs
        ]
        times_s = list(pairs.groups)
        (level, low, high) = np.transpose(bands) * quantity.scale
        step = max(len(times_s) // 8, 1)
        marked = _between_gaps(level)  # isolated points need a marker
        marked[step * number // len(lines) :: step] = True
        ax.plot(times_s, level, markevery=marked.tolist(), **style)
        ax.update_datalim([(times_s[0], 0), (times_s[-1], 0)], updatey=False)  # gaps included
        if len(lines) <= _MOST_BANDS:
            ax.fill_between(times_s, low, high, color=style["color"], alpha=0.1, linewidth=0)
    ax.margins(x=0)
    ax.set(xlabel="Time (s)", ylabel=quantity.heading, ylim=(0, None))
    _keep_to_the_possible(ax, metric)
    return _with_legend(ax)


def _between_gaps(values: Array) -> Array:
    missing = np.r_[True, np.isnan(values), True]
    return missing[:-2] & missing[2:]


def _lines(
    table: pd.DataFrame, keys: list[Varied]
) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
    """Each curve's rows and style. Styles stay the same when the baseline is left out."""
    names = [one.key for one in keys]
    for values, rows in table.groupby(names, sort=False) if keys else [((), table)]:
        number = 0
        words = []
        for one, value in zip(keys, values, strict=True):
            number = number * len(one.labels) + one.labels.index(value)
            words.append(one.phrase(value))
        yield rows, curve_style(number) | {"label": plain(", ".join(words))}


def _mark_axis(ax: "Axes", across: Varied) -> None:
    spacing = _spacing(across)
    ax.set_xlabel(plain(across.quantity.heading) + f", {spacing}" * bool(spacing))
    ticks = [plain(across.tick(value)) for value in across.labels]
    # About twelve characters fit an inch.
    widest = max((len(one + other) for one, other in pairwise(ticks)), default=0) / 2
    fits = len(ticks) * (1 + widest) <= 12 * ax.bbox.width / ax.figure.dpi
    if not across.is_numeric:
        slant: dict[str, Any] = {} if fits else {"rotation": 30, "ha": "right"}
        ax.set_xticks(range(len(ticks)), ticks, **slant)
        ax.set_xlim(-0.5, len(ticks) - 0.5)
        return
    values = np.array(across.labels, float)
    if spacing == _LOG:
        ax.set_xscale("log")
    ax.update_datalim([(value, 1) for value in values], updatey=False)  # also points with no value
    ax.autoscale_view(scaley=False)
    if across.quantity.scale != 1:  # scale only the ticks, so callers can draw in the key's unit
        ax.xaxis.set_major_formatter(lambda value, _: across.tick(float(value)))
        ax.xaxis.set_minor_formatter("")
    if fits and (spacing == _LOG or _unevenness(values) < 3):
        ax.set_xticks(values, ticks)
        ax.set_xticks([], minor=True)


def _spacing(across: Varied) -> str:
    """A note on the axis scale for its label; empty if the scale is linear."""
    values = np.array(across.amounts, float)
    if not across.is_numeric:  # evenly spaced, in the order given
        steps = np.diff(values)
        return "" if np.allclose(steps, steps[:1], atol=0) else "not to scale"
    is_wide = values.min() > 0 and values.max() >= 16 * values.min()
    crowded = is_wide and _unevenness(values) >= 3
    return _LOG if crowded and _unevenness(np.log(values)) < _unevenness(values) else ""


def _unevenness(values: Array) -> float:
    """The ratio of the largest to the smallest gap between neighbouring values."""
    steps = np.diff(np.unique(values))
    return float(steps.max() / steps.min()) if len(steps) else 1.0


def _keep_to_the_possible(ax: "Axes", metric: str) -> None:
    low, high = ax.get_ylim()
    if metric in ("outage_fraction", "drop_fraction", "toggle_rate_hz"):  # often all 0
        low, high = -1.0, min(max(high, 1.0), 103 * ceiling(metric))
    elif metric == "resource_use":
        high = min(high, 103)
    ax.set_ylim(max(low, -0.03 * high), high)


def _with_legend(ax: "Axes") -> "Axes":
    if len(ax.get_legend_handles_labels()[0]) <= MOST_IN_LEGEND:
        legend_above(ax)
    return ax


def _known(metric: str, choices: Iterable[str]) -> str:
    if metric not in choices:
        raise InputError(f"unknown metric {metric!r}. {did_you_mean(metric, choices)}")
    return metric
