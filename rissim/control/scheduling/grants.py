"""The kernels of the default scheduler: who gets a grant, and the rate that it must carry."""

from typing import NamedTuple

import numpy as np

from rissim.compiler import inner_kernel, kernel
from rissim.control.rate_prediction import Prediction, required_w, safe_bps
from rissim.control.scheduling.deadlines import (
    count_turns,
    floor_bits,
    most_urgent,
    needed_now,
)
from rissim.model.arrays import Array
from rissim.solvers.kernel_tools import rising_order, sorted_by

# In a fade, a grant may need this many times its predicted power: Rayleigh fading is 10 dB down
# for a tenth of the time. Without this limit, crowded cells had 3 points more outage on average.
_POWER_MARGIN = 10.0


class Admission(NamedTuple):
    """The first three are as in `SchedulerParameters`."""

    max_load: float
    guaranteed_power: float
    best_effort_share: float
    slot_s: float
    has_perfect_csi: bool


@kernel
def for_queues(
    prediction: Prediction,
    backlogged: Array,
    weights: Array,
    max_rate_bps: Array,
    ageing: Array,
    price_bpj: float,
    is_granted: Array,
) -> None:
    """Max-weight: give the grants that are left to those with most weight x rate - price x power.

    Args:
        prediction: Of the slot.
        backlogged: The rows of the users who have bits queued.
        weights: (K,).
        max_rate_bps: (K,).
        ageing: (K,). A factor on each user's value.
        price_bpj: The price of energy.
        is_granted: (K,). The users who have a grant, to which this adds.
    """
    cost_bps_per_w = price_bpj / prediction.pa_efficiency
    losses = np.empty(len(weights))
    for k in backlogged:
        value = -np.inf
        for step in range(len(prediction.powers_w)):
            carried_bps = min(prediction.rates_bps[step, k], max_rate_bps[k])
            extra_w = prediction.powers_w[step] - prediction.powers_w[0]
            value = max(value, weights[k] * carried_bps - cost_bps_per_w * extra_w)
        losses[k] = -value * ageing[k]
    _grant(is_granted, sorted_by(backlogged, losses), prediction.streams)


@kernel
def for_burst(prediction: Prediction, due_bits: Array, slot_s: float, is_granted: Array) -> None:
    """Give the grants that cannot wait."""
    grant_bits = np.empty(len(due_bits))
    for k in range(len(grant_bits)):
        grant_bits[k] = prediction.users[k].turn_bps * slot_s
    turns = count_turns(due_bits, grant_bits)
    count = int(np.ceil(needed_now(turns, float(prediction.streams), 0.0)))
    _grant(is_granted, most_urgent(turns, count), prediction.streams)


@kernel
def for_windows(
    prediction: Prediction,
    rules: Admission,
    due_bits: Array,
    waited: Array,
    is_admitted: Array,
    best_effort_grants: int,
) -> tuple[Array, Array]:
    """For full buffers: urgent grants by least laxity first, then the strongest channels.

    `waited`, (K,), counts the slots since each user's last grant. `is_admitted`, (K,), is renewed.
    Users who are not admitted get up to `best_effort_grants`, longest waiting first.

    Returns:
        (K,) each: who has a grant, and its minimum rate.
    """
    count, window = due_bits.shape
    users = prediction.users
    streams = prediction.streams
    slot_s = rules.slot_s
    power_w = _admit(prediction, rules, due_bits, is_admitted)
    promised_bits = np.zeros((count, window))
    grant_bits, impatience, weakness = np.empty((3, count))
    rejected = starved = 0
    for k in range(count):
        for j in range(window if is_admitted[k] else 0):
            promised_bits[k, j] = due_bits[k, j]
        grant_bits[k] = safe_bps(prediction, k, power_w) * slot_s
        is_starved = not is_admitted[k] and waited[k] >= window
        impatience[k] = -waited[k] if is_starved else np.inf
        weakness[k] = -users[k].turn_bps
        rejected += not is_admitted[k]
        starved += is_starved
    best_effort = rising_order(impatience)[: min(best_effort_grants, starved)]
    turns = count_turns(promised_bits, grant_bits)
    capacity = _grants_per_slot(rules, streams, rejected, window)
    needed = int(np.ceil(needed_now(turns, capacity, (1 - rules.max_load) * streams) - 1e-9))
    urgent = most_urgent(turns, min(needed, streams - len(best_effort)))

    floors_bps = np.zeros(count)
    for k in urgent:
        floors_bps[k] = floor_bits(turns, k, users[k].reach_bps * slot_s) / slot_s
    for k in best_effort:
        floors_bps[k] = users[k].turn_bps / 2
    is_granted = np.zeros(count, np.bool_)
    _grant(is_granted, urgent, streams)
    _grant(is_granted, best_effort, streams)
    _grant(is_granted, rising_order(weakness), streams)
    return is_granted, floors_bps


