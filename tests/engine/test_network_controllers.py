import io
import json

import numpy as np
import pytest

import rissim
from making import CLOSED, ROOT, assert_same_log, small
from rissim.cosim import server
from rissim.scenario.plugins import load_object

MUTING = f"{ROOT}/scenarios/controllers/coordinated_muting.py:CoordinatedMuting"
Muting = load_object(MUTING)
SHORT = CLOSED | {"time.duration_s": 0.04, "ris.elements": 4, "users.initial": 2}
# Each user is 90 m from its own station, and 110 m from the other, which it then mutes.
TWO_CELLS = SHORT | {
    "network.sites_m": [[-100, 0], [100, 0]],
    "users.positions_m": [[-10, 0], [10, 0]],
    "ris.count": 2,
    "ris.positions_m": [[-150, 0], [150, 0]],
}


def idle(observations):
    return {cell: rissim.Decision.idle(one.problem) for cell, one in observations.items()}


class Rule:
    def __init__(self, rule):
        self.decide_network = rule


class Watcher:
    def reset(self, context):
        self.context = context
        self.calls = []

    def train(self, observation, sound):
        self.calls.append(observation.cell)

    def decide_network(self, observations, state):
        self.calls.append(list(observations))
        return idle(observations)


def test_two_cells_that_mute_each_other_are_billed_by_hand():
    radio = {"bs.max_power_dbm": 30, "bs.pa_efficiency": 0.5, "bs.circuit_power_dbm": 40}
    with rissim.Simulation(small(TWO_CELLS, radio), MUTING, seed=1) as simulation:
        for sender in (0, 1):  # the second has had nothing by then
            problem = simulation.observe(sender).problem
            snr = np.linalg.norm(problem.direct) ** 2 / problem.noise_w  # at 1 W
            # The row was scaled by the last slot's interference, which is now muted.
            snr *= 1 + simulation.observe(sender).interference_w[0] / problem.noise_w
            report = simulation.step()
            assert report.cell_bits[sender] == pytest.approx(
                0.01 * problem.bandwidth_hz * np.log2(1 + snr)
            )
            assert report.cell_bits[1 - sender] == 0
            assert report.energy_tx_j == pytest.approx(0.01 * 2)
            assert report.energy_bs_j == pytest.approx(0.01 * 20)


def test_muting_pays_in_a_crowded_network():
    sites = {"network.rings": 1, "network.spacing_m": 100, "bs.radio": "earth-micro"}
    crowd = {"ris.count": 0, "users.initial": 40, "users.rate_window_s": 0.2}
    scenario = rissim.load_scenario("umi", CLOSED | sites | crowd | {"time.duration_s": 0.5})
    muted, plain = (rissim.simulate(scenario, Muting(sir_db)).summary() for sir_db in (10, -np.inf))
    assert muted["energy_efficiency_bpj"] > 1.05 * plain["energy_efficiency_bpj"]


@pytest.mark.parametrize("layer", [TWO_CELLS, SHORT, TWO_CELLS | {"csi.model": "pilots"}])
def test_every_way_of_naming_it_gives_the_same_run(layer):
    scenario = small(layer)
    option = {"controller.options.min_sir_db": -50}
    first = rissim.simulate(scenario, Muting(-50))
    assert first.summary()["bits"] > 0
    assert_same_log(first, rissim.simulate(scenario, f"{MUTING}(min_sir_db=-50)"))
    assert_same_log(first, rissim.simulate(scenario, Muting, overrides=option, threads=2))


def test_an_installed_one_is_found_by_name(monkeypatch):
    monkeypatch.setattr("rissim.control.registry.registered", lambda: {"muting": MUTING})
    scenario = small(TWO_CELLS)
    assert_same_log(rissim.simulate(scenario, "muting"), rissim.simulate(scenario, Muting))


def test_a_callable_object_is_not_taken_for_a_factory():
    class Module(Muting):
        def __call__(self, *inputs, **named):
            raise AssertionError

    scenario = small(TWO_CELLS, {"controller.options.margin": 0.01})
    assert rissim.simulate(scenario, Module()).summary()["bits"] > 0


def test_studies_take_it():
    scenario = small(TWO_CELLS)
    bits = [rissim.simulate(scenario, Muting(db), seed=0).summary()["bits"] for db in (-50, 10)]
    for controller in (MUTING, Muting):
        vary = {"controller.options.min_sir_db": [-50, 10]}
        swept = rissim.sweep(scenario, vary, [0], controller=controller)
        assert swept.runs.bits.tolist() == pytest.approx(bits)
    for pair in ([f"{MUTING}(min_sir_db=-50)", Muting], [Muting(-50), MUTING]):
        assert rissim.compare(scenario, pair, [0]).runs.bits.tolist() == pytest.approx(bits)


