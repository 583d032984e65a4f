"""Rounds SINRs to a link's MCS steps, because SINR between two steps adds no rate."""

import numpy as np

from rissim.model.arrays import Array
from rissim.model.decision import radiated_w
from rissim.model.link_tables import Stepped
from rissim.solvers.joint.precoder import repowered
from rissim.solvers.joint.state import Candidate, Slot, overheads


def round_to_steps(
    slot: Slot, point: Candidate, link: Stepped, floors: Array, beams: Array
) -> Array:
    """(M, K) beams for the better of two roundings: all SINRs down, or each to the nearest step.

    An SINR is rounded up if rounding down would take it below `floors`, (K,), and power allows.
    """
    sinr = point.users["sinr"]
    totals = point.totals[0]
    below, above = link.neighbours(sinr)
    lowest = np.where((below < floors) & (sinr > below), above, below)
    nearest = np.where(2 * sinr > below + above, above, lowest)
    price = totals["rate"] / max(totals["watts"], 1e-300) if slot.best_ratio else slot.price
    weights = slot.demands["weight"] * overheads(slot, point.on)[0]

    def value(option: tuple[Array, Array]) -> float:
        nats = weights @ np.log1p(option[0] / slot.demands["gap"])
        return float(nats - price * slot.amplifier * radiated_w(option[1]))

    for choices in ([lowest, nearest], [below]):
        if options := list(repowered(point.channel, beams, choices, slot.max_power_w)):
            return max(options, key=value)[1]
    return beams
