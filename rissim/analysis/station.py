"""The base station's time in each state: sending, idle, waking and asleep."""

import numpy as np
import pandas as pd

from rissim.analysis.series import slot_span
from rissim.results.result import Result
from rissim.scenario.sections import AWAKE, WAKING


def can_sleep(run: Result) -> bool:
    return bool(run.scenario.bs.sleep_states) or run.scenario.bs.sleep_power_w != "never"


def state_shares(run: Result, most_bins: int) -> pd.DataFrame:
    """The share of time in each state (columns), in equal time bins indexed by their start."""
    span, names = slot_span(run), [state.name for state in run.scenario.bs.sleep_states]
    states = pd.Index([AWAKE, WAKING, *names])
    size = max(-(-len(span) // most_bins), 1)
    counts = np.zeros((-(-len(span) // size), 1 + len(states)))
    for rows in run.batches("slots", ["slot", "bs_state", "energy_tx_j"]):
        columns = np.where(rows.energy_tx_j > 0, 0, 1 + states.get_indexer(rows.bs_state))
        np.add.at(counts, ((rows.slot - span.start) // size, columns), 1)
    starts_s = (span.start + size * np.arange(len(counts))) * run.scenario.time.slot_s
    shares = counts / counts.sum(axis=1, keepdims=True)
    return pd.DataFrame(shares, starts_s, ["sending", "idle", WAKING, *names])
