"""The built-in controllers' time shares and powers, against a search by brute force."""

from pathlib import Path

import numpy as np
import pytest

import making
import rissim

LONE = making.CLOSED | {
    "users.initial": 1,
    "users.positions_m": [[120, 0]],
    "users.min_rate_bps": 0,
    "mobility.model": "static",
    "blockage.fraction": 0,
    "ris.count": 0,
    "channel.bandwidth_hz": 10e6,
    "channel.noise_figure_db": 9,
    "time.duration_s": 0.1,
}
OWN = """
class BackOff:
    def power_w(self, chains, radiated_w):
        return 20 + (10 * radiated_w) ** 0.5 / 0.3

    def idle_w(self, chains):
        return 18

class Convex(BackOff):
    def power_w(self, chains, radiated_w):
        return 20 + radiated_w + 50 * radiated_w**2
"""
RADIOS = [
    {"bs.radio": "earth-micro"},
    {"bs.radio": "earth-pico", "link.downlink_share": 0.74},
    {"bs.radio": "measured-64t"},
    {"bs.radio": "tr38864-fr2", "link.model": "nr"},
    {"bs.power_model": "own.py:BackOff"},
    {"bs.power_model": "own.py:Convex"},
]


def matched_filters(problem, shares):
    """The outcomes of a lone user's best beam, over a grid of powers and time shares."""
    idle = rissim.Decision.idle(problem)
    beam = problem.direct.T / np.linalg.norm(problem.direct)
    for share in shares:
        for sent_w in problem.max_power_w * np.geomspace(1e-5, 1, 80):
            decision = rissim.Decision(idle.on, idle.phases, beam * sent_w**0.5, time_share=share)
            yield rissim.evaluate(problem, decision)


@pytest.mark.parametrize("controller", ["adaptive", "no-ris"])
@pytest.mark.parametrize("radio", RADIOS, ids=str)
def test_a_due_packet_is_sent_with_nearly_the_least_energy(radio, controller):
    Path("own.py").write_text(OWN)
    due = {"traffic.model": "packets", "traffic.rate_bps": 0, "traffic.max_delay_s": 0.01}
    with rissim.Simulation(making.small(LONE, due, radio), controller) as simulation:
        simulation.offer_traffic("0", 8e4)
        problem = simulation.observe().problem
        report = simulation.step()
    assert report.bits == pytest.approx(8e4)
    outcomes = matched_filters(problem, np.geomspace(0.02, 1, 40))
    least_w = min(one.power_w for one in outcomes if one.rates_bps[0] >= 8e6)
    idle_w = rissim.evaluate(problem, rissim.Decision.idle(problem)).power_w
    assert report.energy_j / 0.01 - idle_w < 1.08 * (least_w - idle_w)


@pytest.mark.parametrize("radio", RADIOS, ids=str)
def test_a_full_buffer_gets_the_most_efficient_power(radio):
    Path("own.py").write_text(OWN)
    problem = rissim.Simulation(making.small(LONE, radio)).observe().problem
    best_bpj = max(one.energy_efficiency_bpj for one in matched_filters(problem, [1]))
    assert rissim.evaluate(problem, rissim.solve(problem)).energy_efficiency_bpj > 0.99 * best_bpj


def test_full_power_sends_at_once_with_all_its_power_for_as_long_as_it_needs():
    packets = {"traffic.model": "packets", "traffic.max_delay_s": 0.1, "bs.radio": "tr38864-fr1"}
    crowd = {"users.initial": 3, "log.decisions": True, "ris.count": 2, "bs.antennas": 64}
    result = rissim.simulate(making.small(LONE, packets, crowd), "full-power")
    slots = result.slots
    assert slots.bits.to_numpy() == pytest.approx(slots.offered_bits)
    assert (set(slots.bs_state), slots.ris_on.max()) == ({"awake"}, 0)
    sent_w = (result.beams.real**2 + result.beams.imag**2).groupby(result.beams.slot).sum()
    assert sent_w[slots.bits > 0].to_numpy() == pytest.approx(10**2.5)
    assert slots.resource_use.max() < 0.1
    drawn_w = 5 * (55 + 225 * slots.resource_use) + 3 * 0.01
    assert slots.energy_j.to_numpy() == pytest.approx(0.01 * drawn_w, rel=1e-5)


def test_full_power_is_proportionally_fair():
    """With one antenna and steady channels, that means equal time for a near and a far user."""
    two = {"users.initial": 2, "users.positions_m": [[20, 0], [140, 0]], "bs.antennas": 1}
    steady = {"time.coherence_s": 100, "time.duration_s": 2}
    users = rissim.simulate(making.small(LONE, two, steady), "full-power").users
    assert (users.rate_bps > 0).groupby(users.user).mean().tolist() == pytest.approx(
        [0.5, 0.5], abs=0.02
    )


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize("controller", ["adaptive", "full-power"])
def test_link_adaptation_meets_its_target_under_bursty_interference(controller):
    city = {"network.rings": 0, "network.sites_m": [[-60, 0], [60, 0]], "area.side_m": 200}
    city |= {"ris.count": 0, "load.profile": [], "users.initial": 12, "users.arrival_rate_hz": 4}
    result = rissim.simulate("nr-city", controller, overrides=city | {"time.duration_s": 1.5})
    summary = result.between(0.5).summary()
    assert summary["first_attempts"] > 200
    assert summary["bler"] < 0.13
