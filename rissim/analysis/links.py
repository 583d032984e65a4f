"""Modulation and coding, and block errors, over time."""

import numpy as np
import pandas as pd

from rissim.analysis.series import slot_span
from rissim.results.ratios import share
from rissim.results.result import Result


def has_block_errors(run: Result) -> bool:
    return run.scenario.link.model != "shannon" and any(
        rows.first_attempts.any() for rows in run.batches("slots", ["first_attempts"])
    )


def link_means(run: Result, by: str, size: int = 1) -> pd.DataFrame:
    """The `mcs` and `bler` of first attempts, `by` "user", or by "slot" in bins of `size`."""
    start = slot_span(run).start
    sums = []
    for rows in run.batches("users", [by, "mcs", "harq_attempt", "block_error"]):
        firsts = rows[rows.harq_attempt == 1]
        groups = (firsts.slot - start) // size if by == "slot" else firsts[by]
        sums.append(firsts[["mcs", "harq_attempt", "block_error"]].groupby(groups).sum())
    if not sums:
        return pd.DataFrame({"mcs": [], "bler": []}, dtype=np.float64)
    total = pd.concat(sums).groupby(level=0).sum()
    count = total.harq_attempt
    return pd.DataFrame({"mcs": share(total.mcs, count), "bler": share(total.block_error, count)})
