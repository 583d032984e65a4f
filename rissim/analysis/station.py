"""The base stations' time in each state: sending, idle, waking, asleep and off."""

import numpy as np
import pandas as pd

from rissim.analysis.files import is_ftp
from rissim.analysis.series import slot_span
from rissim.results.result import Result
from rissim.scenario.sections import AWAKE, BUILT_IN_POWER, OFF, WAKING
from rissim.scenario.sites import is_network


def shows_station(run: Result) -> bool:
    """Whether its states are worth a picture: it can sleep, or resource use is a headline."""
    return _can_sleep(run) or is_ftp(run)


def _can_sleep(run: Result) -> bool:
    scenario = run.scenario
    can_switch_off = scenario.network.policy != "always-on"
    sleeps = any(
        bs.sleep_states or bs.sleep_power_w != "never" or bs.power_model != BUILT_IN_POWER
        for bs in scenario._hardware
    )
    return sleeps or can_switch_off


def state_shares(run: Result, most_bins: int) -> pd.DataFrame:
    """The share of time in each state (columns), in equal time bins indexed by their start.

    A network's cells are pooled. Sending is the resource use; the rest of the time awake is idle.
    """
    span = slot_span(run)
    named = (state.name for bs in run.scenario._hardware for state in bs.sleep_states)
    names = list(dict.fromkeys(named))
    names += [OFF] * (is_network(run.scenario) and OFF not in names)
    states = pd.Index([AWAKE, WAKING, *names])
    size = max(-(-len(span) // most_bins), 1)
    counts = np.zeros((-(-len(span) // size), 1 + len(states)))
    table, state = ("cells", "state") if is_network(run.scenario) else ("slots", "bs_state")
    for rows in run.batches(table, ["slot", state]):
        columns = 1 + states.get_indexer(rows[state])
        np.add.at(counts, ((rows.slot - span.start) // size, columns), 1)
    for rows in run.batches("slots", ["slot", "resource_use"]):
        sending = run.scenario.cell_count * rows.resource_use
        np.add.at(counts[:, 0], (rows.slot - span.start) // size, sending)
    counts[:, 1] = (counts[:, 1] - counts[:, 0]).round(6)  # a rounding error is not idle time
    starts_s = (span.start + size * np.arange(len(counts))) * run.scenario.time.slot_s
    shares = counts / counts.sum(axis=1, keepdims=True)
    return pd.DataFrame(shares, starts_s, ["sending", "idle", WAKING, *names])
