import copy

import numpy as np
import pytest

import rissim
from making import CLOSED, assert_same_log, small

pytest.importorskip("pettingzoo")
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from rissim.cosim.gym import RisControlEnv
from rissim.cosim.pettingzoo import parallel_env

ALL = ["power", "chains", "sleep"]
ACTIONS = ["on-off", "on-off-phases", "on-off-phases-flat"]
SLOT_S = 0.01
DEEP = {"name": "deep", "power_w": 0.5, "wake_s": 0.02, "wake_j": 0.3}
# Sending draws 10 W, 2 W a chain and twice what is radiated. Four chains may radiate 1 W.
RADIO = CLOSED | {
    "bs.max_power_dbm": 30,
    "bs.circuit_power_dbm": 40,
    "bs.antenna_power_w": 2,
    "bs.pa_efficiency": 0.5,
    "bs.muting": True,
    "bs.sleep_states": [DEEP],
    "ris.count": 0,
    "users.initial": 1,
    "users.min_rate_bps": 0,
    "users.positions_m": [[100, 100]],
    "time.duration_s": 0.1,
}
MICRO_SLEEP = {"bs.sleep_power_w": 4}
PACKETS = {"traffic.model": "packets", "traffic.rate_bps": 1e6, "traffic.max_delay_s": 0.2}
NEAR = {"users.positions_m": [[5, 0]]}
SURFACES = {"ris.count": 2, "ris.elements": 4}
MIXED = {
    "network.cells": [
        {"position_m": [-100, 0]},
        {"position_m": [100, 0], "antennas": 2, "sleep_states": []},
        {"position_m": [0, 120], "muting": False},
    ],
    "users.initial": 3,
    "users.positions_m": [[-100, 20], [100, 20], [0, 130]],
}


def make(names, *layers, **options):
    env = RisControlEnv(small(RADIO, *layers), station_actions=names, **options)
    env.reset(seed=1)
    return env


def drawn_w(env):
    """By the circuits, and by the amplifiers."""
    slots = env.result().slots
    return slots.energy_bs_j.to_numpy() / SLOT_S, slots.energy_tx_j.to_numpy() / SLOT_S


@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.parametrize("layer", [{}, SURFACES])
def test_gymnasiums_checker_passes(action, layer):
    env = make(ALL, layer, action=action, channel_scales=action != "on-off")
    check_env(env, skip_render_check=True)


@pytest.mark.parametrize("action", ACTIONS)
def test_pettingzoos_checkers_pass_with_unequal_cells(action):
    def made():
        return parallel_env(small(RADIO, MIXED), action=action, station_actions=ALL)

    parallel_api_test(made(), num_cycles=12)
    parallel_seed_test(made, num_cycles=5)


def test_each_agents_spaces_fit_its_station():
    env = parallel_env(small(RADIO, MIXED), station_actions=["sleep", "chains"])
    assert [dict(space) for space in env.action_spaces.values()] == [
        {"chains": spaces.Discrete(4, start=1), "sleep": spaces.Discrete(3)},
        {"chains": spaces.Discrete(2, start=1), "sleep": spaces.Discrete(2)},
        {"sleep": spaces.Discrete(3)},
    ]
    env.reset(seed=1)
    actions = [{"chains": 3, "sleep": 0}, {"chains": 1, "sleep": 1}, {"sleep": 2}]
    seen, _, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
    assert [one["bs_state"].tolist() for one in seen.values()] == [[1, 0, 0], [1, 0], [0, 0, 1]]
    assert [info["bits"] > 0 for info in infos.values()] == [True, False, False]


def test_the_cap_is_a_share_of_the_budget_of_the_chains_that_are_on():
    env = make(["power", "chains"])
    for power, chains in [(0.01, 4), (0.02, 4), (0.02, 1), (0, 2)]:  # so low that all of it is used
        env.step({"power": [power], "chains": chains})
    circuits_w, amplifiers_w = drawn_w(env)
    assert circuits_w == pytest.approx([18, 18, 12, 18])
    assert amplifiers_w == pytest.approx([0.02, 0.04, 0.01, 0], rel=1e-4)


@pytest.mark.parametrize(
    "layer",
    [
        {},
        SURFACES | {"users.initial": 3, "users.positions_m": []},
        SURFACES | {"csi.model": "given", "csi.error_fraction": 0.1},
    ],
)
def test_the_agents_chains_are_billed_though_fewer_would_pay(layer):
    env = make(["chains"], layer, {"bs.antenna_power_w": 50})
    for chains in (4, 3, 2, 1, 4):
        env.step({"chains": chains} | ({"on": [1, 1]} if layer else {}))
    assert drawn_w(env)[0] == pytest.approx([210, 160, 110, 60, 210])


