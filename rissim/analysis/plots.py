"""Plots of one run. Each draws on `ax`, or on new axes, and returns them.

Time is cut into windows first, so a million slots draw as few points as a thousand.
"""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rissim.analysis.canvas import COLOURS, axes_or_new, legend_above, new_figure, plain
from rissim.analysis.cells import plot_cells
from rissim.analysis.links import has_block_errors, link_means
from rissim.analysis.redaction import without_folders
from rissim.analysis.run_tables import RunLike, as_run
from rissim.analysis.series import cumulative_efficiency, slot_span, windowed
from rissim.analysis.station import shows_station, state_shares
from rissim.analysis.surfaces import timeline
from rissim.analysis.users import rate_quantiles
from rissim.model.arrays import Array
from rissim.results.formatting import COMPONENT_NAMES, QUANTITIES, headline_ratios, with_prefix
from rissim.scenario.sections import OFF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SLEEP_COLOURS = (COLOURS[5], COLOURS[0], COLOURS[2], COLOURS[6])
_MOST_CDF_STEPS = 1000


def plot_efficiency(
    run: RunLike, ax: "Axes | None" = None, window_s: float | None = None
) -> "Axes":
    """Energy efficiency in each window, and cumulatively since the start.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    ax = axes_or_new(ax)
    run = as_run(run)
    windows = windowed(run, window_s)
    so_far = cumulative_efficiency(run, window_s)
    length = f"{with_prefix(windows.duration_s.max(), 's')} " if len(windows) else ""
    _steps(ax, windows, windows.energy_efficiency_bpj / 1e6, COLOURS[0], f"{length}windows")
    ax.plot(so_far.index, so_far / 1e6, "--", color=COLOURS[1], label="cumulative")
    return _finish(ax, QUANTITIES["energy_efficiency_bpj"].heading)


def plot_power(run: RunLike, ax: "Axes | None" = None, window_s: float | None = None) -> "Axes":
    """Power, stacked by component.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    ax = axes_or_new(ax)
    windows = windowed(run, window_s)
    below = np.zeros(len(windows))
    colours = ("#bbbbbb", COLOURS[4], COLOURS[0], COLOURS[2], COLOURS[1])
    for (column, name), colour in zip(COMPONENT_NAMES.items(), colours, strict=True):
        if windows[column].any():
            above = below + (windows[column] / windows.duration_s).to_numpy()
            ax.stairs(above, _edges_s(windows), baseline=below, fill=True, color=colour, label=name)
            below = above
    return _finish(ax, QUANTITIES["mean_power_w"].heading)


def plot_rates(run: RunLike, ax: "Axes | None" = None, window_s: float | None = None) -> "Axes":
    """The sum rate, and on a second axis the users present and those in outage.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    ax = axes_or_new(ax)
    windows = windowed(run, window_s)
    _steps(ax, windows, windows.mean_sum_rate_bps / 1e6, COLOURS[0], "sum rate")
    people = ax.twinx()
    # A gap where there are users, but none is judged.
    in_outage = (windows.mean_judged_users * windows.outage_fraction).where(
        windows.mean_users > 0, 0
    )
    _twin_steps(ax, people, windows, windows.mean_users, COLOURS[2], "users", "--")
    _twin_steps(ax, people, windows, in_outage, COLOURS[1], "users in outage", ":")
    people.set(ylabel="Users", ylim=(0, 1.25 * max([1.0, *windows.mean_users])))
    return _finish(ax, QUANTITIES["mean_sum_rate_bps"].heading)


def plot_queues(run: RunLike, ax: "Axes | None" = None, window_s: float | None = None) -> "Axes":
    """The mean delay of delivered bits, and on a second axis the share of bits dropped.

    Both are as `windowed` gives them. The delay has a gap where nothing was delivered.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    ax = axes_or_new(ax)
    windows = windowed(run, window_s)
    _steps(ax, windows, 1e3 * windows.mean_delay_s, COLOURS[0], "delay")
    drops = ax.twinx()
    percent = 100 * windows.drop_fraction
    _twin_steps(ax, drops, windows, percent, COLOURS[1], "dropped", "--")
    top = min(1.25 * max([1.0, *percent.dropna()]), 103)  # a line at 100% stays clear of the frame
    drops.set(ylabel=QUANTITIES["drop_fraction"].heading, ylim=(0, top))
    if len(windows):  # gaps at either end belong to the run too
        ax.set_xlim(*_edges_s(windows)[[0, -1]])
    return _finish(ax, QUANTITIES["mean_delay_s"].heading)


