"""The one objective: service first, and no loss to the simplest rivals."""

import math
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.control.moving_average import MovingAverage
from rissim.control.slow_switch import SlowSwitch
from rissim.solvers.joint import JointSolver
from rissim.solvers.objective import Objective

PACKETS = {"traffic.model": "packets", "traffic.max_delay_s": 0.1, "users.rate_window_s": 0.1}
SLEEPY = PACKETS | {"traffic.rate_bps": 2e5, "bs.sleep_power_w": 2, "time.duration_s": 1}
STALE = {
    "fading.doppler": True,
    "csi.delay_blocks": 1,
    "time.coherence_s": 0.01,
    "mobility.min_speed_mps": 10,
    "mobility.max_speed_mps": 20,
}


def summary(controller, *layers, seed=1):
    return rissim.simulate(making.small(making.CLOSED, *layers), controller, seed).summary()


@pytest.mark.parametrize("penalty", [0, 1, 5, 100])
def test_a_penalised_minimum_rate_gets_the_best_power_on_a_grid(penalty):
    problem = making.problem(users=1, antennas=1, elements=(), direct=[[2]], min_rate_bps=4e6)
    powers_w = np.linspace(0, 10, 100_001)
    rates_bps = 1e6 * np.log2(1 + 4 * powers_w)
    values = rates_bps - 2e6 * powers_w / 0.8 - penalty * (4e6 - rates_bps).clip(0)
    beams = JointSolver(problem, Objective(2e6, penalty)).search().decision().beamformers
    assert abs(beams.item()) ** 2 == pytest.approx(powers_w[values.argmax()], rel=1e-3)


def test_service_is_traded_for_efficiency_only_on_request():
    heavy = PACKETS | {"traffic.rate_bps": 4.5e6, "users.initial": 8, "time.duration_s": 0.6}
    first, traded = (summary(one, heavy) for one in ("all-on", "all-on(miss_penalty=0)"))
    assert first["drop_fraction"] < traded["drop_fraction"] - 0.02
    assert first["energy_efficiency_bpj"] < traded["energy_efficiency_bpj"]


def first_two(observation):
    return observation.backlog_bits >= np.sort(observation.backlog_bits)[-2]


@pytest.mark.parametrize("scheduler", ["round-robin", "proportional-fair", "max-weight", first_two])
def test_the_station_sleeps_under_every_scheduler(scheduler):
    ours = summary("all-on", SLEEPY, {"controller.options.scheduler": scheduler})
    assert ours["energy_bs_j"] < 1.3 * summary("all-on", SLEEPY)["energy_bs_j"] < 4
    assert ours["drop_fraction"] < 0.01


@pytest.mark.parametrize("deadline", [2, 3, 4])
def test_a_burst_takes_one_slot_of_each_short_deadline(deadline):
    short = {"traffic.max_delay_s": deadline / 100, "users.rate_window_s": deadline / 100}
    steady = {"traffic.packet_bits": 200, "blockage.fraction": 0}
    log = rissim.simulate(making.small(making.CLOSED, SLEEPY, short, steady), seed=1).slots
    assert (log.bits > 0).mean() == pytest.approx(1 / deadline, abs=0.02)
    assert log.dropped_bits.sum() == 0


def test_surfaces_that_cost_more_than_they_save_stay_off():
    dear = {"ris.controller_power_w": 200, "ris.wake_delay_s": 0.02, "blockage.fraction": 0}
    assert summary("adaptive", SLEEPY, dear)["energy_ris_j"] == 0


@pytest.mark.filterwarnings("ignore:.*no information")
def test_with_useless_estimates_it_serves_one_user_at_a_time():
    scenario = making.small(making.CLOSED, STALE, {"users.rate_window_s": 0.1})
    users = rissim.simulate(scenario, seed=1, overrides={"blockage.fraction": 0}).users
    assert (users.rate_bps > 0).groupby(users.slot).sum().median() == 1
    assert users.outage.mean() < 0.05


def test_a_slow_wake_up_does_not_turn_every_surface_on():
    slow = {"ris.wake_delay_s": 0.3, "time.duration_s": 0.6}
    assert rissim.simulate("busy", seed=1, overrides=slow).slots.ris_on.max() <= 3


@pytest.mark.parametrize("rule", ["Edf(n=2)", "edf(n=2)"])
def test_a_scheduler_takes_options_and_travels_with_the_run(rule):
    Path("mine.py").write_text(
        "import numpy as np\n"
        "def edf(observation, n=4):\n"
        "    return np.arange(len(observation.user_ids)) < n\n"
        "class Edf:\n"
        "    def __init__(self, n=4):\n"
        "        self.n = n\n"
        "    def __call__(self, observation):\n"
        "        return edf(observation, self.n)\n"
    )
    scenario = making.small(making.CLOSED, {"time.duration_s": 0.03})
    run = rissim.simulate(scenario, f"no-ris(scheduler=mine.py:{rule})", out="run")
    assert (run.users.rate_bps > 0).tolist() == [True, True, False, False] * 3
    with pytest.raises(rissim.InputError, match=r"scheduler has no option 'm'"):
        rissim.simulate(scenario, f"no-ris(scheduler=mine.py:{rule.replace('n=', 'm=')})")
    Path("mine.py").unlink()
    making.assert_same_log(run, rissim.simulate("run"))


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        ("joint(margin=0.1)", "no option 'margin'"),
        ("adaptive(max_lod=0.5)", "Did you mean 'max_load'"),
        ("all-on(max_load=2)", "controller.options.max_load must be less than"),
        ("joint(scheduler=proportional-fair(memory_s=0))", "memory_s must be above 0"),
    ],
)
def test_a_bad_parameter_is_named(controller, words):
    with pytest.raises(rissim.InputError, match=words):
        rissim.simulate(making.small(), controller)


def test_a_moving_average_fades_by_its_time_constant():
    average = MovingAverage(2.0)
    average.add(1.0, 10.0)
    average.add(3.0, 0.0)
    assert average.mean == pytest.approx(10 / (1 + math.e))


def test_a_slow_switch_waits_until_it_has_lost_its_cost():
    switch = SlowSwitch(horizon_s=1.0)
    assert switch.repays("cheap", 2.0, cost_j=1.9, now_s=0.0)
    assert not switch.repays("late", 2.0, cost_j=1.9, now_s=0.0, delay_s=0.1)
    assert [now_s for now_s in range(8) if switch.repays("dear", 2.0, 9.0, now_s)] == [5, 6, 7]
    assert not switch.repays("dear", -1.0, 9.0, 8.0)
    assert not switch.repays("dear", 2.0, 9.0, 9.0)  # the count starts again