@pytest.mark.parametrize(
    "layer",
    [
        {"csi.model": "pilots"},
        {"link.model": "nr"} | PACKETS | MICRO_SLEEP,
        {"ris.kind": "active"},
        {"ris.kind": "repeater"},
        {"relay.enabled": True},
    ],
)
def test_any_action_can_be_carried_out(layer):
    env = make(ALL, SURFACES, NEAR, layer, {"time.duration_s": 0.3})
    env.action_space.seed(0)
    for _ in range(30):
        env.step(env.action_space.sample() | {"sleep": 0})
    assert env.result().summary()["bits"] > 0


def test_a_cap_alone_leaves_the_chains_to_rissim():
    env = make(["power"], NEAR, {"bs.antenna_power_w": 50})
    env.step({"power": 0.01})
    circuits_w, amplifiers_w = drawn_w(env)
    assert circuits_w[0] < 210
    assert amplifiers_w == pytest.approx([0.02], rel=1e-4)


def test_silence_sleep_and_waking_are_billed_by_hand():
    env = make(["chains", "sleep"], MICRO_SLEEP)
    steps = [env.step({"chains": 4, "sleep": level}) for level in (1, 2, 2, 0, 0, 0)]
    assert drawn_w(env)[0] == pytest.approx([4, 0.5, 0.5, 0.5 + 0.3 / SLOT_S, 0.5, 18])
    assert [seen["bs_state"].argmax() for seen, *_ in steps] == [0, 2, 2, 1, 0, 0]
    assert [info["bits"] > 0 for *_, info in steps] == [False] * 5 + [True]


def test_an_agent_that_sets_sleep_replaces_the_built_in_policy():
    window = NEAR | {"users.rate_window_s": 0.2}
    told = make(["sleep"], MICRO_SLEEP, PACKETS, window, slots_per_step=10)
    told.step({"sleep": 0})
    assert set(told.result().slots.bs_state) == {"awake"}
    assert told.result().summary()["bits"] > 0
    left = make(["power"], MICRO_SLEEP, PACKETS, window, slots_per_step=10)
    left.step({"power": 1})
    assert "deep" in set(left.result().slots.bs_state)


def test_a_cap_of_1_changes_nothing():
    capped = make(["power"], SURFACES, slots_per_step=5)
    capped.step({"on": [1, 0], "power": 1})
    plain = make([], SURFACES, slots_per_step=5)
    plain.step([1, 0])
    assert_same_log(capped.result(), plain.result())


def test_a_flat_action_is_the_dict_in_equal_parts_and_a_copy_replays_it():
    flat = make(ALL[::-1], action="on-off-phases-flat")
    named = make(ALL)
    for vector, values in [
        ([0, -1, -1], [0.5, 1, 0]),
        ([1, 0.4, -0.4], [1, 3, 0]),
        ([1] * 3, [1, 4, 2]),
    ]:
        flat.step(vector)
        named.step(dict(zip(ALL, values, strict=True)))
    assert_same_log(copy.deepcopy(flat).result(), named.result())


def test_the_scales_restore_the_channels():
    env = make([], SURFACES, action="on-off-phases", channel_scales=True, max_users=1)
    seen, _ = env.reset(seed=1)
    with rissim.Simulation(env.scenario, seed=1) as simulation:
        problem = simulation.observe().problem
    for name in ("direct", "bs_ris", "ris_user"):
        restored = seen[name] @ [1, 1j] * 10 ** (seen[f"{name}_scale_db"] / 20)
        np.testing.assert_allclose(restored, getattr(problem, name), rtol=1e-4)


@pytest.mark.parametrize(
    ("names", "options", "said"),
    [
        (["chains"], {}, "needs bs.muting"),
        ("sleep", {}, "must be a list"),
        (["slep"], {}, "sleep"),
        ([], {}, "or station_actions"),
        (["sleep"], {"channel_scales": True}, "sees no channels"),
        (["sleep"], {"channel_scales": 1}, "True or False"),
    ],
)
def test_bad_arguments_are_refused(names, options, said):
    with pytest.raises(rissim.InputError, match=said):
        make(names, {"bs.muting": False}, **options)


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"power": 1.5}, "power must be one number from 0 to 1"),
        ({"power": np.nan}, "power"),
        ({"chains": 0}, "from 1 to 4"),
        ({"chains": 1.5}, "whole number"),
        ({"sleep": 3}, "from 0 to 2"),
        ({"sleep": "deep"}, "sleep"),
        ({"on": [1]}, "with the keys"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(wrong, said):
    env = make(ALL)
    good = {"power": 1, "chains": 4, "sleep": 0}
    with pytest.raises(rissim.InputError, match=said):
        env.step(good | wrong)
    env.step(good)
    assert len(env.result().slots) == 1
