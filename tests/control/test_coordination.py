"""`adaptive` in a network: the prices of interference, turns, chains and the price of service."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import making
import rissim
from rissim.control.coordination import InterferencePrices

STILL = making.CLOSED | {
    "mobility.model": "static",
    "blockage.fraction": 0,
    "ris.count": 0,
    "users.rate_window_s": 0.1,
}
TWO = STILL | {
    "network.sites_m": [[-40, 0], [40, 0]],
    "bs.antennas": 1,
    "users.initial": 2,
    "users.positions_m": [[-10, 0], [15, 5]],
}
NOISE_W = 10**-13.4


def summary(*layers, start_s=0.0):
    return rissim.simulate(making.small(*layers)).between(start_s).summary()


def test_a_watts_price_is_the_derivative_of_the_least_total_power():
    """By Yates's power control: more power in one cell is answered by the other, and so on."""
    seen = []

    class Fixed:
        def decide_network(self, observations, state):
            idle = {cell: rissim.Decision.idle(one.problem) for cell, one in observations.items()}
            made = {cell: replace(idle[cell], beamformers=[[sent_w[cell] ** 0.5]]) for cell in idle}
            seen.append((observations, made, state))
            return made

    sent_w = np.array([0.002, 0.005])
    rissim.simulate(making.small(TWO, {"time.duration_s": 0.01}), Fixed)
    prices = InterferencePrices(2)
    prices.update(*seen[0])
    cross_gains = seen[0][2].gains * (1 - np.eye(2))
    needs = sent_w / (NOISE_W + cross_gains @ sent_w)  # watts for each watt heard

    def total_w(extra_w):
        powers_w = sent_w
        for _ in range(3000):
            powers_w = needs * (NOISE_W + cross_gains @ powers_w) + extra_w
        return powers_w.sum()

    costs = [(total_w(1e-6 * one) - sent_w.sum()) / 1e-6 for one in np.eye(2)]
    assert min(costs) > 2
    assert 1 / prices.own_shares == pytest.approx(costs, rel=1e-4)


def test_no_power_cap_beats_it_in_close_cells():
    close = {"bs.antennas": 4, "users.initial": 6, "area.side_m": 120, "users.min_rate_bps": 2e5}
    layers = TWO, close, {"time.duration_s": 0.45}
    ours = summary(*layers, start_s=0.15)
    assert ours["outage_fraction"] < 0.01
    for cap_dbm in (10, 20, 30):
        capped = making.small(*layers, {"bs.max_power_dbm": cap_dbm})
        theirs = rissim.simulate(capped, "no-ris").between(0.15).summary()
        assert ours["energy_efficiency_bpj"] > 0.98 * theirs["energy_efficiency_bpj"]


@pytest.mark.parametrize(("apart_m", "senders"), [(20, 1), (2000, 2)])
def test_cells_take_turns_only_if_they_crowd_each_other(apart_m, senders):
    """At an SIR near 0 dB, 2 bit/s/Hz each is out of reach unless only one sends."""
    places = {
        "network.sites_m": [[-apart_m / 2, 0], [apart_m / 2, 0]],
        "users.positions_m": [[-apart_m / 2, 40], [apart_m / 2, 40]],
        "area.side_m": 2100,
    }
    result = rissim.simulate(
        making.small(TWO, places, {"users.min_rate_bps": 2e6, "time.duration_s": 0.8})
    )
    settled = result.between(0.5)
    assert settled.summary()["outage_fraction"] < 0.05
    assert set(2 * settled.slots.resource_use) == {senders}


def test_bursts_of_neighbours_are_not_lined_up():
    sleepy = {"traffic.model": "packets", "traffic.max_delay_s": 0.1, "bs.sleep_power_w": 1}
    sleepy |= {"bs.ssb_period_s": 0.02, "traffic.rate_bps": 2e5, "traffic.packet_bits": 100}
    cells = rissim.simulate(making.small(TWO, sleepy, {"time.duration_s": 1})).cells
    bursts = cells[cells.resource_use > 0]
    assert bursts.groupby("cell").size().between(8, 20).all()
    assert bursts.slot.duplicated().mean() < 0.15


def test_at_light_load_it_is_near_the_best_fixed_number_of_chains():
    light = STILL | {
        "bs.radio": "measured-64t",
        "bs.antennas": 64,
        "channel.bandwidth_hz": 100e6,
        "channel.noise_figure_db": 9,
        "traffic.model": "packets",
        "traffic.rate_bps": 2e7,
        "traffic.max_delay_s": 0.02,
    }
    ours = summary(light)
    assert ours["drop_fraction"] == 0
    rivals = [
        summary(light, {"bs.antennas": chains, "bs.max_power_dbm": dbm, "bs.muting": False})
        for chains in (4, 8, 16, 64)
        for dbm in 10 * np.log10(3125 * chains) - np.array([0, 10])
    ]
    least_w = min(one["mean_power_w"] for one in rivals if not one["drop_fraction"])
    assert ours["mean_power_w"] < 1.01 * least_w


@pytest.mark.parametrize(
    ("traffic", "measure", "sign"),
    [
        ({"users.initial": 10, "users.min_rate_bps": 1e6}, "outage_fraction", -1),
        ({"traffic.model": "packets", "traffic.max_delay_s": 0.03}, "drop_fraction", -1),
        ({"traffic.model": "ftp", "traffic.packet_bits": 1e5}, "upt_mean_bps", 1),
    ],
)
def test_a_higher_price_of_service_buys_better_service(traffic, measure, sign):
    site = STILL | {"bs.sleep_power_w": 3, "traffic.rate_bps": 7e5, "time.duration_s": 0.8}
    site |= {"area.side_m": 400}
    if "traffic.model" not in traffic:
        del site["traffic.rate_bps"]
    runs = [
        summary(site, traffic, {"controller.options.miss_penalty": one}) for one in (0, 20, 300)
    ]
    service = [sign * one[measure] for one in runs]
    assert all(worse <= better for worse, better in itertools.pairwise(service))
    assert service[0] < service[-1]
    assert runs[0]["mean_power_w"] < runs[-1]["mean_power_w"]
