import copy
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

import rissim
from making import CLOSED, SMALL, SOURCE, assert_same_log, small

gymnasium = pytest.importorskip("gymnasium")
ID = "rissim.cosim.gym:rissim/RisControl-v0"


def make(**options):
    return gymnasium.make(ID, **{"scenario": "default", "overrides": SMALL} | options)


@pytest.mark.parametrize("action", ["on-off", "on-off-phases", "on-off-phases-flat"])
def test_gymnasiums_own_checker_passes(action):
    from gymnasium.utils.env_checker import check_env

    env = make(action=action)
    check_env(env.unwrapped, skip_render_check=True)
    assert env.reset(seed=0)[0] in env.observation_space


def test_200_resets_give_200_worlds():
    env = make(overrides=None)
    env.reset(seed=0)
    assert len({env.reset()[0]["positions_m"].tobytes() for _ in range(200)}) == 200


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"link.model": "nr", "csi.error_fraction": 0.1},
        {"link.model": "nr", "csi.model": "pilots"},
        {"channel.model": "uma", "users.indoor_fraction": 0.5},
        {"bs.radio": "measured-64t", "traffic.model": "ftp", "link.downlink_share": 0.74},
    ],
)
def test_an_episode_is_the_run_that_the_same_rule_gives_in_process(more):
    env, truncated = make(overrides=SMALL | more), False
    env.reset(seed=5)
    while not truncated:
        *_, truncated, _ = env.step([1, 0, 1])
    rule = rissim.Composed(on_off=lambda observation: [True, False, True])
    assert_same_log(env.unwrapped.result(), rissim.simulate(small(more), rule, seed=5))


@pytest.mark.filterwarnings("ignore:max_users")
def test_the_reward_counts_outage_and_users_past_the_mask():
    env = make(
        overrides=SMALL | {"users.initial": 7, "users.min_rate_bps": 5e6},
        max_users=5,
        slots_per_step=3,
    )
    assert env.reset(seed=1)[0]["mask"].tolist() == [1] * 5
    reward, slots = env.step([0, 0, 0])[1], env.unwrapped.result().slots
    outage = slots.users_in_outage.sum() / 21
    assert outage >= 3 / 7  # four antennas
    assert reward == pytest.approx(slots.bits.sum() / slots.energy_j.sum() / 1e6 - 10 * outage)


def test_a_copy_made_in_mid_episode_goes_on_alike():
    env = make()
    env.reset(seed=2)
    for action in ([1, 1, 0], [0, 1, 0], [0, 0, 1]):
        env.step(action)
    twin = pickle.loads(pickle.dumps(env))
    assert twin.step([1, 0, 1])[1:] == env.step([1, 0, 1])[1:]


@pytest.mark.slow
def test_an_asynchronous_vector_environment_matches_single_ones():
    vector = gymnasium.make_vec(
        ID, 2, "async", vector_kwargs={"context": "spawn"}, overrides=SMALL, slots_per_step=10
    )
    try:
        vector.reset(seed=[3, 4])
        steps = [vector.step(np.ones((2, 3), np.int8)) for _ in range(5)]
    finally:
        vector.close()
    assert [step[3].all() for step in steps] == [False, False, True, False, False]
    single = make(slots_per_step=10)
    single.reset(seed=4)
    assert steps[0][1][1] == single.step([1, 1, 1])[1]


def test_the_reward_counts_drops_and_delay():
    queues = {"traffic.model": "packets", "traffic.rate_bps": 2e7, "traffic.max_delay_s": 0.03}
    scenario = small(queues, {"users.min_rate_bps": 0})
    env = gymnasium.make(ID, scenario=scenario, slots_per_step=30, delay_penalty=100)
    env.reset(seed=1)
    _, reward, _, _, info = env.step(np.ones(3, np.int8))
    summary = env.unwrapped.result().summary()
    lost = summary["dropped_bits"] / (summary["dropped_bits"] + summary["bits"])
    assert lost > 0.1
    assert info["delay_s"] == pytest.approx(summary["mean_delay_s"])
    assert reward == pytest.approx(
        summary["energy_efficiency_bpj"] / 1e6 - 10 * lost - 100 * summary["mean_delay_s"]
    )


