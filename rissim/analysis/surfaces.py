"""Per-surface statistics. "On" means powered, so it includes waking."""

import numpy as np
import pandas as pd

from rissim.analysis.run_tables import RunLike, as_run
from rissim.analysis.series import slot_span
from rissim.model.arrays import Array
from rissim.results.result import Result


def per_surface(run: RunLike) -> pd.DataFrame:
    """A row for each surface of a `run`.

    The columns are `duty_cycle`, `energy_j`, `energy_switch_j`, `toggles` and `toggle_rate_hz`.
    """
    run = as_run(run)
    surfaces = pd.Index(run.scenario.installed_surfaces, name="ris")
    slots = len(slot_span(run))
    sums = pd.DataFrame(0.0, surfaces, ["duty_cycle", "energy_j", "energy_switch_j"])
    for rows in run.batches("ris", ["ris", "state", "energy_j", "energy_switch_j"]):
        rows = rows.assign(duty_cycle=_powered(rows) / slots)
        sums += rows.groupby("ris")[list(sums)].sum().reindex(surfaces, fill_value=0.0)
    toggled = run.events.id[run.events.kind.isin(["ris_on", "ris_off"])].astype(int)
    toggles = np.bincount(surfaces.get_indexer(toggled), minlength=len(surfaces))
    duration_s = max(slots, 1) * run.scenario.time.slot_s
    return sums.assign(toggles=toggles, toggle_rate_hz=toggles / duration_s)


def spells(run: RunLike) -> pd.DataFrame:
    """One row per on or off period: `ris`, `on`, `start_s`, `duration_s` and `censored`.

    A censored period touches the start or end of the `run`, so its true length is unknown.
    """
    run = as_run(run)
    span = slot_span(run)
    slot_s = run.scenario.time.slot_s
    rows: list[tuple[object, ...]] = []
    columns = timeline(run, len(span)).T > 0.5 if span else ()
    for ris, column in zip(run.scenario.installed_surfaces.tolist(), columns, strict=False):
        edges = np.r_[0, np.flatnonzero(np.diff(column)) + 1, len(span)]
        starts = edges[:-1]
        ends = edges[1:]
        censored = (starts == 0) | (ends == len(span))
        times_s = (span.start + starts) * slot_s, (ends - starts) * slot_s
        rows += zip([ris] * len(starts), column[starts], *times_s, censored, strict=True)
    return pd.DataFrame(rows, columns=["ris", "on", "start_s", "duration_s", "censored"])


def timeline(run: Result, most_bins: int) -> Array:
    """(bins, L): each surface's duty cycle in equal time bins."""
    span = slot_span(run)
    count = run.scenario.surface_count
    bins = min(len(span), most_bins)
    on = np.zeros(bins * count, np.float32)
    for rows in run.batches("ris", ["slot", "ris", "state"]):
        places = run.scenario.installed_surfaces.searchsorted(rows.ris.to_numpy())
        cells = (rows.slot.to_numpy() - span.start) * bins // len(span) * count + places
        first = cells.min()
        counts = np.bincount(cells - first, _powered(rows))
        on[first : first + len(counts)] += counts
    edges = -(-np.arange(bins + 1) * len(span) // max(bins, 1))
    return on.reshape(bins, count) / np.diff(edges)[:, None]


def _powered(rows: pd.DataFrame) -> Array:
    return rows.state.isin(["on", "waking"]).to_numpy()