def test_serve_takes_it():
    scenario = small(TWO_CELLS, server.EMPTY_WORLD, {"controller.name": MUTING})
    users = [{"id": "a", "x_m": -10, "y_m": 0}, {"id": "b", "x_m": 10, "y_m": 0}]
    requests = [{"type": "step"}, {"type": "step", "users": users}, {"type": "end"}]
    replies = io.StringIO()
    server.serve(scenario, io.BytesIO("\n".join(map(json.dumps, requests)).encode()), replies)
    report = json.loads(replies.getvalue().splitlines()[2])
    assert np.count_nonzero(report["cell_bits"]) == 1


def test_one_instance_trains_each_cell_and_then_decides_for_those_not_stepped():
    watcher = Watcher()
    with rissim.Simulation(small(TWO_CELLS, {"csi.model": "pilots"}), watcher) as simulation:
        simulation.step()
        simulation.step(idle({0: simulation.observe(0)}))
        simulation.step(idle({cell: simulation.observe(cell) for cell in (0, 1)}))
    assert watcher.calls == [0, 1, [0, 1], 1, [1]]
    assert watcher.context.scenario.cell_count == 2
    assert [own.cell for own in watcher.context.cells] == [0, 1]


def test_a_cell_that_by_load_switches_off_is_not_asked():
    watcher = Watcher()
    quiet = {"network.policy": "by-load", "users.initial": 0, "users.positions_m": []}
    rissim.simulate(
        small(
            TWO_CELLS, quiet, {"time.duration_s": 12, "time.slot_s": 0.1, "time.coherence_s": 0.1}
        ),
        watcher,
    )
    assert len(watcher.calls[-1]) == 1


def test_a_single_cell_prefers_decide():
    class Both(Watcher):
        def decide(self, observation):
            return rissim.Decision.idle(observation.problem)

    both = Both()
    rissim.simulate(small(SHORT), both)
    assert both.calls == []


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (lambda seen, _: list(idle(seen).values()), "slot 0: decide_network must return a dict"),
        (lambda seen, _: {0: idle(seen)[0]}, "cell 1, slot 0: decide_network gave it no decision"),
        (lambda seen, _: idle(seen) | {"1": None}, "there is no cell '1'"),
        (lambda seen, _: idle(seen) | {1: None}, "cell 1, slot 0: decide_network must give it a"),
        (lambda seen, _: idle(seen) | {1: rissim.Decision([], [], [])}, "cell 1, slot 0: on"),
        (lambda seen, _: 1 / 0, "slot 0: decide_network raised ZeroDivisionError"),
        (lambda seen: {}, "decide_network raised TypeError"),
    ],
)
def test_a_mistake_is_named(rule, said):
    with pytest.raises(rissim.ControllerError, match=said):
        rissim.simulate(small(TWO_CELLS), Rule(rule))


@pytest.mark.parametrize("controller", [MUTING, f"{MUTING}(min_sir_db=3)", Watcher, "adaptive"])
def test_the_check_tries_it_in_a_network(controller):
    report = rissim.check_controller(controller)
    assert report.failures == {}
    assert "cell switched off" in report.cases


def needs_every_cell(observations, state):
    return idle({cell: observations[cell] for cell in range(len(state.on))})


def skips_empty_cells(observations, state):
    return idle({cell: one for cell, one in observations.items() if one.user_ids})


def gives_one_decision_to_all(observations, state):
    return dict.fromkeys(observations, next(iter(idle(observations).values())))


def sends_noise(observations, state):
    rng = np.random.default_rng()
    return {
        cell: rissim.Decision(one.on, one.phases, rng.random(one.beamformers.shape) / 99)
        for cell, one in idle(observations).items()
    }


@pytest.mark.parametrize(
    ("rule", "case", "said"),
    [
        (needs_every_cell, "cell switched off", "observations.items()"),
        (skips_empty_cells, "empty cell", "Decision.idle"),
        (gives_one_decision_to_all, "unequal cells", "its own observation.problem"),
        (sends_noise, "twin runs, in a network", "context.rng"),
    ],
)
def test_the_check_explains_each_fault(rule, case, said):
    assert said in rissim.check_controller(Rule(rule)).failures[case]
