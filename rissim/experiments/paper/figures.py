"""A figure's data, computed in parallel, and its picture."""

import itertools
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rissim.analysis.canvas import axes_or_new, curve_style, legend_above, save_for_print
from rissim.experiments.paper import drops
from rissim.experiments.paper.catalogue import FIGURES, Figure
from rissim.experiments.process_pool import in_processes
from rissim.results.confidence import mean_interval
from rissim.results.formatting import QUANTITIES, Quantity
from rissim.results.spreadsheet import write_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHUNK = 20
_GAIN = Quantity("Channel gain, relative to joint's", "")


def compute(
    name: str,
    effort: float = 1.0,
    starts: int = 1000,
    jobs: int = 1,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> pd.DataFrame:
    """A row for each curve and point. Drop i is seed i, for every scheme and point."""
    figure = FIGURES[name]
    seeds = range(max(round(figure.drops * effort), 2))
    if name == "convergence":
        data = _convergence(figure, seeds)
        progress(1, 1)
        return data
    chunks = [seeds[at : at + _CHUNK] for at in range(0, len(seeds), _CHUNK)]
    points = []
    calls = []
    for power_dbm, scheme, value in itertools.product(
        figure.powers_dbm or [None], figure.schemes, figure.values
    ):
        settings = figure.settings | {figure.key: value}
        settings |= {"bs.max_power_dbm": power_dbm} if power_dbm else {}
        points.append(
            {"curve": f"{scheme}, {power_dbm} dBm" if power_dbm else scheme, figure.key: value}
        )
        scenario = drops.scenario_of(scheme, settings)
        for_rate = figure.metric == "sum_rate_bps"
        calls += [(scheme, scenario, chunk, starts, for_rate) for chunk in chunks]
    found: dict[int, list[drops.Score]] = {}
    work = in_processes(lambda one, at: one.call(drops.score, *calls[at]), range(len(calls)), jobs)
    with closing(work):
        for at, scored in work:
            found[at] = scored
            progress(len(found), len(calls))
    scores = [score for at in sorted(found) for score in found[at]]
    by_point = pd.DataFrame(scores).groupby(np.arange(len(scores)) // len(seeds))
    return pd.DataFrame([points[at] | averaged(rows, figure.metric) for at, rows in by_point])


def averaged(scores: pd.DataFrame, metric: str) -> dict[str, Any]:
    """The metric's mean over all drops, and over those that the public MATLAB code would keep."""
    everyone = mean_interval(scores[metric])
    kept = mean_interval(scores[metric][scores.kept])
    return {
        **dict(zip((metric, "low", "high"), everyone, strict=True)),
        "drops": len(scores),
        "feasible_fraction": scores.feasible.mean(),
        **dict(zip((f"kept_{metric}", "kept_low", "kept_high"), kept, strict=True)),
        "kept_fraction": scores.kept.mean(),
        "mean_ris_on": scores.ris_on.mean(),
        "mean_radiated_w": scores.radiated_w.mean(),
    }


def _convergence(figure: Figure, seeds: range) -> pd.DataFrame:
    scenario = drops.scenario_of("DRIS", {})
    steps = len(figure.values)
    gains = np.array([drops.convergence(scenario, seed, steps - 1) for seed in seeds])
    curves = dict(zip(drops.STARTS, gains.swapaxes(0, 1), strict=True))
    rows = [
        (curve, step, *mean_interval(values[:, step]), len(seeds))
        for curve, values in (curves | {"joint": np.ones_like(gains[:, 0])}).items()
        for step in range(steps)
    ]
    return pd.DataFrame(
        rows, columns=["curve", "iteration", "relative_gain", "low", "high", "drops"]
    )


def draw(name: str, data: pd.DataFrame, folder: Path) -> Path:
    """Write NAME.csv, and the figure at a column's width as NAME.png, .pdf and .svg."""
    folder.mkdir(parents=True, exist_ok=True)
    write_frame(folder / f"{name}.csv", data)
    pictures = [folder / f"{name}.{kind}" for kind in ("png", "pdf", "svg")]
    save_for_print(lambda ax: _plot(FIGURES[name], data, axes_or_new(ax)), pictures)
    return pictures[0]


def _plot(figure: Figure, data: pd.DataFrame, ax: "Axes") -> "Axes":
    metric = data.columns[2]
    quantity = QUANTITIES.get(metric) or QUANTITIES.get(f"mean_{metric}") or _GAIN
    for number, (curve, rows) in enumerate(data.groupby("curve", sort=False)):
        x = rows[figure.key] * figure.scale
        style = curve_style(number)
        level, low, high = (rows[name] * quantity.scale for name in (metric, "low", "high"))
        ax.plot(x, level, label=curve, **style)
        ax.fill_between(x, low.clip(0), high, color=style["color"], alpha=0.1, linewidth=0)
    rule = "; infeasible ones count as 0" * (metric == "energy_efficiency_bpj")
    note = f"{figure.title}\n{data.drops.iloc[0]} drops, 95% bands{rule}"
    ax.figure.supxlabel(note, fontsize=7, color="0.35")
    ax.set(xlabel=figure.axis, ylabel=quantity.heading, ylim=(0, None))
    legend_above(ax)
    return ax
