import pytest

import making
import rissim
from rissim.control.adaptive import Adaptive
from rissim.control.surfaces.hysteresis import HysteresisOnOff


def totals(name, controllers, **settings):
    study = rissim.compare(name, controllers, 2, overrides={"time.duration_s": 4} | settings)
    sums = study.runs.groupby("controller").sum(numeric_only=True)
    return sums.assign(efficiency=sums.bits / sums.energy_j)


def test_it_keeps_joints_efficiency_with_far_fewer_toggles():
    found = totals("default", ["adaptive", "joint"])
    assert found.efficiency["adaptive"] > 0.99 * found.efficiency["joint"]
    assert found.toggles["adaptive"] < found.toggles["joint"] / 5
    assert found.outage_fraction["adaptive"] <= found.outage_fraction["joint"] + 0.002


def test_it_wins_when_switching_costs():
    assert (
        totals("switching", ["adaptive", "joint", "all-on", "no-ris"]).efficiency.idxmax()
        == "adaptive"
    )


def test_it_does_not_save_energy_by_outage():
    hard = {"users.min_rate_bps": 7e6, "ris.switch_energy_j": 50, "time.duration_s": 2}
    outage = totals("default", ["adaptive", "all-on", "no-ris"], **hard).outage_fraction
    assert outage["adaptive"] <= outage["all-on"] + 0.004
    assert outage["no-ris"] > 0.2


def test_it_does_not_switch_when_that_can_never_pay():
    assert (
        totals(
            "default", ["adaptive"], **{"ris.switch_energy_j": 1e5, "users.min_rate_bps": 0}
        ).toggles.sum()
        == 0
    )


def test_it_does_no_work_while_nothing_changes(monkeypatch):
    calls, choose = [], HysteresisOnOff.serve
    monkeypatch.setattr(
        HysteresisOnOff,
        "serve",
        lambda *given: calls.append(given[1].observation.slot) or choose(*given),
    )
    rissim.simulate(making.small(making.CLOSED, {"time.coherence_s": 0.1, "blockage.fraction": 0}))
    assert calls == [0, 10, 20]


def test_one_object_gives_twin_runs():
    controller = Adaptive()
    making.assert_same_log(*(rissim.simulate(making.small(), controller) for _ in range(2)))


@pytest.mark.parametrize("name", ["adaptive", "joint", "all-on", "paper"])
def test_beams_are_aimed_for_the_surfaces_that_are_awake(name):
    waking = making.small({"ris.wake_delay_s": 10, "time.duration_s": 0.04, "blockage.fraction": 0})
    ours, without = (rissim.simulate(waking, one).summary() for one in (name, "no-ris"))
    assert ours["bits"] >= 0.98 * without["bits"]


def test_it_does_not_chase_packets():
    busy = {"load.profile": [0.7], "users.initial": 4}
    found = totals("day", ["adaptive", "all-on"], **busy)
    assert found.efficiency["adaptive"] > 1.15 * found.efficiency["all-on"]
    assert found.energy_switch_j["adaptive"] < 0.03 * found.energy_j["adaptive"]


def test_a_needed_surface_stays_on_between_packets_if_the_station_does_not_hold_them():
    """Packets come every 24 ms, and two toggles cost as much as 0.3 s of a surface."""
    packets = {"traffic.model": "packets", "traffic.rate_bps": 5e5, "users.rate_window_s": 0.5}
    needed = {"channel.direct_loss_db": 60, "ris.switch_energy_j": 0.05, "users.initial": 1}
    log = rissim.simulate(
        making.small(making.CLOSED, packets, needed, {"time.duration_s": 2})
    ).slots
    assert (log.bits == 0).mean() > 0.3
    assert log.toggles.sum() < 6
