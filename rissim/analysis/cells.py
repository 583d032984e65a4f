"""Per-cell statistics, and the cells over time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rissim.analysis.canvas import COLOURS, axes_or_new, legend_above, plain
from rissim.analysis.cell_labels import short_names
from rissim.analysis.run_tables import RunLike, as_run
from rissim.analysis.series import slot_span
from rissim.model.arrays import Array
from rissim.results.ratios import share
from rissim.results.result import Result
from rissim.scenario.sections import OFF
from rissim.scenario.sites import is_network, station_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BINS = 600


def per_cell(run: RunLike) -> pd.DataFrame:
    """A row for each cell of a `run`.

    The columns are `bits` and `energy_j`, which add up to the run's summary, and
    `energy_efficiency_bpj`, `mean_users`, `off_fraction` and `handovers_in`. A cell's energy
    includes that of its surfaces and users. `Scenario.stations` has the same index, and the names.
    """
    run = as_run(run)
    cells = pd.RangeIndex(run.scenario.cell_count, name="cell")
    slots = len(slot_span(run))
    sums = pd.DataFrame(0.0, cells, ["bits", "energy_j", "users", "off", "slots"])
    for rows in _cell_rows(run):
        rows = rows.assign(off=rows.state == OFF, slots=1)
        sums += rows.groupby("cell")[list(sums)].sum().reindex(cells, fill_value=0)
    return sums[["bits", "energy_j"]].assign(
        energy_efficiency_bpj=share(sums.bits, sums.energy_j),
        mean_users=share(sums.users, sums.slots),
        off_fraction=share(sums.off, sums.slots),
        handovers_in=_handovers_in(run) if slots else 0,
    )


def plot_cells(run: RunLike, ax: "Axes | None" = None) -> "Axes":
    """Each cell's users over time, darker for more. A cell is grey while it is switched off.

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
    count = run.scenario.cell_count
    ax.grid(False)
    if span:
        users, off = _timeline(run, span)
        extent = (span.start * slot_s, span.stop * slot_s, -0.5, count - 0.5)
        look = {"aspect": "auto", "origin": "lower", "extent": extent, "interpolation": "nearest"}
        shades = LinearSegmentedColormap.from_list("", ["w", COLOURS[2], "#003d2c"])
        picture = ax.imshow(users, shades, vmin=0, vmax=max(users.max(), 1), **look)  # type: ignore[arg-type]
        bar = ax.inset_axes((1.01, 0, 0.015, 1))
        ticks = MaxNLocator(4, integer=True)
        ax.figure.colorbar(picture, bar, label="Users", ticks=ticks)
        if off.any():
            ax.imshow(np.dstack([np.full((*off.shape, 3), 0.6), off]), **look)  # type: ignore[arg-type]
            ax.fill([], [], color="0.6", label="switched off")
            legend_above(ax)
        if count <= 32:
            ax.hlines(np.arange(count - 1) + 0.5, extent[0], extent[1], "white", linewidth=0.8)
    if names := short_names(station_table(run.scenario)):
        ax.set_yticks(range(count), map(plain, names))
    else:
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.set(xlabel="Time (s)", ylabel="Cell")
    return ax


def _cell_rows(run: Result) -> Iterator[pd.DataFrame]:
    if is_network(run.scenario):
        return run.batches("cells")
    return (rows.assign(cell=0, state=rows.bs_state) for rows in run.batches("slots"))


def _handovers_in(run: Result) -> Array:
    """An event names the user, whose row of that slot names the new cell."""
    events = run.events[run.events.kind == "handover"]
    counts = np.zeros(run.scenario.cell_count, int)
    slots = (events.time_s / run.scenario.time.slot_s).round().astype(int)
    moves = pd.DataFrame({"slot": slots, "user": events.id})
    for rows in run.batches("users", ["slot", "user", "cell"]) if len(moves) else ():
        counts += np.bincount(rows.merge(moves).cell, minlength=len(counts))
    return counts


def _timeline(run: Result, span: range) -> Array:
    """(2, C, bins): the mean users, and the share of the time off."""
    bins = min(len(span), _MOST_BINS)
    sums = np.zeros((run.scenario.cell_count, bins, 3))
    for rows in _cell_rows(run):
        at = rows.cell.to_numpy(), (rows.slot.to_numpy() - span.start) * bins // len(span)
        np.add.at(sums, at, np.c_[rows.users, rows.state == OFF, np.ones(len(rows))])
    return np.moveaxis(sums[..., :2] / sums[..., 2:], 2, 0)
