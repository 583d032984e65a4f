"""Digital beamformers from a solution's virtual uplink, in each sub-band."""

from functools import partial

import numpy as np

from rissim.model import Problem
from rissim.model.arrays import Array
from rissim.model.link import shannon_nats, shannon_sinr
from rissim.model.link_tables import Stepped
from rissim.solvers.joint.mcs_rounding import round_blocks_to_steps, round_to_steps
from rissim.solvers.joint.precoder import mmse_precoder
from rissim.solvers.joint.state import Candidate, Slot, overheads


def digital_beams(problem: Problem, users: Array, slot: Slot, point: Candidate) -> Array:
    """(M, n), or (F, M, n) with sub-bands, for the n `users` of `problem` that `slot` holds."""
    data_share = overheads(slot, point.on)[0]
    sinr = point.users["sinr"]
    channel = point.channel
    uplink_w = point.users["power_w"].copy()
    if problem.quality:
        leaks = slot.leaks[:, 0] + slot.leaks[:, 1:] @ point.on
        noise = np.tile(1 + point.totals["radiated_w"] * leaks, slot.subbands)
        channel = channel / np.sqrt(noise)[:, None]
        uplink_w = uplink_w * noise
    if slot.subbands == 1:
        floors = partial(slot.floor_sinr, data_share)
        beams = mmse_precoder(channel, uplink_w, sinr, floors, problem.max_power_w)
    else:
        beams = _in_each_subband(slot, data_share, *map(slot.by_subband, (channel, uplink_w, sinr)))
    if not isinstance(problem.link, Stepped) or problem.quality or not beams.any():
        return beams  # with imperfect CSI, a little spare SINR is not wasted
    link = problem.link.only_users(users)
    data_hz = data_share * problem.bandwidth_hz
    owed_bps = problem.min_rate_bps[users] * (slot.demands["floor"] > 0)
    if slot.subbands == 1:
        return round_to_steps(slot, point, link, link.required_sinr(owed_bps, data_hz), beams)
    if not link.has_block_errors:  # each sub-band then has a rate of its own
        return beams
    # A user whose queue the solver empties must not be left a few bits by the rounding.
    nats = data_share * shannon_nats(slot.by_subband(sinr) / slot.demands["gap"]).mean(axis=0)
    is_emptied = nats >= slot.demands["ceiling"] * (1 - 1e-6)
    owed_bps = np.where(is_emptied, problem.max_rate_bps[users], owed_bps)
    used_hz = data_hz * np.maximum(beams.any(axis=1).mean(axis=0), 1e-9)
    return round_blocks_to_steps(slot, point, link, link.required_sinr(owed_bps, used_hz), beams)


def _in_each_subband(
    slot: Slot, data_share: float, channel: Array, uplink_w: Array, sinr: Array
) -> Array:
    """(F, M, K). The budget, and each user's floor, are shared as the solution shares them."""
    gap = slot.demands["gap"]
    nats = shannon_nats(sinr / gap)
    owed_share = slot.demands["floor"] / (data_share * nats.mean(axis=0) + 1e-300)
    floors = gap * shannon_sinr(nats * owed_share.clip(max=1))
    subband_w = uplink_w.sum(axis=1) + 1e-300
    budgets_w = slot.max_power_w * (subband_w / subband_w.sum())
    beams = [
        mmse_precoder(channel[f], uplink_w[f], sinr[f], floors[f].copy, budgets_w[f])
        for f in range(slot.subbands)
    ]
    return np.array(beams)
