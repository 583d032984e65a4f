import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
import simpy

import making
import rissim
from rissim import ControllerError, Decision, InputError, Simulation, simulate
from rissim.results.schema import COMPONENTS

BUSY = {
    "time.duration_s": 1.5,
    "users.arrival_rate_hz": 4,
    "users.mean_stay_s": 0.7,
    "ris.count": 5,
}
COSTLY = {"ris.switch_energy_j": 0.05, "ris.wake_delay_s": 0.02, "ris.sleep_power_w": 0.03}
EMPTY = {"users.initial": 0, "users.arrival_rate_hz": 0}


class Scripted:
    def __init__(self, on_in):
        self.on_in = on_in

    def decide(self, observation):
        idle = Decision.idle(observation.problem)
        return Decision([observation.slot in self.on_in, 0, 0], idle.phases, idle.beamformers)


def test_energy_adds_up_and_the_tables_agree():
    result = simulate(making.small(BUSY, COSTLY), "joint")
    slots, by_slot = result.slots, result.users.groupby("slot")
    assert (slots[list(COMPONENTS)].sum() > 0).all()
    assert slots.energy_j.to_numpy() == pytest.approx(slots[list(COMPONENTS)].sum(axis=1))
    assert slots.energy_ris_j.to_numpy() == pytest.approx(result.ris.groupby("slot").energy_j.sum())
    assert slots.energy_users_j.to_numpy() == pytest.approx(slots.users * 0.01 * 0.01)
    assert slots.bits[slots.users > 0].to_numpy() == pytest.approx(by_slot.rate_bps.sum() * 0.01)
    assert result.users.rate_bps.to_numpy() == pytest.approx(
        1e6 * np.log2(1 + 10 ** (result.users.sinr_db / 10))
    )
    assert result.summary()["energy_efficiency_bpj"] == pytest.approx(
        slots.bits.sum() / slots.energy_j.sum()
    )


@pytest.mark.parametrize("costs", [{}, COSTLY])
def test_toggles_are_the_changes_in_the_ris_table(costs):
    result = simulate(making.small(BUSY, costs), "joint")
    powered = result.ris.pivot(index="slot", columns="ris", values="state") != "off"
    changes = (powered != powered.shift(fill_value=False)).sum(axis=1)
    assert result.slots.toggles.tolist() == changes.tolist()
    assert changes.sum() == result.events.kind.str.startswith("ris_").sum() > 10
    assert result.summary()["energy_switch_j"] == pytest.approx(
        changes.sum() * costs.get("ris.switch_energy_j", 0)
    )


def test_waking_takes_its_time_and_starts_over_after_an_interruption():
    result = simulate(
        making.small({"ris.wake_delay_s": 0.03, "time.duration_s": 0.09}),
        Scripted({1, 3, 4, 5, 6, 7}),
    )
    first = result.ris[result.ris.ris == 0]
    assert " ".join(first.state) == "off waking off waking waking waking on on off"
    assert first.energy_j.to_numpy() == pytest.approx((first.state != "off") * 32 * 0.01 * 0.01)


def test_time_does_not_drift():
    scenario = making.small(EMPTY, {"time.slot_s": 0.001, "time.duration_s": 10, "ris.count": 0})
    slots = simulate(scenario, making.Idle()).slots
    assert len(slots) == 10_000
    assert (slots.time_s == slots.slot / 1000).all()


@pytest.mark.parametrize("name", ["adaptive", "random-phase"])
def test_twin_runs_are_identical_even_when_interleaved(name):
    one, other = (Simulation(making.small(BUSY), name, 7) for _ in range(2))
    while not one.done:
        one.step(), other.step()
    making.assert_same_log(one.result(), other.result())
    making.assert_same_log(one.result(), simulate(making.small(BUSY), name, 7))
    assert simulate(making.small(BUSY), name, 8).summary() != one.result().summary()


def test_two_controllers_meet_the_same_users_and_channels():
    one, other = (
        Simulation(making.small(BUSY, COSTLY), name) for name in ("joint", "random-phase")
    )
    while not one.done:
        ours, theirs = one.observe(), other.observe()
        assert ours.user_ids == theirs.user_ids
        assert np.array_equal(ours.positions_m, theirs.positions_m)
        for field in ("direct", "bs_ris", "ris_user"):
            assert np.array_equal(getattr(ours.problem, field), getattr(theirs.problem, field))
        one.step(), other.step()


def test_changed_says_whether_the_problem_is_the_last_one():
    seen = list(making.observations(making.small(BUSY, {"time.coherence_s": 0.2})))
    assert [now.changed for now in seen[1:]] == [
        now.problem is not then.problem for then, now in itertools.pairwise(seen)
    ]
    assert 0 < sum(now.changed for now in seen) < len(seen) / 2


