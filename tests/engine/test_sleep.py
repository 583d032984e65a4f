from dataclasses import replace

import numpy as np
import pytest

import making
import rissim

DEEP = {"name": "deep", "power_w": 0.5, "wake_s": 0.025, "wake_j": 0.3}
LIGHT = {"name": "light", "power_w": 2, "wake_s": 0, "wake_j": 0.01}
STATION = making.CLOSED | {"bs.circuit_power_dbm": 40, "bs.sleep_states": [LIGHT, DEEP]}
PACKETS = {"traffic.model": "packets", "traffic.rate_bps": 2e5, "time.duration_s": 2}
PATIENT = {"traffic.max_delay_s": 0.1, "users.rate_window_s": 0.1}


def play(*sleeps):
    """Each decision has beams, whatever its `sleep`."""
    simulation, seen = rissim.Simulation(making.small(STATION)), []
    for sleep in sleeps:
        seen.append(observation := simulation.observe())
        simulation.step(replace(rissim.solve(observation.problem, "no-ris"), sleep=sleep))
    return [observation.bs_state for observation in seen], simulation.result().slots


def test_a_sleep_and_a_wake_up_worked_by_hand():
    seen, log = play(None, "deep", "deep", None, None, None, None)
    assert seen == ["awake", "awake", "deep", "deep", "waking", "waking", "awake"]
    assert log.bs_state.tolist() == ["awake", "deep", "deep", *["waking"] * 3, "awake"]
    assert log.energy_bs_j.tolist() == pytest.approx([0.1, 0.005, 0.005, 0.305, 0.005, 0.005, 0.1])
    for sent in (log.bits, log.energy_tx_j):
        assert (sent > 0).tolist() == [True, *[False] * 5, True]


def test_a_wake_up_that_takes_no_time_sends_at_once():
    _, log = play("light", None)
    assert log.bs_state.tolist() == ["light", "awake"]
    assert log.energy_bs_j.tolist() == pytest.approx([0.02, 0.11])
    assert log.bits[1] > 0


def test_a_deep_wake_up_is_not_dodged_through_a_light_state():
    _, log = play("deep", "light", None, None, None, None)
    assert log.bs_state.tolist() == ["deep", "light", *["waking"] * 3, "awake"]
    assert log.energy_bs_j[2] == pytest.approx(0.32)
    _, log = play("deep", None, "light", None, None, None)
    assert not log.bits[:4].any()


def test_an_unknown_state_is_named_and_changes_nothing():
    simulation = rissim.Simulation(making.small(STATION))
    idle = rissim.Decision.idle(simulation.observe().problem)
    with pytest.raises(rissim.InputError, match=r"sleep: .*'depe'.*'deep'"):
        simulation.step(replace(idle, sleep="depe"))
    assert simulation.step(idle).slot == 0


@pytest.mark.parametrize(
    ("states", "words"),
    [
        ([DEEP, DEEP], "bs.sleep_states: two states"),
        ([DEEP | {"name": "awake"}], "bs.sleep_states.name: 'awake'"),
        ([{"name": "a"}], "bs.sleep_states.power_w: is missing"),
        ([DEEP | {"wake_ms": 3}], "bs.sleep_states: unknown key 'wake_ms'.*'wake_s'"),
        ([DEEP | {"wake_s": -1}], "bs.sleep_states.wake_s: must be"),
    ],
)
def test_a_bad_state_is_refused(states, words):
    with pytest.raises(rissim.InputError, match=words):
        making.small({"bs.sleep_states": states})


@pytest.mark.parametrize("name", making.PIPELINES)
def test_bursts_save_energy_and_drop_nothing(name):
    near = {"blockage.fraction": 0, "time.duration_s": 0.5, "users.initial": 2}
    held = rissim.simulate(making.small(STATION, PACKETS, PATIENT, near), name, 1)
    summary = held.summary()
    assert summary["energy_bs_j"] < 0.5 * 10 * 0.5
    assert summary["dropped_bits"] == summary["outage_fraction"] == 0 < summary["bits"]


@pytest.mark.parametrize(("wake_j", "chosen"), [(0.02, "deep"), (0.3, "light")])
def test_the_state_that_pays_is_chosen(wake_j, chosen):
    """Over 90 ms, deep sleep saves 0.135 J on light sleep."""
    states = {"bs.sleep_states": [LIGHT, DEEP | {"wake_j": wake_j}]}
    log = rissim.simulate(making.small(STATION, PACKETS, PATIENT, states), seed=1).slots
    assert log.bs_state.value_counts().idxmax() == chosen


def test_with_no_deadline_and_no_window_nothing_is_delayed():
    def delays_s(*layers):
        return rissim.simulate(making.small(making.CLOSED, PACKETS, *layers), "all-on", 1).slots

    sleepy = delays_s(STATION, {"bs.sleep_states": [LIGHT, DEEP | {"wake_j": 0}]})
    assert set(sleepy.bs_state) == {"awake", "light"}
    assert sleepy.delay_s.tolist() == pytest.approx(delays_s().delay_s.tolist())


def test_holding_back_does_not_overflow_a_small_buffer():
    tight = {"traffic.buffer_bits": 6e4, "traffic.rate_bps": 1e6, "traffic.packet_bits": 1000}
    summary = rissim.simulate(making.small(STATION, PACKETS, PATIENT, tight), seed=1).summary()
    assert summary["drop_fraction"] < 0.002 < summary["mean_delay_s"] - 0.01


@pytest.mark.parametrize(("toggle_j", "parks"), [(0.001, True), (0.05, False)])
def test_surfaces_sleep_in_step_if_that_repays_their_toggles(toggle_j, parks):
    """Over 80 ms a surface burns 0.026 J."""
    needed = {
        "channel.direct_loss_db": 60,
        "ris.switch_energy_j": toggle_j,
        "ris.wake_delay_s": 0.01,
    }
    result = rissim.simulate(making.small(STATION, PACKETS, PATIENT, needed), seed=1)
    log = result.slots.tail(150)
    assert (np.mean(log.ris_on == 0) > 0.5) == parks
    assert log.query("bits > 0").ris_on.min() > 0
    assert log.dropped_bits.sum() == 0


def test_an_empty_cell_sleeps_and_wakes_for_a_newcomer():
    simulation = rissim.Simulation(
        making.small(STATION, PATIENT, {"users.initial": 0, "time.duration_s": 1})
    )
    states = [simulation.step().bs_state for _ in range(60)]
    simulation.add_user("new", (50, 50))
    assert states[-1] == "deep"
    assert simulation.run().summary()["outage_fraction"] == 0


def test_the_checker_finds_a_controller_that_never_wakes():
    class Drowsy:
        def decide(self, observation):
            sleep = None if observation.bs_state == "awake" else observation.bs_state
            return replace(rissim.Decision.idle(observation.problem), sleep=sleep)

    assert list(rissim.check_controller(Drowsy).failures) == ["sleep"]
