"""Synchronisation signal blocks (SSBs), and the time that a sleep state takes to enter."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

import making
import rissim

DEEP = {"name": "deep", "power_w": 0.5, "enter_s": 0.03, "wake_s": 0.02, "wake_j": 0.3}
LIGHT = {"name": "light", "power_w": 2, "wake_j": 0.01}
# 10 W awake, and 10 W radiated from 20 W.
STATION = making.CLOSED | {
    "bs.circuit_power_dbm": 40,
    "bs.pa_efficiency": 0.5,
    "bs.sleep_states": [LIGHT, DEEP],
    "users.initial": 1,
}


def play(sleeps, *layers):
    """Each decision has a beam of 8 W, whatever its `sleep`."""
    simulation = rissim.Simulation(making.small(STATION, {"time.duration_s": 1}, *layers))
    for sleep in sleeps:
        idle = rissim.Decision.idle(simulation.observe().problem)
        simulation.step(replace(idle, beamformers=np.full((4, 1), math.sqrt(2)), sleep=sleep))
    return simulation.result().slots


@pytest.mark.parametrize("meanwhile", [None, "light", "deep"])
def test_an_entry_worked_by_hand(meanwhile):
    log = play([None, "deep", meanwhile, meanwhile, None, None, None])
    assert log.bs_state.tolist() == ["awake", *["deep"] * 3, "waking", "waking", "awake"]
    assert log.energy_bs_j.tolist() == pytest.approx([0.1, *[0.005] * 3, 0.305, 0.005, 0.1])
    assert (log.bits > 0).tolist() == [True, *[False] * 5, True]


def test_a_transition_is_rounded_up_as_a_whole():
    halves = {"bs.sleep_states": [DEEP | {"enter_s": 0.015, "wake_s": 0.015}]}
    log = play(["deep", None, None, None], halves)
    assert log.bs_state.tolist() == ["deep", "waking", "waking", "awake"]


def test_a_controller_that_sleeps_for_ever_worked_by_hand():
    """SSBs of 4 ms at 0, 78 and 156 ms. The second spans two slots."""
    ssb = {"bs.ssb_period_s": 0.078, "bs.ssb_duration_s": 0.004, "bs.ssb_power_fraction": 0.5}
    log = play(["deep"] * 10, ssb, {"bs.sleep_power_w": 4})
    states = ["awake", *["deep"] * 4, "waking", "waking", "awake", "awake", "deep"]
    assert log.bs_state.tolist() == states
    assert log.energy_tx_j.tolist() == pytest.approx([0.04, *[0] * 6, 0.02, 0.02, 0])
    circuits_j = [0.064, *[0.005] * 4, 0.305, 0.005, 0.052, 0.052, 0.005]
    assert log.energy_bs_j.tolist() == pytest.approx(circuits_j)
    assert not log.bits.any()


def test_a_state_that_does_not_fit_is_not_entered():
    assert set(play(["deep"] * 12, {"bs.ssb_period_s": 0.05}).bs_state) == {"awake"}
    assert "deep" in set(play(["deep"] * 12, {"bs.ssb_period_s": 0.06}).bs_state)


@pytest.mark.parametrize(("fraction", "radiated_w"), [(0.1, 9), (1, 10)])
def test_data_and_an_ssb_share_the_power_budget(fraction, radiated_w):
    ssb = {"bs.ssb_period_s": 0.02, "bs.ssb_duration_s": 0.01, "bs.ssb_power_fraction": fraction}
    log = play([None, None], ssb)
    assert log.energy_tx_j.tolist() == pytest.approx([0.02 * radiated_w, 0.16])
    assert log.energy_bs_j.tolist() == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("seed", range(20))
def test_the_station_is_awake_for_every_ssb_under_a_random_controller(seed):
    rng = random.Random(seed)
    period_ms = rng.choice([4, 20, 33, 80, 125, 160])
    length_ms = rng.randint(1, min(period_ms - 1, 25))
    times = [{key: rng.choice([0, 0.004, 0.02]) for key in ("enter_s", "wake_s")} for _ in "ab"]
    settings = {
        "bs.ssb_period_s": period_ms / 1000,
        "bs.ssb_duration_s": length_ms / 1000,
        "bs.sleep_states": [LIGHT | times[0], DEEP | times[1]],
    }
    log = play(rng.choices(["deep", "light", None], [5, 3, 1], k=100), settings)
    ssb_ms = (np.arange(1000) % period_ms < length_ms).reshape(100, 10).sum(axis=1)
    assert set(log.bs_state[ssb_ms > 0]) == {"awake"}
    silent = (log.bits == 0).to_numpy()
    assert log.energy_tx_j[silent].to_numpy() == pytest.approx(0.02 * ssb_ms[silent])
    assert period_ms < 80 or {"deep", "light"} & set(log.bs_state)


# By hand from TR 38.864's Set 1, Category 1, in its units. A beam's SSB is 4 symbols on 20 of 273
# resource blocks, two to a 0.5 ms slot; its system information is a slot on 48. For one beam every
# 20 ms: (90 + 19.5 x 25 + 0.143 x 155 + 0.357 x 55) / 20 = 31.0.
SSB_S = 4 / 28_000
EMPTY_CELL = {
    "1 beam": (SSB_S, 20 / 273, [31.0, 28.0, 14.0, 7.5]),
    "8 beams": (8 * SSB_S, 20 / 273, [38.2, 31.6, 16.3, 8.6]),
    "system information": (8 * SSB_S + 0.004, 41.8 / 273, [67.0, 46.0, 24.7, 12.8]),  # mean blocks
}


@pytest.mark.parametrize(("slot_s", "tolerance"), [(0.0005, 0.04), (0.002, 0.1)])
@pytest.mark.parametrize("case", EMPTY_CELL)
def test_an_empty_cell_draws_what_the_report_implies(case, slot_s, tolerance):
    duration_s, fraction, units = EMPTY_CELL[case]
    empty = {"users.initial": 0, "ris.count": 0, "time.slot_s": slot_s}
    empty |= {"bs.ssb_duration_s": duration_s, "bs.ssb_power_fraction": fraction}
    for period_s, expected in zip([0.02, 0.04, 0.08, 0.16], units, strict=True):
        timing = {"bs.ssb_period_s": period_s, "time.duration_s": period_s}
        summary = rissim.simulate("nr-sleep", overrides=empty | timing).summary()
        assert summary["mean_power_w"] / 5 == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize(
    ("period_s", "deadline_s", "every_s", "state"),
    [(0.04, 0.1, 0.08, "light"), (0.1, 0.1, 0.1, "deep"), (0.1, 0.22, 0.2, "deep")],
)
def test_bursts_go_beside_the_last_ssb_before_the_deadline(period_s, deadline_s, every_s, state):
    settings = {
        "bs.ssb_period_s": period_s,
        "bs.sleep_states": [LIGHT, DEEP | {"wake_j": 0.05}],
        "time.duration_s": 1,
        "blockage.fraction": 0,
        "users.positions_m": [[20, 0]],
        "users.min_rate_bps": 0,
        "traffic.model": "packets",
        "traffic.rate_bps": 5e4,
        "traffic.packet_bits": 50,
        "traffic.max_delay_s": deadline_s,
    }
    log = rissim.simulate(making.small(STATION, settings), "no-ris", 1).slots
    bursts_s = log.query("bits > 0 and slot > 0").time_s.to_numpy()
    assert bursts_s == pytest.approx(np.arange(every_s, 0.999, every_s))
    assert log.bs_state.value_counts().idxmax() == state
    assert (log.bs_state == "awake").sum() == math.ceil(1 / period_s)
    assert not log.dropped_bits.any()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bs.ssb_period_s": 0.02, "bs.ssb_duration_s": 0.02}, "bs.ssb_period_s: .*ssb_duration_s"),
        ({"bs.ssb_period_s": -1}, "bs.ssb_period_s: must be"),
        ({"bs.ssb_duration_s": 0}, "bs.ssb_duration_s: must be"),
        ({"bs.ssb_power_fraction": 1.5}, "bs.ssb_power_fraction: must be"),
        ({"bs.sleep_states": [DEEP | {"enter_s": -1}]}, "bs.sleep_states.enter_s: must be"),
    ],
)
def test_nonsense_is_refused(settings, words):
    with pytest.raises(rissim.InputError, match=words):
        making.small(settings)
