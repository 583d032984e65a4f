"""A run's or a study's figures, one a file, at the width of a journal's column."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rissim.analysis import plots
from rissim.analysis.canvas import save_for_print
from rissim.analysis.files import is_ftp
from rissim.analysis.station import shows_station
from rissim.analysis.study_plots import draw_points, plot_study_series
from rissim.results.formatting import QUANTITIES, headline_metrics
from rissim.results.result import Result
from rissim.results.study import Study
from rissim.results.study_statistics import baseline_key, point_intervals

Drawings = dict[str, Callable[..., Any]]


def write_figures(found: Result | Study, folder: Path, suffix: str) -> list[Path]:
    drawings = _of_run(found) if isinstance(found, Result) else _of_study(found)
    paths = [folder / f"{name}.{suffix}" for name in drawings]
    for draw, path in zip(drawings.values(), paths, strict=True):
        save_for_print(draw, [path])
    return paths


def _of_run(run: Result) -> Drawings:
    names = ["efficiency", "power", "rates", "surfaces", "rate_distribution"]
    names += ["queues"] * (run.scenario.traffic.has_queues) + ["station"] * shows_station(run)
    names += ["throughput_distribution"] * is_ftp(run)
    names += ["cells"] * (run.scenario.cell_count > 1)
    return {name.replace("_", "-"): partial(getattr(plots, f"plot_{name}"), run) for name in names}


def _of_study(study: Study) -> Drawings:
    drawings: Drawings = {}
    draw = partial(draw_points, study, point_intervals(study))
    for metric in (*headline_metrics(study), "mean_sum_rate_bps", "mean_ris_on"):
        name = QUANTITIES[metric].name.lower().replace("%", " percent").replace(" ", "-")
        drawings[name] = partial(draw, metric=metric, paired=False)
        if baseline_key(study):
            drawings[f"{name}-paired"] = partial(draw, metric=metric, paired=True)
    if study.kind == "comparison":
        drawings["efficiency-over-time"] = partial(plot_study_series, study)
    return drawings
