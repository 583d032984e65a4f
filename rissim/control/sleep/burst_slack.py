"""How long a burst can wait, by the rates that are predicted for it."""

import numpy as np

from rissim.compiler import kernel
from rissim.control.rate_prediction import Prediction, required_w, safe_bps
from rissim.control.scheduling.deadlines import count_turns, slack
from rissim.model.arrays import Array
from rissim.solvers.kernel_tools import rising_order


@kernel
def burst_slack(
    prediction: Prediction,
    backlog_bits: Array,
    due_bits: Array,
    margins: Array,
    streams: int,
    slot_s: float,
) -> tuple[float, float]:
    """The slots that can pass before a deadline is missed, and those that the backlog would take.

    In the burst, `streams` users are served at once, and their SINRs may be lower than now by the
    factors `margins`, (K,).
    """
    count = len(backlog_bits)
    needed_w, grant_bits = np.empty((2, count))
    for k in range(count):
        needed_w[k] = required_w(prediction, k, backlog_bits[k] / slot_s) + 1e-300
    neediest_w = 0.0
    for k in rising_order(needed_w)[-streams:]:
        neediest_w += needed_w[k]
    most_grants = all_grants = 0.0
    for k in range(count):
        # Strong users leave most of their share of the power to weak ones.
        share = max(needed_w[k] / neediest_w, 1 / streams)
        power_w = share * prediction.max_power_w / margins[k]
        grant_bits[k] = safe_bps(prediction, k, power_w) * slot_s
        grants = backlog_bits[k] / max(grant_bits[k], 1e-9)
        most_grants = max(most_grants, grants)
        all_grants += grants
    spare_slots = slack(count_turns(due_bits, grant_bits), streams)
    return spare_slots, max(most_grants, all_grants / streams)
