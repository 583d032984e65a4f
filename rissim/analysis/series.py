"""A run over time. All tables but `files` are read in batches, to keep memory low."""

import math

import pandas as pd

from rissim.analysis.files import file_statistics
from rissim.analysis.run_tables import RunLike, as_run
from rissim.errors import InputError
from rissim.results.ratios import droppable_bits, share
from rissim.results.result import Result
from rissim.results.schema import COMPONENTS
from rissim.scenario import Scenario

_WINDOWS = 120
_SUMMED = (
    *("bits", "offered_bits", "dropped_bits", "energy_j", *COMPONENTS),
    *("users", "users_in_outage", "users_unjudged", "ris_on", "toggles", "resource_use"),
)


def cut_warmup(run: RunLike, warmup_s: float) -> Result:
    """The run without its first `warmup_s` seconds."""
    run = as_run(run)
    check_warmup(warmup_s, (run.scenario.slot_count - 1) * run.scenario.time.slot_s)
    return run.between(warmup_s) if warmup_s else run


def default_warmup_s(scenario: Scenario) -> float:
    """For a short run that stands for a steady state: its first fifth, in whole slots."""
    return scenario.slot_count // 5 * scenario.time.slot_s


def check_warmup(warmup_s: float, last_slot_s: float) -> None:
    if not 0 <= warmup_s <= last_slot_s + 1e-10:
        raise InputError(f"warmup_s must be from 0 to {last_slot_s:g} s, not {warmup_s}")


def slot_span(run: Result) -> range:
    """The numbers of the slots that the result holds."""
    ends = [(rows.slot.iloc[0], len(rows)) for rows in run.batches("slots", ["slot"])]
    return range(ends[0][0], ends[0][0] + sum(count for _, count in ends)) if ends else range(0)


def windowed(run: RunLike, window_s: float | None = None) -> pd.DataFrame:
    """Metrics in consecutive time windows: one row per window, which starts at `time_s`.

    Windows are whole slots, and the last may be shorter. Efficiency is the window's bits over its
    joules, and `outage_fraction` its user-slots in outage over those judged. `drop_fraction`
    is its dropped bits over its offered bits plus any net fall in backlog, so it is at most 1.
    `files` and their `upt_mean_bps` belong to the window in which they arrived.
    An undefined ratio is NaN, such as the delay in a window that delivered no bit.

    Args:
        run: A result, or its folder.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    run = as_run(run)
    span = slot_span(run)
    slot_s = run.scenario.time.slot_s
    if window_s is not None and not 0 < window_s < math.inf:
        raise InputError(f"window_s must be above 0, not {window_s}")
    size = math.ceil(len(span) / _WINDOWS) if window_s is None else round(window_s / slot_s)
    size = min(max(size, 1), max(len(span), 1))
    partial = [
        rows[list(_SUMMED)]
        .assign(slots=1, bit_seconds=rows.bits * rows.delay_s)
        .groupby((rows.slot - span.start) // size)
        .sum(min_count=1)  # an unknown resource use stays NaN
        for rows in run.batches("slots", ["slot", "delay_s", *_SUMMED])
    ]
    blank = pd.DataFrame(columns=[*_SUMMED, "slots", "bit_seconds"], dtype=float)
    sums = pd.concat(partial).groupby(level=0).sum(min_count=1) if partial else blank
    duration_s = sums.slots * slot_s
    judged = sums.users - sums.users_unjudged
    columns = {
        "time_s": (span.start + sums.index.to_numpy() * size) * slot_s,
        "duration_s": duration_s,
        "energy_efficiency_bpj": share(sums.bits, sums.energy_j),
        "outage_fraction": share(sums.users_in_outage, judged),
        "bits": sums.bits,
        "energy_j": sums.energy_j,
        **{name: sums[name] for name in COMPONENTS},
        "mean_power_w": sums.energy_j / duration_s,
        "mean_sum_rate_bps": sums.bits / duration_s,
        "toggles": sums.toggles,
        "mean_users": sums.users / sums.slots,
        "mean_ris_on": sums.ris_on / sums.slots,
        "mean_delay_s": share(sums.bit_seconds, sums.bits),
        "offered_bits": sums.offered_bits,
        "dropped_bits": sums.dropped_bits,
        "drop_fraction": share(sums.dropped_bits, droppable_bits(sums)),
        "mean_judged_users": judged / sums.slots,
        "resource_use": sums.resource_use / sums.slots,
    }
    arrival_slots = (run.files.arrival_s / slot_s).round().astype(int)
    files = file_statistics(run.files, (arrival_slots - span.start) // size, sums.index)
    return pd.DataFrame(columns).join(files).reset_index(drop=True)


def cumulative_efficiency(run: RunLike, window_s: float | None = None) -> pd.Series:
    """Cumulative bits over cumulative joules, indexed by the time at each window's end.

    Args:
        run: A result, or its folder.
        window_s: The windows' length. Default: about a 120th of the run.
    """
    windows = windowed(run, window_s)
    efficiency = share(windows.bits.cumsum(), windows.energy_j.cumsum())
    ends_s = pd.Index(windows.time_s + windows.duration_s, name="time_s")
    return pd.Series(efficiency.to_numpy(), ends_s, name="energy_efficiency_bpj")


def energy_by_component(run: RunLike) -> pd.Series:
    """A `run`'s joules, indexed by the components' column names."""
    summary = as_run(run)._summary()
    return pd.Series({name: summary[name] for name in COMPONENTS}, name="energy_j")
