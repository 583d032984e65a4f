import numpy as np
import pytest

import making
import rissim
from rissim.world.traffic import Queue

PACKETS = {"traffic.model": "packets", "time.duration_s": 1}


@pytest.mark.parametrize(
    "limits",
    [{}, {"traffic.buffer_bits": 2e5}, {"traffic.max_delay_s": 0.03}, {"users.mean_stay_s": 0.2}],
)
def test_bits_are_conserved_in_every_slot(limits):
    busy = {"traffic.rate_bps": 15e6, "users.arrival_rate_hz": 3}
    result = rissim.simulate(making.small(PACKETS, busy, limits), seed=3)
    slots = result.slots
    accounted = slots.bits.cumsum() + slots.dropped_bits.cumsum() + slots.backlog_bits
    assert accounted.to_numpy() == pytest.approx(slots.offered_bits.cumsum(), abs=1e-3)
    assert slots.backlog_bits.max() > 0
    assert slots.dropped_bits.sum() > 0 or not limits
    assert result.users.delay_s.max() <= limits.get("traffic.max_delay_s", 1) + 1e-9


def test_only_delivered_bits_count_and_an_empty_queue_is_not_outage():
    light = {
        "traffic.rate_bps": 2e5,
        "blockage.fraction": 0,
        "bs.sleep_power_w": 1,
        "time.duration_s": 5,
    }
    result = rissim.simulate(making.small(making.CLOSED, PACKETS, light))
    slots, summary = result.slots, result.summary()
    assert summary["bits"] == summary["offered_bits"] == pytest.approx(4 * 2e5 * 5, rel=0.15)
    assert summary["outage_fraction"] == 0
    assert summary["mean_delay_s"] == pytest.approx(0.01)
    assert slots.energy_bs_j.to_numpy() == pytest.approx(
        np.where(slots.bits > 0, 10**0.9, 1) * 0.01
    )
    assert (slots.bits == 0).any()


def test_delay_matches_the_slotted_m_d_1_queue():
    scenario = making.small(PACKETS, {"traffic.rate_bps": 0.6e5, "traffic.packet_bits": 1000})
    queue, served = Queue(scenario, "a"), []
    for slot in range(60_000):
        queue.fill(slot * 0.01, 0)
        served.append(queue.drain((slot + 1) * 0.01, 1000))
    bits, delays_s = np.transpose(served)
    assert np.average(delays_s, weights=bits) == pytest.approx(
        0.01 * (1 + 0.6 / (2 * (1 - 0.6))), rel=0.03
    )


def test_per_antenna_power_is_billed():
    slots = rissim.simulate(making.small({"bs.antenna_power_w": 2})).slots
    assert slots.energy_bs_j.to_numpy() == pytest.approx((10**0.9 + 4 * 2) * 0.01)
