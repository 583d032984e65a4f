"""A run in a few numbers. Every ratio is a ratio of sums."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from rissim.results.caveats import period_fraction
from rissim.results.schema import COMPONENTS

KWH_A_WATT_YEAR = 365 * 24 / 1000


def ratio(total: float, over: float) -> float:
    return total / over if over else 0.0


def summarise(
    batches: Iterable[pd.DataFrame],
    slot_s: float,
    user_batches: Iterable[pd.DataFrame] = (),
    load_period_s: float = 0.0,
    file_batches: Iterable[pd.DataFrame] = (),
) -> dict[str, Any]:
    """From `slots`, `files` and, if any bit waited, `users`: each table a batch at a time."""
    total: dict[str, float] = defaultdict(float)
    slots = 0
    backlog_bits = 0.0
    for batch in batches:
        numbers = batch.drop(columns="bs_state").assign(bit_seconds=batch.bits * batch.delay_s)
        for name, column in numbers.items():
            total[name] += float(column.to_numpy().sum())
        slots = slots + len(batch)
        backlog_bits = float(batch.backlog_bits.iloc[-1])
    duration_s = slots * slot_s
    judged = total["users"] - total["users_unjudged"]
    # With users, but none judged, 0 would read as perfect service.
    outage = math.nan if total["users"] and not judged else ratio(total["users_in_outage"], judged)
    files = list(file_batches)
    upt_bps = np.concatenate([np.zeros(0), *(rows.throughput_bps for rows in files)])
    return {
        "energy_efficiency_bpj": ratio(total["bits"], total["energy_j"]),
        "outage_fraction": outage,
        "bits": total["bits"],
        "energy_j": total["energy_j"],
        **{name: total[name] for name in COMPONENTS},
        "mean_power_w": ratio(total["energy_j"], duration_s),
        "mean_sum_rate_bps": ratio(total["bits"], duration_s),
        "toggles": int(total["toggles"]),
        "mean_users": ratio(total["users"], slots),
        "mean_ris_on": ratio(total["ris_on"], slots),
        "offered_bits": total["offered_bits"],
        "dropped_bits": total["dropped_bits"],
        "backlog_bits": backlog_bits,
        "mean_delay_s": ratio(total["bit_seconds"], total["bits"]),
        "solver_failures": int(total["solver_failures"]),
        "slots": slots,
        "duration_s": duration_s,
        "drop_fraction": ratio(total["dropped_bits"], total["offered_bits"]),
        "delay_p95_s": _delay_p95_s(user_batches) if total["bit_seconds"] else 0.0,
        "bler": ratio(total["first_attempt_errors"], total["first_attempts"]),
        "first_attempts": int(total["first_attempts"]),
        "kwh_per_year": KWH_A_WATT_YEAR * ratio(total["energy_j"], duration_s),
        "mean_judged_users": ratio(judged, slots),
        "load_period_fraction": period_fraction(duration_s, load_period_s),
        "upt_mean_bps": ratio(float(upt_bps.sum()), len(upt_bps)),
        "upt_p5_bps": float(np.quantile(upt_bps, 0.05)) if len(upt_bps) else 0.0,
        "files": len(upt_bps),
        "unfinished_files": sum(int(rows.finish_s.isna().sum()) for rows in files),
        "resource_use": ratio(total["resource_use"], slots),
    }


def json_ready(summary: dict[str, Any]) -> dict[str, Any]:
    """A summary with None for each unknown value, as JSON has no NaN."""
    return {name: None if pd.isna(value) else value for name, value in summary.items()}


def brought_up_to_date(summary: dict[str, Any]) -> dict[str, Any]:
    """A stored summary, with what earlier formats lacked. Totals give no percentile."""
    summary = {name: math.nan if value is None else value for name, value in summary.items()}
    return {
        "drop_fraction": ratio(summary["dropped_bits"], summary["offered_bits"]),
        "delay_p95_s": math.nan if summary["mean_delay_s"] else 0.0,
        "bler": 0.0,
        "first_attempts": 0,
        "kwh_per_year": KWH_A_WATT_YEAR * summary["mean_power_w"],
        "mean_judged_users": summary["mean_users"],
        "load_period_fraction": math.nan,
        "upt_mean_bps": 0.0,
        "upt_p5_bps": 0.0,
        "files": 0,
        "unfinished_files": 0,
        "resource_use": math.nan,
    } | summary


def _delay_p95_s(batches: Iterable[pd.DataFrame]) -> float:
    """Delays within 0.01% of each other are pooled, so that memory does not grow with the run."""
    pools = None
    for rows in batches:
        rows = pd.concat([pools, rows[rows.rate_bps > 0]], ignore_index=True)
        pools = rows.groupby(np.floor(1e4 * np.log(rows.delay_s.to_numpy() + 1e-12))).agg(
            {"delay_s": "max", "rate_bps": "sum"}
        )
    if pools is None or pools.empty:
        return 0.0
    return float(np.quantile(pools.delay_s, 0.95, weights=pools.rate_bps, method="inverted_cdf"))


def note_statistics(batches: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """From the `notes` table: a row a name, with its `mean`, `least`, `most` and `slots`."""
    ways = {"total": "sum", "least": "min", "most": "max", "slots": "count"}
    partial = [rows.groupby("name", sort=False).value.agg(**ways) for rows in batches]
    if not partial:
        return pd.DataFrame(columns=["mean", "least", "most", "slots"])
    found = pd.concat(partial).groupby(level=0, sort=False).agg(ways | {"slots": "sum"})
    return found.assign(mean=found.total / found.slots)[["mean", "least", "most", "slots"]]