def test_the_last_step_shows_what_a_longer_episode_would():
    def after_five_steps(duration_s):
        env = gymnasium.make(ID, scenario=small({"time.duration_s": duration_s}))
        env.reset(seed=3)
        return [env.step(np.full(3, step == 4, np.int8)) for step in range(5)][-1]

    (last, *_, truncated, _), (later, *_) = after_five_steps(0.05), after_five_steps(1)
    assert truncated
    assert last["ris_on"].all()
    for name, value in later.items():
        np.testing.assert_array_equal(last[name], value)


def played(env, action):
    env.reset(seed=5)
    while not env.step(action)[3]:
        pass
    return env.unwrapped.result()


def test_every_form_of_the_phase_action_gives_the_run_of_the_same_rule():
    on, phases = np.array([1, 0, 1], np.int8), np.linspace(-1, 1, 96, dtype=np.float32)
    short = SMALL | {"time.duration_s": 0.05}
    rule = rissim.Composed(lambda seen: on, lambda seen, on: np.pi * phases.astype(float))
    expected = rissim.simulate(small(short), rule, seed=5)
    nested = make(action="on-off-phases", overrides=short)
    flat = make(action="on-off-phases-flat", overrides=short)
    assert flat.action_space == gymnasium.spaces.Box(-1, 1, (99,))
    both = {"on": on, "phases": phases}
    for env, action in (
        (nested, both),
        (nested, gymnasium.spaces.flatten(nested.action_space, both)),
        (nested, np.r_[0.6, 0.4, 1, phases]),
        (flat, np.r_[0.1, -0.1, 1, phases]),
    ):
        assert_same_log(played(env, action), expected)


@pytest.mark.parametrize(
    ("mode", "action", "said"),
    [
        ("on-off-phases", np.full(99, -0.5), "on-off-phases-flat"),
        ("on-off-phases", {"on": [1, 1, 1]}, '"on" and "phases"'),
        ("on-off-phases-flat", np.zeros(96), "99 numbers, not 96"),
        ("on-off-phases-flat", np.full(99, np.nan), "finite"),
        ("on-off", [1, [0], 1], "the action"),
    ],
)
def test_a_bad_action_is_refused(mode, action, said):
    env = make(action=mode).unwrapped
    env.reset(seed=0)
    with pytest.raises(rissim.InputError, match=said):
        env.step(action)


def test_the_controllers_options_apply_to_what_the_agent_leaves():
    noisy = SMALL | {"csi.error_fraction": 0.3, "time.duration_s": 0.05}
    bits = set()
    for trust in (False, True):
        env = make(overrides=noisy | {"controller.options.trust_estimates": trust})
        rule = rissim.Composed(lambda seen: [True, False, True], trust_estimates=trust)
        assert_same_log(run := played(env, [1, 0, 1]), rissim.simulate(small(noisy), rule, seed=5))
        bits.add(run.summary()["bits"])
    assert len(bits) == 2
    with pytest.warns(rissim.ScenarioWarning, match="options.margin has no effect"):
        make(overrides={"controller.options.margin": 0.1})


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        (CLOSED | {"users.initial": 17}, 17),
        ({"users.initial": 17, "users.arrival_rate_hz": 0}, 17),
        # Poisson with a mean of 100, and so a deviation of 10: by the end, then in steady state.
        (CLOSED | {"users.initial": 0, "users.arrival_rate_hz": 10, "time.duration_s": 10}, 130),
        ({"users.arrival_rate_hz": 100, "users.mean_stay_s": 1}, 130),
        ({"mobility.model": "trace", "mobility.file": "walks.csv"}, 18),
    ],
)
def test_a_crowd_beyond_max_users_is_foreseen(settings, most):
    # User n is there from n to n + 17.5 s.
    rows = [f"{n + late_s},{n},{n},50" for n in range(30) for late_s in (0, 17.5)]
    Path("walks.csv").write_text("\n".join(["time_s,user,x_m,y_m", *rows]))
    with pytest.warns(rissim.ScenarioWarning, match=f"max_users is 16, .* up to {most} users"):
        make(overrides=settings)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "max_users")
        make(overrides=settings, max_users=most)


