import numpy as np
import pytest

import making
import rissim
from rissim.model.streams import stream
from rissim.traffic.queues import Queue

PACKETS = {"traffic.model": "packets", "time.duration_s": 1}


def queue_of(scenario):
    return Queue(scenario.traffic, scenario.time.slot_s, stream(scenario.seed, "traffic", "a"))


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
    assert result.users.delay_s.max() <= limits.get("traffic.max_delay_s", 1)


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
        (1 + slots.resource_use * (10**0.9 - 1)) * 0.01
    )
    assert (slots.bits == 0).any()


def test_delay_matches_the_slotted_m_d_1_queue():
    scenario = making.small(PACKETS, {"traffic.rate_bps": 0.6e5, "traffic.packet_bits": 1000})
    queue, served = queue_of(scenario), []
    for slot in range(60_000):
        queue.fill(slot, 0)
        served.append(queue.drain(slot, 1000))
    bits, delays_s = np.transpose(served)
    assert np.average(delays_s, weights=bits) == pytest.approx(
        0.01 * (1 + 0.6 / (2 * (1 - 0.6))), rel=0.03
    )


def test_per_antenna_power_is_billed():
    slots = rissim.simulate(making.small({"bs.antenna_power_w": 2})).slots
    assert slots.energy_bs_j.to_numpy() == pytest.approx((10**0.9 + 4 * 2) * 0.01)


@pytest.mark.parametrize(
    ("slot_s", "deadline_s", "slots"),
    [(0.01, 0.015, 1), (0.1, 0.3, 3), (1 / 300, 2 / 300, 2), (10.1, 20.2, 2), (0.01, 0.0399, 3)],
)
@pytest.mark.parametrize("start", [0, 10**7])
def test_a_bit_waits_as_many_whole_slots_as_fit_in_its_deadline(slot_s, deadline_s, slots, start):
    times = {"time.slot_s": slot_s, "time.coherence_s": slot_s, "time.duration_s": 30}
    limits = {"traffic.rate_bps": 0, "traffic.max_delay_s": deadline_s}
    queue = queue_of(making.small(PACKETS, times, limits))
    dropped = [queue.fill(start + slot, 1)[1] for slot in range(200)]
    assert dropped == [0] * slots + [1] * (200 - slots)
    bits, delay_s = queue.drain(start + 199, 1)
    assert (bits, delay_s) == pytest.approx((1, slots * slot_s))
    assert delay_s <= deadline_s


def test_a_deadline_shorter_than_a_slot_cannot_be_met_and_says_so():
    with pytest.warns(rissim.ScenarioWarning, match=r"every bit is dropped.*time\.slot_s"):
        run = rissim.simulate(making.small(PACKETS, {"traffic.max_delay_s": 0.005}))
    assert run.summary()["drop_fraction"] == 1