def plot_link(run: RunLike, ax: "Axes | None" = None, window_s: float | None = None) -> "Axes":
    """The mean MCS index of first attempts, and on a second axis their block error rate.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    ax = axes_or_new(ax)
    run = as_run(run)
    windows = windowed(run, window_s)
    size = round(windows.duration_s.max() / run.scenario.time.slot_s) if len(windows) else 1
    means = link_means(run, "slot", size).reindex(windows.index)
    _steps(ax, windows, means.mcs, COLOURS[0], "MCS")
    errors = ax.twinx()
    percent = 100 * means.bler
    _twin_steps(ax, errors, windows, percent, COLOURS[1], "block errors", "--")
    errors.set(ylabel="Block errors (%)", ylim=(0, min(1.25 * max([1.0, *percent.dropna()]), 103)))
    return _finish(ax, "MCS index")


def plot_station(run: RunLike, ax: "Axes | None" = None) -> "Axes":
    """The share of the time that the base station sends, idles, wakes and sleeps in each state.

    The share that it sends is its resource use. A network's cells are pooled.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
    """
    ax = axes_or_new(ax)
    run = as_run(run)
    shares = 100 * state_shares(run, 120)
    edges_s = np.r_[shares.index, slot_span(run).stop * run.scenario.time.slot_s]
    below = np.zeros(len(shares))
    colours = itertools.chain((COLOURS[4], "#bbbbbb", COLOURS[3]), itertools.cycle(_SLEEP_COLOURS))
    for (name, share), colour in zip(shares.items(), colours, strict=False):
        if share.any():
            above, colour = below + share.to_numpy(), "#555555" if name == OFF else colour
            ax.stairs(above, edges_s, baseline=below, fill=True, color=colour, label=plain(name))
            below = above
    stations = "Cells" if run.scenario.cell_count > 1 else "Station"
    _finish(ax, f"{stations} (% of time)").set_ylim(0, 100)
    return ax


def plot_surfaces(run: RunLike, ax: "Axes | None" = None) -> "Axes":
    """Each surface's on-off state over time: dark for on, and paler for on part of the time.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
    """
    from matplotlib.colors import LinearSegmentedColormap
    from matplotlib.ticker import MaxNLocator

    ax = axes_or_new(ax)
    run = as_run(run)
    span = slot_span(run)
    slot_s = run.scenario.time.slot_s
    shares = timeline(run, 1000)
    ax.grid(False)
    if shares.size:
        count = shares.shape[1]
        shades = LinearSegmentedColormap.from_list("", ["w", COLOURS[0]])
        extent = (span.start * slot_s, span.stop * slot_s, -0.5, count - 0.5)
        ax.imshow(
            shares.T,
            shades,
            vmin=0,
            vmax=1,
            aspect="auto",
            origin="lower",
            extent=extent,
            interpolation="nearest",
        )
        if count <= 32:
            ax.hlines(np.arange(count - 1) + 0.5, extent[0], extent[1], "white")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    numbers = dict(enumerate(run.scenario.installed_surfaces.tolist()))
    ax.yaxis.set_major_formatter(lambda row, _: str(numbers.get(round(row), "")))
    ax.set(xlabel="Time (s)", ylabel="Surface (dark: on)")
    return ax


def plot_rate_distribution(run: RunLike, ax: "Axes | None" = None) -> "Axes":
    """The empirical CDF of a user's rate in a slot.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
    """
    ax = axes_or_new(ax)
    run = as_run(run)
    rates_bps = rate_quantiles(run, np.linspace(0, 1, 201).tolist())
    ax.plot(rates_bps / 1e6, rates_bps.index, color=COLOURS[0], label="delivered")
    minimum = run.scenario.users.min_rate_bps / 1e6
    ax.axvline(minimum, color=COLOURS[1], linestyle="--", label="minimum rate")
    ax.set(xlabel="A user's rate (Mbit/s)", ylabel="Share of user-slots", ylim=(0, 1))
    legend_above(ax)
    return ax


def plot_throughput_distribution(run: RunLike, ax: "Axes | None" = None) -> "Axes":
    """The empirical CDF of a file's user-perceived throughput (UPT), under FTP traffic.

    Unfinished files count with the bits that they got. Their part of the CDF is shaded.

    Args:
        run: A result, or its folder.
        ax: Matplotlib axes to draw on and return. Default: new ones.
    """
    ax = axes_or_new(ax)
    files = as_run(run).files.sort_values("throughput_bps")
    if count := len(files):
        upt_mbps = files.throughput_bps.to_numpy() / 1e6
        ranks = np.linspace(0, count, min(count, _MOST_CDF_STEPS) + 1).round().astype(int)
        steps_mbps = np.r_[upt_mbps[0], upt_mbps][ranks]
        unfinished = np.r_[0, files.finish_s.isna().cumsum()][ranks] / count
        ax.step(steps_mbps, ranks / count, where="post", color=COLOURS[0], label="all files")
        if unfinished.any():
            name = f"unfinished ({100 * unfinished[-1]:.3g}%)"
            shading: dict[str, Any] = {"color": COLOURS[1], "alpha": 0.5, "linewidth": 0}
            ax.fill_between(steps_mbps, unfinished, step="post", label=name, **shading)
        ax.axvline(np.quantile(upt_mbps, 0.05), color=COLOURS[6], linestyle=":", label="5% UPT")
        ax.axvline(upt_mbps.mean(), color=COLOURS[2], linestyle="--", label="mean UPT")
    ax.set(xlabel="A file's throughput (Mbit/s)", ylabel="Share of files", ylim=(0, 1))
    legend_above(ax)
    return ax


def plot_overview(run: RunLike) -> "Figure":
    """The `plot_` functions of a `run` on one time axis: the picture that `rissim run` saves."""
    run = as_run(run)
    queued = run.scenario.traffic.has_queues
    shown = {
        plot_queues: queued,
        plot_link: has_block_errors(run),
        plot_station: shows_station(run),
    }
    extra: list[Any] = [plot for plot, applies in shown.items() if applies]
    if run.scenario.cell_count > 1:
        extra += [plot_cells] + [plot_surfaces] * bool(run.scenario.surface_count)
    else:
        extra += [plot_surfaces]
    plots = [plot_efficiency, plot_power, plot_rates, *extra]
    figure = new_figure(10, 0.5 + 2 * len(plots))
    for plot, ax in zip(plots, figure.subplots(len(plots), sharex=True), strict=True):
        plot(run, ax).set_xlabel("Time (s)" if plot is plots[-1] else "")
    summary = run._summary()
    efficiency, outage, dropped = headline_ratios(summary)
    upt = f", {with_prefix(summary['upt_mean_bps'], 'bit/s')} mean UPT" * bool(summary["files"])
    figure.suptitle(
        f"{plain(run.scenario.name)}, {plain(without_folders(run.controller))}, seed {run.seed}: "
        f"{efficiency}, {outage} outage{f', {dropped} dropped' * queued}{upt}"
        f"{'' if run.complete else ' (incomplete)'}"
    )
    return figure


def _edges_s(windows: pd.DataFrame) -> Array:
    return np.r_[windows.time_s, windows.time_s.iloc[-1] + windows.duration_s.iloc[-1]]


def _steps(
    ax: "Axes", windows: pd.DataFrame, values: pd.Series, colour: str, name: str, line: str = "-"
) -> None:
    if len(windows):
        heights = np.r_[values, values.iloc[-1]]
        ax.step(
            _edges_s(windows), heights, line, where="post", color=colour, linewidth=1.2, label=name
        )


def _twin_steps(
    ax: "Axes",
    twin: "Axes",
    windows: pd.DataFrame,
    values: pd.Series,
    colour: str,
    name: str,
    line: str,
) -> None:
    """Draw a step curve on the second axis `twin`, and list it in the legend of `ax`."""
    _steps(twin, windows, values, colour, name, line)
    ax.plot([], [], line, color=colour, label=name)


def _finish(ax: "Axes", heading: str) -> "Axes":
    ax.margins(x=0)
    ax.set(
        xlabel="Time (s)",
        ylabel=heading,
        ylim=(0, 1.08 * ax.dataLim.y1 if ax.dataLim.y1 > 0 else 1),
    )
    legend_above(ax)
    return ax
