"""Multi-panel figures of a study, for its folder and its report."""

import math
from typing import TYPE_CHECKING

from rissim.analysis.canvas import new_figure, plain
from rissim.analysis.redaction import study_without_folders
from rissim.analysis.study_plots import MOST_IN_LEGEND, draw_points, draw_series, varied_keys
from rissim.results.formatting import headline_metrics, interval_note
from rissim.results.study import Study
from rissim.results.study_statistics import UPT_P5, baseline_key, point_intervals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EFFICIENCY = "energy_efficiency_bpj"
_MOST_PANELS = 24


def study_overview(study: Study) -> "Figure":
    """The picture that `compare` and `sweep` save."""
    study = study_without_folders(study)
    if list(study.vary) == [baseline_key(study)] and (
        study.kind == "comparison" or "ris.use" in study.vary
    ):
        return _titled(study, _comparison(study))
    return _titled(study, metrics_figure(study, paired=False))


def metrics_figure(study: Study, paired: bool) -> "Figure":
    """A panel for each headline metric."""
    shown = headline_metrics(study)
    intervals = point_intervals(study)
    rows = math.ceil(len(shown) / 2)
    figure = new_figure(10, 3.2 * rows)
    panels = [figure.add_subplot(rows, 2, number + 1) for number in range(len(shown))]
    for ax, metric in zip(panels, shown, strict=True):
        draw_points(study, intervals, ax, metric, paired)
    return _with_one_legend(figure)


def series_figure(study: Study) -> "Figure":
    """Efficiency over time, with a panel for each value of the swept key."""
    across, *others = varied_keys(study)
    values = across.labels[:: math.ceil(len(across.labels) / _MOST_PANELS)]
    columns = 2 if len(values) == 4 else min(len(values), 3)
    rows = math.ceil(len(values) / columns)
    figure = new_figure(10, 0.6 + 2 * rows)
    for number, value in enumerate(values):
        ax = figure.add_subplot(rows, columns, number + 1)
        draw_series(study.series[study.series[across.key] == value], others, ax, _EFFICIENCY)
        ax.set_title(plain(across.phrase(value)), fontsize="medium")
    top = max(ax.get_ylim()[1] for ax in figure.axes)
    for ax in figure.axes:
        ax.set_ylim(0, top)
        ax.label_outer()
    return _with_one_legend(figure)


def _comparison(study: Study) -> "Figure":
    """Each metric over time, and beside it the paired differences."""
    shown = [metric for metric in headline_metrics(study) if metric != "toggle_rate_hz"]
    figure = new_figure(10, 1.5 + 2 * len(shown))
    intervals = point_intervals(study)
    panels = figure.subplots(len(shown), 2, sharex="col", width_ratios=(5, 2))
    for (left, right), metric in zip(panels, shown, strict=True):
        if metric == UPT_P5:  # it has no series, so its levels stand there, off the time axis
            levels = figure.add_subplot(left.get_subplotspec())
            left.remove()
            draw_points(study, intervals, levels, metric, paired=False).set_xlabel("")
        else:
            draw_series(study.series, varied_keys(study), left, metric)
        draw_points(study, intervals, right, metric, paired=True)
    for ax in panels[:-1].flat:
        ax.set_xlabel("")
    return _with_one_legend(figure)


def _with_one_legend(figure: "Figure") -> "Figure":
    for ax in figure.axes:
        if legend := ax.get_legend():
            legend.remove()
    handles, names = figure.axes[0].get_legend_handles_labels()
    if 0 < len(names) <= MOST_IN_LEGEND:
        columns = max(1, 115 // (9 + max(map(len, names))))
        figure.set_figheight(figure.get_figheight() + 0.25 * math.ceil(len(names) / columns))
        figure.legend(
            handles, names, loc="outside lower center", ncols=columns, frameon=False, handlelength=3
        )
    return figure


def _titled(study: Study, figure: "Figure") -> "Figure":
    figure.suptitle(f"{plain(study._name)}: {interval_note(study).partition('.')[0]}")
    return figure