@pytest.mark.parametrize(
    ("spoil", "field"),
    [
        (lambda d: Decision(d.on[:1], d.phases, d.beamformers), "on has shape"),
        (lambda d: Decision(d.on + 0.5, d.phases, d.beamformers), "on must hold"),
        (lambda d: Decision(d.on, d.phases + np.nan, d.beamformers), "phases holds NaN"),
        (lambda d: Decision(d.on, d.phases, d.beamformers + 1), "beamformers radiate 16 W"),
        (lambda d: Decision(d.on, d.phases, d.beamformers + 1e200), "beamformers radiate"),
        (lambda d: None, "not NoneType"),
        (lambda d: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_fault_names_controller_slot_and_field_and_keeps_the_slots(spoil, field):
    class Faulty:
        def decide(self, observation):
            idle = Decision.idle(observation.problem)
            return spoil(idle) if observation.slot == 5 else idle

    with pytest.raises(ControllerError, match=f"'Faulty', slot 5: .*{field}") as raised:
        simulate(making.small(making.CLOSED), Faulty(), out="run")
    for kept in (raised.value.result, rissim.load_result("run")):
        assert (len(kept.slots), kept.complete) == (5, False)


def test_an_observation_is_read_only():
    seen = Simulation(making.small({"traffic.model": "packets"})).observe()
    arrays = [
        value
        for holder in (seen, seen.problem)
        for value in vars(holder).values()
        if isinstance(value, np.ndarray)
    ]
    assert len(arrays) == 16
    assert not any(array.flags.writeable for array in arrays)
    with pytest.raises(AttributeError):
        seen.problem.max_power_w = 1e9


def test_a_bad_decision_from_outside_can_be_tried_again():
    simulation = Simulation(making.small())
    with pytest.raises(InputError, match="on has shape"):
        simulation.step(Decision([], [], []))
    assert simulation.step().slot == 0


def test_the_controller_catches_up_after_outside_decisions():
    simulation = Simulation(making.small(EMPTY, {"time.coherence_s": 9}))
    simulation.step()
    simulation.add_user("a", (20, 0))
    simulation.step(Decision.idle(simulation.observe().problem))
    assert simulation.step().bits > 0


def test_inside_the_callers_simpy_environment():
    quiet = {"traffic.model": "packets", "traffic.rate_bps": 0, "time.duration_s": 0.5}
    env, simulation = (
        simpy.Environment(initial_time=100),
        Simulation(making.small(EMPTY, quiet), "all-on"),
    )

    def story():
        yield env.timeout(0.1)
        simulation.add_user("a", (30, 0))
        simulation.offer_traffic("a", 5000)
        yield env.timeout(0.1)
        simulation.move_user("a", (0, 40))
        simulation.fail_surface(1)
        yield env.timeout(0.1)
        simulation.repair_surface(1)
        yield env.timeout(0.105)
        simulation.remove_user("a")

    running = env.process(simulation.process(env))
    env.process(story())
    result = env.run(running)
    assert result.complete
    assert result.users.slot.tolist() == list(range(10, 41))
    assert result.users.y_m.tolist() == [0] * 10 + [40] * 21
    assert result.summary()["bits"] == pytest.approx(5000)
    assert result.ris.slot[result.ris.state == "failed"].tolist() == list(range(20, 30))
    assert result.events.time_s[result.events.kind == "departure"].item() == pytest.approx(0.405)


def test_a_failed_surface_neither_reflects_nor_draws_power():
    broken, off = Simulation(making.small()), Simulation(making.small())
    broken.fail_surface(0)
    beams = np.full((4, 4), 0.5)
    ours, theirs = (
        broken.step(Decision([1, 1, 1], np.zeros(96), beams)),
        off.step(Decision([0, 1, 1], np.zeros(96), beams)),
    )
    assert (ours.bits, ours.energy_j) == (theirs.bits, theirs.energy_j)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.add_user("0", (0, 0)), "already present"),
        (lambda s: s.add_user("a", (0, np.nan)), "y_m"),
        (lambda s: s.move_user("nobody", (0, 0)), "not present"),
        (lambda s: s.offer_traffic("0", 1), "packets"),
        (lambda s: s.fail_surface(3), "no surface 3"),
    ],
)
def test_impossible_changes_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        change(Simulation(making.small()))


@pytest.mark.slow
def test_a_run_that_compiles_the_solver_is_the_twin_of_later_runs(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    first = making.command("run", *making.SET_SMALL, "--out=first", env=cold)
    assert "ompil" in first.stderr
    making.assert_same_log(rissim.load_result("first"), rissim.simulate(making.small()))


@pytest.mark.slow
def test_the_second_core_compiles_the_very_kernel_that_a_run_asks_for(tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    subprocess.run([sys.executable, "-m", "rissim.solvers.joint.precompile"], env=cold, check=True)
    helped = {path.name.partition("-")[0] for path in tmp_path.rglob("*.nbc")}
    assert "lbfgs.optimise_phases" in helped
    assert "moves._estimate_moves" not in helped
    making.command("run", *making.SET_SMALL, env=cold)
    assert len([*tmp_path.rglob("lbfgs.optimise_phases*.nbc")]) == 1  # a file for each signature


def test_a_relay_too_large_to_solve_is_refused_at_once():
    huge = making.small({"relay.enabled": True, "ris.count": 1, "ris.elements": 100_000})
    for start in (rissim.Simulation, lambda one: rissim.sweep(one, {"bs.antennas": [2]}, 1)):
        with pytest.raises(rissim.InputError, match=r"ris\.elements: .* the limit is 8,192"):
            start(huge)
