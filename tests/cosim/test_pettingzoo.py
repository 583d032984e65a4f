import copy
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rissim
from making import CLOSED, assert_same_log, small

pytest.importorskip("pettingzoo")
from gymnasium.error import ResetNeeded
from gymnasium.spaces import flatten
from pettingzoo.test import parallel_api_test, parallel_seed_test, state_test
from pettingzoo.utils import parallel_to_aec

from rissim.cosim.pettingzoo import parallel_env

# The cells have two surfaces, one and none.
THREE_CELLS = CLOSED | {
    "network.sites_m": [[-100, 0], [100, 0], [0, 120]],
    "ris.positions_m": [[-60, 30], [60, -30], [-60, -30]],
    "ris.cell": [0, 1, 0],
    "ris.elements": [8, 4, 6],
    "users.initial": 9,
    "users.positions_m": [[-100, 20], [100, 20], [0, 130]],
    "time.duration_s": 0.06,
}
ACTIONS = {"cell_0": [0, 1], "cell_1": [1], "cell_2": 0}
PACKETS = {"traffic.model": "packets", "traffic.rate_bps": 2e7, "traffic.max_delay_s": 0.03}
NAP = """
class Nap:
    def cells_on(self, state):
        return [True, not 0.015 < state.time_s < 0.045, True]
"""


def make(*layers, **options):
    return parallel_env(small(THREE_CELLS, *layers), **options)


def napping():
    Path("nap.py").write_text(NAP)
    return {"network.policy": "nap.py:Nap", "network.wake_s": 0.01, "time.duration_s": 0.12}


def play(env):
    env.reset(seed=5)
    steps = []
    while env.agents:
        steps.append(env.step(ACTIONS))
        assert all(seen in env.observation_space(agent) for agent, seen in steps[-1][0].items())
    return steps


@pytest.mark.filterwarnings("error::UserWarning:pettingzoo", "ignore:reset.options")
@pytest.mark.parametrize("action", ["on-off", "on-off-phases", "on-off-phases-flat"])
def test_pettingzoos_own_tests_pass(action):
    parallel_api_test(make(napping(), action=action))
    state_test(parallel_to_aec(make(action=action)), make(action=action))
    parallel_seed_test(lambda: make(action=action))


@pytest.mark.parametrize("more", [{}, PACKETS | {"link.model": "nr", "csi.model": "pilots"}])
def test_an_episode_is_the_run_that_the_same_rule_gives_in_process(more):
    play(env := make(napping(), more))
    rule = rissim.Composed(lambda seen: [[0, 1], [1], []][seen.cell])
    ours, theirs = env.result(), rissim.simulate(env.scenario, rule, seed=5)
    assert {"handover", "cell_off", "cell_on"} <= set(ours.events.kind)
    assert_same_log(ours, theirs)
    pd.testing.assert_frame_equal(ours.cells, theirs.cells, check_exact=True)


def test_an_agent_sees_that_its_cell_is_off_and_what_its_users_heard():
    steps = play(env := make(napping()))
    assert [seen["cell_1"]["cell_on"][0] for seen, *_ in steps[:7]] == [1, 0, 0, 0, 0, 1, 1]
    assert not steps[2][0]["cell_1"]["mask"].any()
    heard_w = env.result().users.query("slot == 0 and cell == 0").interference_w.to_numpy()
    noise_w = 10 ** (env.scenario.channel.noise_dbm / 10 - 3)
    seen = steps[0][0]["cell_0"]
    assert heard_w.all()
    assert seen["noise_rise_db"][seen["mask"] > 0] == pytest.approx(
        10 * np.log10(1 + heard_w / noise_w), rel=1e-4
    )


def test_rewards_are_each_cells_own_or_the_networks():
    def one_step(is_shared):
        env = make(napping(), PACKETS, slots_per_step=12, shared_reward=is_shared, drop_penalty=0)
        ((_, rewards, _, _, infos),) = play(env)
        return list(rewards.values()), pd.DataFrame(infos).T, env.result()

    rewards, infos, run = one_step(False)
    cells, outage = run.cells.groupby("cell"), run.users.groupby("cell").outage.mean()
    assert outage.any()
    assert rewards == pytest.approx(
        list(cells.bits.sum() / cells.energy_j.sum() / 1e6 - 10 * outage)
    )
    totals = run.slots[infos.columns.drop("delay_s")].sum()
    assert totals.all()
    assert infos[totals.index].sum().to_dict() == pytest.approx(totals.to_dict())
    assert infos.delay_s @ infos.bits / totals.bits == pytest.approx(run.summary()["mean_delay_s"])
    whole = totals.bits / totals.energy_j / 1e6 - 10 * totals.users_in_outage / totals.users
    assert one_step(True)[0] == pytest.approx([whole] * 3)


def test_a_copy_made_in_mid_episode_goes_on_alike():
    env = make()
    env.reset(seed=2)
    env.step(ACTIONS)
    assert pickle.loads(pickle.dumps(env)).step(ACTIONS)[1:] == env.step(ACTIONS)[1:]


def test_a_seed_fixes_the_later_episodes_which_differ():
    def seeds(env):
        return [env.reset(seed)[1]["cell_0"]["seed"] for seed in (3, None, None)]

    assert seeds(env := make()) == seeds(env)
    assert len(set(seeds(env))) == 3


@pytest.mark.parametrize(
    ("actions", "said"),
    [
        (ACTIONS | {"cell_1": [1, 1]}, "cell_1: the action must be a flat list of 1"),
        (ACTIONS | {"cell1": [1]}, "Did you mean 'cell_1'"),
        ({"cell_0": [1, 1]}, "cell_1: has no action"),
        ([[1, 1], [1], 0], "a dict by agent"),
    ],
)
def test_bad_actions_are_refused_and_change_nothing(actions, said):
    env, twin = make(), make()
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(rissim.InputError, match=said):
        env.step(actions)
    assert env.step(ACTIONS)[1:] == twin.step(ACTIONS)[1:]


def test_a_crowded_cell_is_named():
    env = make({"users.positions_m": [[100, 20]] * 9}, max_users=5)
    with pytest.warns(rissim.ScenarioWarning, match="in cell 1 at 0 s there are 9"):
        env.reset(seed=0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(("seeds", "worlds"), [([], 3), ([None], 3), ([0], 1), ([0, None], 1)])
def test_copies_share_their_episodes_only_once_seeded(clone, seeds, worlds):
    env = make()
    for seed in seeds:
        env.reset(seed)
    envs = [clone(env), clone(env), env]
    assert len({one.reset()[1]["cell_0"]["seed"] for one in envs}) == worlds


def test_the_state_is_every_agents_latest_observation():
    def assert_state(seen):
        parts = [flatten(env.observation_space(agent), one) for agent, one in seen.items()]
        np.testing.assert_array_equal(env.state(), np.concatenate(parts))
        assert env.state() in env.state_space

    env = make(napping(), PACKETS)
    with pytest.raises(ResetNeeded):
        env.state()
    assert_state(env.reset(seed=5)[0])
    while env.agents:
        assert_state(env.step(ACTIONS)[0])
    watched = env.result()
    play(env)
    assert_same_log(watched, env.result())


@pytest.mark.filterwarnings("error:.* has no effect")
def test_arguments_that_have_no_effect_give_a_warning():
    make().reset(options={})
    with pytest.warns(rissim.ScenarioWarning, match="users.initial.* has no effect"):
        make().reset(options={"users.initial": 2})
    with pytest.warns(rissim.ScenarioWarning, match="render_mode='human' has no effect"):
        make(render_mode="human")
