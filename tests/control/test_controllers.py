from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim import Composed, InputError, simulate
from rissim.control import registry

POLICY = """
import rissim

class Mine:
    def __init__(self, inner="all-on"):
        self.inner = inner

    def decide(self, observation):
        return rissim.solve(observation.problem, self.inner)
"""


def test_the_tests_know_every_built_in():
    assert set(making.BUILT_IN) == set(registry.BUILT_IN)


def test_a_file_with_options_from_the_scenario():
    Path("mine.py").write_text(POLICY)
    ours = simulate(making.small({"controller.options.inner": "no-ris"}), "mine.py:Mine")
    making.assert_same_log(ours, simulate(making.small(), "no-ris"))


def test_a_plug_in_is_found_by_its_entry_point(monkeypatch, tmp_path):
    Path("plugged_policy.py").write_text(POLICY)
    Path("plug-1.dist-info").mkdir()
    Path("plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    Path("plug-1.dist-info/entry_points.txt").write_text(
        "[rissim.controllers]\nmine = plugged_policy:Mine\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert rissim.solve(making.problem(), "mine").on.all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("jiont", {}, "Did you mean 'joint'"),
        ("mine.py", {}, "which class"),
        ("mine.py:Mien", {}, "Did you mean 'Mine'"),
        ("gone.py:Mine", {}, "does not exist"),
        ("paper", {"penalyt": 1}, "Did you mean 'penalty'"),
        ("adaptive", {"margin": -1}, "margin"),
        ("composed", {"beams": "zero_forcing"}, "Did you mean 'zero-forcing'"),
    ],
)
def test_wrong_names_and_options(name, options, message):
    Path("mine.py").write_text(POLICY)
    with pytest.raises(InputError, match=message):
        rissim.solve(making.problem(), name, **options)


def test_a_scenarios_options_stay_with_its_own_controller():
    scenario = making.small({"controller.options.margin": 0.1})
    assert simulate(scenario, "joint").scenario.controller.options == {}
    assert simulate(scenario, "adaptive").scenario.controller.options == {"margin": 0.1}


def test_a_rule_with_built_in_parts_equals_the_built_in():
    ours = simulate(making.small(), Composed(on_off=lambda observation: [1, 1, 1]))
    making.assert_same_log(ours, simulate(making.small(), "all-on"))


@pytest.mark.parametrize("beams", ["joint", "paper", "zero-forcing"])
@pytest.mark.parametrize("phases", ["joint", "paper", "random", lambda seen, on: np.ones(18)])
@pytest.mark.parametrize("on_off", ["joint", "paper", lambda seen: [1, 0, 1]])
def test_every_combination_of_parts_is_feasible_and_keeps_the_users_choice(on_off, phases, beams):
    problem = making.problem(noise_w=0.1)
    decision = rissim.solve(problem, Composed(on_off, phases, beams))
    assert rissim.evaluate(problem, decision).feasible
    assert not callable(on_off) or decision.on.tolist() == [True, False, True]
    assert not callable(phases) or (decision.phases == 1).all()


def test_a_users_beamformer_sees_the_other_parts_choices():
    def matched(observation, on, phases):
        return 0.01 * observation.problem.effective_channel(on, phases).conj().T

    decision = rissim.solve(problem := making.problem(), Composed("all-on", beams=matched))
    expected = 0.01 * problem.effective_channel([1, 1, 1], decision.phases).conj().T
    assert decision.beamformers == pytest.approx(expected)


@pytest.mark.parametrize("name", ["adaptive", "joint", "all-on", "no-ris"])
def test_nobody_starves_in_overload(name):
    crowd = {
        "users.initial": 9,
        "bs.antennas": 2,
        "users.min_rate_bps": 2.5e6,
        "blockage.fraction": 0,
    }
    users = simulate(making.small(making.CLOSED, crowd, {"time.duration_s": 1}), name).users
    assert (~users.outage).groupby(users.user).any().all()
    assert (~users.outage).groupby(users.slot).sum().min() >= 1
    assert (~users.outage).groupby(users.slot).sum().mean() > 1.8


@pytest.mark.parametrize("name", making.BUILT_IN)
def test_an_empty_cell_goes_idle(name):
    emptying = {"users.arrival_rate_hz": 0, "users.mean_stay_s": 0.03, "users.initial": 2}
    last = simulate(making.small(emptying), name).slots.iloc[-1]
    assert (last.users, last.ris_on) == (0, 0)
    assert last.energy_j == pytest.approx(10**0.9 * 0.01)


def test_a_part_may_read_the_scenario_in_its_reset():
    class Eastern:
        def reset(self, context):
            self.on = context.scenario.ris_positions_m[:, 0] > 0

        def __call__(self, observation):
            return self.on

    run = rissim.simulate(making.small(), rissim.Composed(on_off=Eastern()))
    assert set(run.ris.query("state == 'on'").ris) == {2}


def test_a_slip_in_a_rules_reset_is_not_swallowed():
    class Slipping:
        def reset(self, context):
            self.seed = context.sead

        def __call__(self, observation):
            return observation.ris_on

    seen = rissim.Observation.alone(making.problem())
    with pytest.raises(AttributeError, match="sead"):
        rissim.Composed(on_off=Slipping()).decide(seen)
    assert rissim.Composed().decide(seen).beamformers.any()


def test_a_baseline_that_pays_for_idle_surfaces_says_so(recwarn):
    standby = making.small({"ris.sleep_power_w": 0.5, "time.duration_s": 0.02})
    rissim.simulate(standby, "no-ris", overrides={"ris.use": []})
    rissim.simulate(standby, "all-on")
    assert not recwarn
    words = r"no-ris is billed 1\.5 W .* ris\.use = \[\]"
    with pytest.warns(rissim.ScenarioWarning, match=words):
        rissim.simulate(standby, "no-ris")
    with pytest.warns(rissim.ScenarioWarning, match=words):
        rissim.compare(standby, ["all-on", "no-ris"], 1)