def test_a_rush_hour_that_the_run_never_reaches_gives_no_warning():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "max_users")
        make(overrides={"load.profile": [1, 50]}).reset(seed=0)


@pytest.mark.filterwarnings("ignore:max_users")
def test_the_first_observation_that_leaves_a_user_out_warns():
    growing = SMALL | CLOSED | {"users.initial": 1, "users.arrival_rate_hz": 30}
    env = make(overrides=growing, max_users=2)
    with pytest.warns(rissim.ScenarioWarning) as caught:
        slots = played(env, [0, 0, 0]).slots
    first = slots[slots.users > 2].iloc[0]
    [said] = [str(one.message) for one in caught if "max_users" in str(one.message)]
    assert f"at {first.time_s:g} s there are {first.users} users" in said


def test_each_episodes_channel_source_is_closed_once():
    closing = (
        "    def close(self):\n        with open('closed', 'a') as log:\n            log.write('x')"
    )
    Path("mine.py").write_text(f"{SOURCE}\n{closing}\n")
    (log := Path("closed")).touch()
    env = make(overrides=SMALL | {"channel.model": "mine.py:Flat"})
    env.reset(seed=0)
    env.reset(seed=1)
    assert log.read_text() == "x"
    env.step([1, 0, 0])
    env.close()
    env.close()
    assert log.read_text() == "xx"
    assert len(env.unwrapped.result().slots) == 1
    played(env, [0, 0, 0])
    env.close()
    assert log.read_text() == "xxx"


def test_several_cells_are_refused():
    with pytest.raises(rissim.InputError, match=r"has 3\. .*pettingzoo"):
        make(overrides={"network.sectors": 3})


@pytest.mark.parametrize("on", [0, 1])
def test_under_pilots_only_what_was_sounded_shows_its_fading(on):
    """The user stands still, so the means are fixed. The last observation obeys this too."""
    still = CLOSED | {"users.initial": 1, "users.positions_m": [[60, 30]], "csi.model": "pilots"}
    still |= {"time.duration_s": 0.06, "time.coherence_s": 0.01}
    still |= {"mobility.min_speed_mps": 0, "mobility.max_speed_mps": 0}
    env = make(overrides=SMALL | still)
    env.reset(seed=1)
    steps = [env.step([on, 0, 0]) for _ in range(6)]
    assert steps[-1][3]
    assert len({seen["direct_snr_db"][0] for seen, *_ in steps}) == 6
    snr_db = np.array([seen["ris_snr_db"][0] for seen, *_ in steps])
    assert (np.ptp(snr_db, axis=0) > 1e-3).tolist() == [on, False, False]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(("seeds", "worlds"), [([], 3), ([None], 3), ([0], 1), ([0, None], 1)])
def test_copies_share_their_episodes_only_once_seeded(clone, seeds, worlds):
    env = make()
    for seed in seeds:
        env.reset(seed=seed)
    envs = [clone(env), clone(env), env]
    assert len({one.reset()[1]["seed"] for one in envs}) == worlds


def test_a_copy_keeps_a_generator_that_was_assigned():
    env = make()
    env.np_random = np.random.default_rng(1)
    assert copy.deepcopy(env).reset()[1] == env.reset()[1]


@pytest.mark.filterwarnings("error::rissim.ScenarioWarning", "ignore:.*render_modes")
def test_arguments_that_have_no_effect_give_a_warning():
    make().reset(options={})
    with pytest.warns(rissim.ScenarioWarning, match="users.initial.* has no effect"):
        make().reset(options={"users.initial": 2})
    with pytest.warns(rissim.ScenarioWarning, match="render_mode='ansi' has no effect"):
        make(render_mode="ansi")
