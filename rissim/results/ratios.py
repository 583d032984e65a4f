"""Ratios for series, tables and plots. A zero denominator gives NaN, which is drawn as a gap."""

from typing import Any

import numpy as np
import pandas as pd

# Each ratio in a table of windows, and the column that is its denominator.
WINDOW_RATIOS = {
    "energy_efficiency_bpj": "energy_j",
    "outage_fraction": "mean_judged_users",
    "mean_delay_s": "bits",
    "upt_mean_bps": "files",
}


def share(part: pd.Series, whole: pd.Series) -> pd.Series:
    """`part` over `whole`, and NaN where `whole` is 0."""
    return part / whole.astype(float).where(whole != 0)


def droppable_bits(totals: Any) -> Any:
    """The denominator of the drop fraction: the bits offered, plus any net fall in backlog.

    Part of a run may drop bits that were offered before it began, so the offered bits alone could
    give over 100%. A whole run starts with empty queues, and there this is just the bits offered.
    `totals` has `offered_bits`, `dropped_bits` and the `bits` delivered.
    """
    return np.maximum(totals["offered_bits"], totals["bits"] + totals["dropped_bits"])


def with_gaps(windows: pd.DataFrame) -> pd.DataFrame:
    """Restore NaN in a study's stored `windows`, which hold 0 for undefined ratios."""
    ratios = {name: windows[name].where(windows[over] != 0) for name, over in WINDOW_RATIOS.items()}
    dropped = share(windows.dropped_bits, droppable_bits(windows))
    return windows.assign(**ratios, drop_fraction=dropped)
