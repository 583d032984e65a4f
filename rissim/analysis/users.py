"""Per-user statistics: rates, outage, delay, drops and fairness."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rissim.analysis.departures import departure_losses
from rissim.analysis.files import file_statistics
from rissim.analysis.run_tables import RunLike, as_run
from rissim.errors import InputError
from rissim.results.ratios import droppable_bits, share

_LEVELS = (0.05, 0.5, 0.95)


def per_user(run: RunLike) -> pd.DataFrame:
    """A row for each user of a `run`: time present, bits, rates, outage, delay and drops.

    `bits`, `offered_bits` and `dropped_bits` add up to the run's summary. A user's drops include
    what was in its queue when it left. Lost bits that the log cannot attribute to one user are in
    a row whose id is the empty string. An undefined ratio is NaN, such as the delay of a user who
    received no bit, or the outage of one who left before its first `users.rate_window_s` ended.
    Under FTP traffic, `files` counts a user's files, and `upt_mean_bps` is their mean throughput.
    """
    run = as_run(run)
    slot_s = run.scenario.time.slot_s
    queued = ["offered_bits", "dropped_bits"]
    summed = ["rate_bps", "outage", "judged", *queued]
    rows = _user_rows(run, ["slot", "user", "delay_s", "backlog_bits", *summed])
    users = rows.assign(weighted_s=rows.rate_bps * rows.delay_s).groupby("user", sort=False)
    lost = departure_losses(run, rows)
    slots = users.size()
    ids = slots.index.append(lost.index.difference(slots.index)).rename("user")
    slots = slots.reindex(ids, fill_value=0)
    sums = users[[*summed, "weighted_s"]].sum().reindex(ids, fill_value=0)
    sums[queued] += lost.reindex(ids, fill_value=0.0)
    sums["bits"] = sums.rate_bps * slot_s
    columns = {
        "present_s": slots * slot_s,
        "bits": sums.bits,
        "mean_rate_bps": share(sums.rate_bps, slots),
        **{f"rate_p{100 * level:02.0f}_bps": users.rate_bps.quantile(level) for level in _LEVELS},
        "outage_fraction": share(sums.outage, sums.judged),
        "mean_delay_s": share(sums.weighted_s, sums.rate_bps),
        "dropped_bits": sums.dropped_bits,
        "drop_fraction": share(sums.dropped_bits, droppable_bits(sums)),
        "offered_bits": sums.offered_bits,
    }
    return pd.DataFrame(columns, ids).join(file_statistics(run.files, run.files.user, ids))


def fairness(run: RunLike) -> float:
    """Jain's fairness index of the n users' mean rates in a `run`.

    It is 1 if the rates are equal, 1 / n if only one user is served, and NaN if none is.
    """
    rates_bps = per_user(run).mean_rate_bps.dropna().to_numpy()
    squares = len(rates_bps) * float(rates_bps @ rates_bps)
    return float(rates_bps.sum()) ** 2 / squares if squares else np.nan


def rate_quantiles(run: RunLike, levels: Sequence[float] = _LEVELS) -> pd.Series:
    """Quantiles, in bit/s, of the rate delivered to one user in one slot.

    Args:
        run: A result, or its folder.
        levels: The quantiles to give, each from 0 to 1.
    """
    return _user_rows(run, ["rate_bps"]).rate_bps.quantile(_checked(levels))


def delay_quantiles(run: RunLike, levels: Sequence[float] = _LEVELS) -> pd.Series:
    """Quantiles of the delay of a delivered bit, in seconds.

    All bits sent to one user in one slot count with their mean delay.

    Args:
        run: A result, or its folder.
        levels: The quantiles to give, each from 0 to 1.
    """
    rows = _user_rows(run, ["rate_bps", "delay_s"]).query("rate_bps > 0")
    levels = _checked(levels)
    if rows.empty:
        return pd.Series(np.nan, levels, name="delay_s")
    found = np.quantile(rows.delay_s, levels, weights=rows.rate_bps, method="inverted_cdf")
    return pd.Series(found, levels, name="delay_s")


def _checked(levels: Sequence[float]) -> list[float]:
    if not all(0 <= level <= 1 for level in levels):
        raise InputError(f"levels must be from 0 to 1, not {levels}")
    return list(levels)


def _user_rows(run: RunLike, columns: list[str]) -> pd.DataFrame:
    run = as_run(run)
    batches = list(run.batches("users", columns))
    return pd.concat(batches, ignore_index=True) if batches else run.users[columns]
