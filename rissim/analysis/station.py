"""The base stations' time in each state: sending, idle, waking, asleep and off."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rissim.analysis.series import slot_span
from rissim.model.arrays import Array
from rissim.results.result import Result
from rissim.scenario.sections import AWAKE, BUILT_IN_POWER, OFF, WAKING
from rissim.scenario.sites import is_network

_UNSERVED_DB = -200  # the logged SINR of a user with no beam


def can_sleep(run: Result) -> bool:
    scenario = run.scenario
    can_switch_off = scenario.network.policy != "always-on"
    sleeps = any(
        bs.sleep_states or bs.sleep_power_w != "never" or bs.power_model != BUILT_IN_POWER
        for bs in scenario._hardware
    )
    return sleeps or can_switch_off


def state_shares(run: Result, most_bins: int) -> pd.DataFrame:
    """The share of time in each state (columns), in equal time bins indexed by their start.

    A network's cells are pooled.
    """
    span = slot_span(run)
    named = (state.name for bs in run.scenario._hardware for state in bs.sleep_states)
    names = list(dict.fromkeys(named))
    names += [OFF] * (is_network(run.scenario) and OFF not in names)
    states = pd.Index([AWAKE, WAKING, *names])
    size = max(-(-len(span) // most_bins), 1)
    counts = np.zeros((-(-len(span) // size), 1 + len(states)))
    if is_network(run.scenario):
        for rows in run.batches("cells", ["slot", "state"]):
            columns = 1 + states.get_indexer(rows.state)
            np.add.at(counts, ((rows.slot - span.start) // size, columns), 1)
        for slots in _sending_slots(run):
            np.add.at(counts[:, :2], (slots - span.start) // size, [1, -1])
    else:
        for rows in run.batches("slots", ["slot", "bs_state", "energy_tx_j"]):
            columns = np.where(rows.energy_tx_j > 0, 0, 1 + states.get_indexer(rows.bs_state))
            np.add.at(counts, ((rows.slot - span.start) // size, columns), 1)
    starts_s = (span.start + size * np.arange(len(counts))) * run.scenario.time.slot_s
    shares = counts / counts.sum(axis=1, keepdims=True)
    return pd.DataFrame(shares, starts_s, ["sending", "idle", WAKING, *names])


def _sending_slots(run: Result) -> Iterator[Array]:
    """Each slot, once for each cell that has a beam in it."""
    count = run.scenario.cell_count
    earlier = np.zeros(0, int)
    for rows in run.batches("users", ["slot", "cell", "sinr_db"]):
        pairs = (rows.slot * count + rows.cell)[rows.sinr_db > _UNSERVED_DB].unique()
        yield np.setdiff1d(pairs, earlier) // count  # a slot may span two batches
        earlier = pairs