@inner_kernel
def _admit(prediction: Prediction, rules: Admission, due_bits: Array, is_admitted: Array) -> float:
    """Admission control: choose the users whose minimum rates are guaranteed.

    Each user has a load, which is the share of slots in which it needs a grant. Users are
    admitted, lowest load first, while their loads fit in the available grants and their mean
    powers in `guaranteed_power` of the budget. The power per grant starts at the most
    efficient one, and is raised if that admits more users. That power is returned.
    """
    count, window = due_bits.shape
    users = prediction.users
    owed_bps, least_w, loads, ranks = np.empty((4, count))
    reachable = 0
    for k in range(count):
        owed_bps[k] = due_bits[k, -1] / (window * rules.slot_s)
        least_w[k] = required_w(prediction, k, owed_bps[k])
        reachable += owed_bps[k] <= users[k].reach_bps
    by_power = rising_order(least_w)
    best = by_power[:0]
    first_step = best_step = _median_efficient_step(prediction)
    for step in range(first_step, len(prediction.powers_w)):
        for k in range(count):
            grants = np.ceil(window * owed_bps[k] / prediction.rates_bps[step, k])
            loads[k] = min(grants / window, 1.0)
            # Admitted users go first: replacing one would put both it and the new user in outage.
            group = 2 if loads[k] == 1 else 0 if is_admitted[k] else 1
            ranks[k] = 2 * group + loads[k] if owed_bps[k] <= users[k].reach_bps else np.inf
        order = sorted_by(by_power, ranks)[:reachable]
        fitting = _fitting(prediction, rules, step, order, owed_bps, loads, least_w, window)
        if len(fitting) > len(best):
            best = fitting
            best_step = step
        if len(fitting) == reachable:
            break
    is_admitted.fill(False)
    for k in best:
        is_admitted[k] = True
    return prediction.powers_w[best_step]


@inner_kernel
def _fitting(
    prediction: Prediction,
    rules: Admission,
    step: int,
    order: Array,
    owed_bps: Array,
    loads: Array,
    least_w: Array,
    window: int,
) -> Array:
    """Those users of `order` who fit with all before them, at this step of the power."""
    fitting = np.empty(len(order), np.int64)
    count = 0
    grants = mean_w = 0.0
    for place in range(len(order)):
        k = order[place]
        grant_w = prediction.powers_w[step]
        reserve = 1.0
        if rules.has_perfect_csi:
            # A grant that carries more than is owed then needs no reserve of grants, and less than
            # its full power.
            if owed_bps[k] <= rules.max_load * loads[k] * prediction.rates_bps[step, k]:
                reserve = rules.max_load
            needed_w = required_w(prediction, k, owed_bps[k] / (loads[k] + 1e-12))
            grant_w = min(grant_w, _POWER_MARGIN * needed_w)
        grants += loads[k] * reserve
        mean_w += max(loads[k] * grant_w, least_w[k])
        capacity = _grants_per_slot(rules, prediction.streams, len(loads) - 1 - place, window)
        if grants <= capacity + 1e-9 and mean_w <= rules.guaranteed_power * prediction.max_power_w:
            fitting[count] = k
            count += 1
    return fitting[:count]


@inner_kernel
def _median_efficient_step(prediction: Prediction) -> int:
    count = len(prediction.users)
    steps = np.empty(count)
    for k in range(count):
        steps[k] = prediction.users[k].efficient_step
    order = rising_order(steps)
    return int(steps[order[(count - 1) // 2]] + steps[order[count // 2]]) // 2


@inner_kernel
def _grants_per_slot(rules: Admission, streams: int, rejected: int, window: int) -> float:
    """The grants per slot for admitted users, if `rejected` users are not admitted."""
    if window == 1:
        return float(streams)
    return rules.max_load * streams - min(rules.best_effort_share * streams, rejected / window)


@inner_kernel
def _grant(is_granted: Array, users: Array, streams: int) -> None:
    """Give these users grants, in their order, until there are `streams` in all."""
    granted = 0
    for k in range(len(is_granted)):
        granted += is_granted[k]
    for k in users:
        if granted < streams and not is_granted[k]:
            is_granted[k] = True
            granted += 1
