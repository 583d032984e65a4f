"""Attribute the bits lost at departures to the users who left.

The log counts such bits in the `slots` table, in the slot after the user's last row. The `users`
table has no row for that, so the loss is worked out here.
"""

import numpy as np
import pandas as pd

from rissim.results.result import Result

UNKNOWN_USER = ""  # no user can have this id
_TOTALS = ["offered_bits", "dropped_bits"]
_SAME_INSTANT_S = 2e-9


def departure_losses(run: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """`offered_bits` and `dropped_bits` by user that are in `slots` but not in the user `rows`."""
    batches = list(run.batches("slots", ["slot", "time_s", *_TOTALS]))
    has_queues = run.scenario.traffic.has_queues or run.scenario.link.model != "shannon"
    if not (has_queues and batches):
        return pd.DataFrame(columns=_TOTALS, dtype=float)
    slots = pd.concat(batches).set_index("slot")
    abandoned = _abandoned_queues(rows, slots.index[-1], run.scenario.time.slot_s)
    known = pd.concat([rows[["slot", *_TOTALS]], abandoned]).groupby("slot")[_TOTALS].sum()
    # The rest was offered to a user who left before the next slot, or was queued before the start
    # of a trimmed run.
    rest = slots[_TOTALS] - known.reindex(slots.index, fill_value=0.0)
    rest = rest.where(rest > 1e-12 * slots[_TOTALS], 0.0)  # the two sums round differently
    rest = rest[rest.any(axis=1)]
    rest["user"] = _sole_leavers(run, slots.time_s[rest.index], slots.index[0])
    return pd.concat([abandoned, rest]).groupby("user", sort=False)[_TOTALS].sum()


def _abandoned_queues(rows: pd.DataFrame, last_slot: int, slot_s: float) -> pd.DataFrame:
    """A row for each visit that ended with bits queued, with the `slot` that counts them lost."""
    opening_bits = (
        rows.backlog_bits + rows.dropped_bits + rows.rate_bps * slot_s - rows.offered_bits
    )
    following = rows[["slot"]].assign(opening_bits=opening_bits).groupby(rows.user).shift(-1)
    # A user who leaves and returns between two slots misses no row, but its queue opens empty.
    stays = (following.slot == rows.slot + 1) & (following.opening_bits > rows.backlog_bits / 2)
    last = rows[~stays & (rows.slot < last_slot) & (rows.backlog_bits > 0)]
    return last[["user"]].assign(
        slot=last.slot + 1, offered_bits=0.0, dropped_bits=last.backlog_bits
    )


def _sole_leavers(run: Result, times_s: pd.Series, first_slot: int) -> list[str]:
    """For each slot, the user who left just before it, where that is unambiguous."""
    if times_s.empty:
        return []
    left = run.events[run.events.kind == "departure"].sort_values("time_s")
    starts = np.searchsorted(left.time_s, times_s - run.scenario.time.slot_s - _SAME_INSTANT_S)
    ends = np.searchsorted(left.time_s, times_s + _SAME_INSTANT_S)
    leavers = []
    for slot, start, end in zip(times_s.index, starts, ends, strict=True):
        names = set(left.id.iloc[start:end])
        events_were_cut = slot == first_slot > 0
        leavers.append(names.pop() if len(names) == 1 and not events_were_cut else UNKNOWN_USER)
    return leavers
