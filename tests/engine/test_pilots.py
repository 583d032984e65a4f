"""The sounding seam and the engine's own sounding, against closed forms."""

from pathlib import Path

import numpy as np
import pytest

import making
import rissim

PILOTS = making.CLOSED | {
    "csi.model": "pilots",
    "csi.block_symbols": 2000,  # 1000 a slot
    "mobility.model": "static",
    "blockage.fraction": 0,
}
NOISE_W, POWER_W = 10 ** (-10.4 - 3), 10 ** (2.3 - 3)


class AllOn:
    def __init__(self, on=True):
        self.seen, self.on = [], on

    def decide(self, observation):
        self.seen.append(observation)
        idle = rissim.Decision.idle(observation.problem)
        return rissim.Decision(idle.on | self.on, idle.phases, idle.beamformers)


class Trains(AllOn):
    def __init__(self, sounding, on=True):
        super().__init__(on)
        self.sounding, self.heard = sounding, []

    def train(self, observation, sound):
        self.heard.append(self.sounding(observation.problem, sound))


def play(controller, *settings):
    """The run, and each slot's true problem, from the same world with given channels."""
    scenario = making.small(PILOTS, *settings)
    given = rissim.load_scenario(scenario, {"csi.model": "given"})
    with pytest.warns(rissim.ScenarioWarning, match="no effect"):
        true = [seen.problem for seen in making.observations(given, 1)]
    return rissim.simulate(scenario, controller, 1), true


def mean_square(errors):
    return np.mean(abs(np.array(errors)) ** 2)


@pytest.mark.parametrize("users", [None, [2, 0], [False, True, False, False]])
def test_noise_share_and_energy_by_hand(users):
    patterns = np.random.default_rng(0).uniform(0, 6, (25, 96))
    controller = Trains(lambda problem, sound: sound(patterns, users), np.array([1, 0, 1], bool))
    run, true = play(controller, {"ris.phase_bits": 2})
    rows = np.arange(4)[slice(None) if users is None else users]
    errors = [
        heard - [problem.effective_channel(seen.ris_on, one)[rows] for one in patterns]
        for heard, problem, seen in zip(controller.heard, true, controller.seen, strict=True)
    ]
    assert mean_square(errors) == pytest.approx(NOISE_W / (POWER_W * len(rows)), rel=0.06, abs=0)
    share = 25 * len(rows) / 1000
    assert run.slots.pilot_share.tolist() == pytest.approx([share] * 30)
    watts = 4 * 0.01 + len(rows) * POWER_W * share
    assert run.slots.energy_users_j.tolist() == pytest.approx([watts * 0.01] * 30)


def test_pilots_take_their_share_of_the_rate():
    run, _ = play("adaptive")
    log = run.users.merge(run.slots[["slot", "pilot_share"]])
    shannon = 1e6 * np.log2(1 + 10 ** (log.sinr_db / 10))
    assert log.pilot_share.max() > 0.05
    assert log.rate_bps.to_numpy() == pytest.approx((1 - log.pilot_share) * shannon, abs=1e-3)


def test_the_shortcut_for_groups_is_least_squares_on_orthogonal_patterns():
    dft = np.exp(-2j * np.pi * np.outer(range(7), range(7)) / 7)
    patterns = np.angle(dft[:, 1:]).repeat(16, axis=1)

    def both(problem, sound):
        if not controller.seen:  # no surface is on yet
            return None
        return np.tensordot(dft.conj().T / 7, sound(patterns), 1) - sound.groups(16)

    run, _ = play(controller := Trains(both))
    two_errors = 2 * NOISE_W / (POWER_W * 4 * 7)
    assert mean_square(controller.heard[1:]) == pytest.approx(two_errors, rel=0.06, abs=0)
    assert run.slots.pilot_share[1] == pytest.approx(2 * 7 * 4 / 1000)


@pytest.mark.parametrize("group", [1, 8])
def test_the_engines_lmmse_error_is_b_e_over_b_plus_e(group):
    one = {"users.initial": 1, "users.positions_m": [[60, 40]], "csi.pilot_power_dbm": 10}
    run, true = play(controller := AllOn(), one, {"csi.group": group, "time.duration_s": 1})
    count, at_m = 96 // group, np.array([60, 40])
    places_m = making.small().ris_positions_m
    hops = 1e-6 * (100 * np.linalg.norm(places_m - at_m, axis=1)) ** -2.2
    prior, noise = group * hops.repeat(32 // group), NOISE_W / (0.01 * (count + 1))

    def sums(problem):
        return (problem.ris_user.conj().T * problem.bs_ris).reshape(count, group, 4).sum(axis=1)

    pairs = list(zip(controller.seen, true, strict=True))[2::2]
    errors = np.array([sums(seen.problem) - sums(problem) for seen, problem in pairs])
    expected = prior * noise / (prior + noise)
    assert mean_square(errors / np.sqrt(expected)[:, None]) == pytest.approx(1, rel=0.06)
    assert run.slots.pilot_share[2:6].tolist() == pytest.approx([(count + 1) / 1000, 0] * 2)


def test_lmmse_matches_its_closed_form_and_the_normal_equations():
    rng = np.random.default_rng(0)
    prior, dft = rng.uniform(0.1, 2, (5, 2)), np.fft.fft(np.eye(5))
    error = rissim.lmmse(dft, np.zeros((5, 2, 3)), 1.5, prior)[1]
    assert error == pytest.approx(prior * 0.3 / (prior + 0.3))
    patterns, heard, mean = (making.gaussian(rng, *s) for s in [(3, 5), (3, 2, 3), (5, 2, 3)])
    estimate, error = rissim.lmmse(patterns, heard, 1.5, prior, mean)
    covariance = np.linalg.inv(np.diag(1 / prior[:, 1]) + patterns.conj().T @ patterns / 1.5)
    surprise = heard[:, 1] - patterns @ mean[:, 1]
    assert estimate[:, 1] == pytest.approx(
        mean[:, 1] + covariance @ patterns.conj().T @ surprise / 1.5
    )
    assert error[:, 1] == pytest.approx(covariance.diagonal().real)


HIDING = (
    making.SOURCE.replace("path=None", "path=None, turn=0, gains=False")
    .replace(
        "        self.gain =", "        self.turn, self.gains = turn, gains\n        self.gain ="
    )
    .replace(
        "        if moment.block == 3:\n            pass\n",
        """        if self.gains:
            given |= dict(user_gains=np.full((k, 4), 1e-6), bs_ris_gains=np.full(3, 1e-6))
            ris_user[:, 32:64] *= 1 + self.turn
        bs_ris[32:64] = np.roll(bs_ris[32:64], self.turn) * 1j**self.turn
""",
    )
)


@pytest.mark.parametrize("gains", [False, True])
@pytest.mark.parametrize("trains", [False, True])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
def test_worlds_that_differ_in_what_was_not_sounded_look_the_same(gains, trains, seed):
    Path("source.py").write_text(HIDING)
    on, views = np.array([1, 0, 1], bool), []
    for turn in (0, 1):
        own = {"channel.model": "source.py:Flat", "channel.options": {"turn": turn, "gains": gains}}
        controller = Trains(lambda _, sound: sound(np.ones((3, 96))), on) if trains else AllOn(on)
        rissim.simulate(making.small(PILOTS, own, {"time.duration_s": 0.1}), controller, seed)
        problems = [seen.problem for seen in controller.seen]
        arrays = [[p.direct, p.bs_ris, p.ris_user, p.quality.user_error_gains] for p in problems]
        arrays.append(getattr(controller, "heard", []))
        views.append(np.concatenate([one.ravel() for slot in arrays for one in slot]))
    assert views[0].any()
    assert views[0] == pytest.approx(views[1], rel=1e-12, abs=0)


def test_statistics_are_the_line_of_sight_and_the_scatters_variance():
    rician = {"fading.model": "rician", "fading.rician_factor_db": 3, "time.duration_s": 2}
    _, true = play(controller := Trains(lambda *_: None), rician)
    known = controller.seen[0].problem
    for name, variance in (
        ("direct", known.quality.user_error_gains[:, :1]),
        ("ris_user", known.quality.user_error_gains[:, 1:].repeat(32, axis=1)),
        ("bs_ris", known.quality.bs_ris_error_gains.repeat(32)[:, None]),
    ):
        mean = getattr(known, name)
        assert abs(mean) ** 2 / variance == pytest.approx(10**0.3)
        errors = [(getattr(problem, name) - mean) / np.sqrt(variance) for problem in true[::2]]
        assert mean_square(errors) == pytest.approx(1, rel=0.08)


def test_a_position_error_is_in_what_the_controller_sees_and_not_in_the_log():
    crowd = {"users.initial": 200, "csi.position_error_m": 3, "time.duration_s": 0.01}
    run = rissim.simulate(making.small(PILOTS, crowd), controller := Trains(lambda *_: None))
    offsets_m = controller.seen[0].positions_m - run.users[["x_m", "y_m"]].to_numpy()
    assert 2 * mean_square(offsets_m) == pytest.approx(9, rel=0.2)


@pytest.mark.parametrize(
    ("sounding", "words"),
    [
        (lambda s: s(np.zeros((251, 96))), "take 1004 symbols, but this slot has 1000 left"),
        (lambda s: [s(np.zeros((200, 96))) for _ in "12"], "has 200 left of 1000"),
        (lambda s: s(np.zeros(96)), r"shape \(96,\), expected \(patterns, elements\)"),
        (lambda s: s(np.full((1, 96), np.nan)), "NaN"),
        (lambda s: s(np.zeros((1, 96)), [0, 0]), "different rows below 4"),
        (lambda s: s(np.zeros((1, 96)), [4]), "different rows below 4"),
        (lambda s: s.groups(0), "size must be a whole number"),
    ],
)
def test_bad_sounding_is_the_controllers_error(sounding, words):
    with pytest.raises(rissim.ControllerError, match=f"slot 0: sound: .*{words}"):
        rissim.simulate(making.small(PILOTS), Trains(lambda _, sound: sounding(sound)))


def test_a_sounder_is_dead_after_its_slot():
    controller = Trains(lambda _, sound: sound)
    rissim.simulate(making.small(PILOTS), controller)
    with pytest.raises(rissim.InputError, match="the slot is over"):
        controller.heard[0](np.zeros((1, 96)))


def test_a_sounding_longer_than_a_slot_runs_on_and_one_longer_than_a_block_warns():
    run = rissim.simulate(making.small(PILOTS, {"csi.block_symbols": 600}), AllOn())
    assert run.slots.pilot_share[2:4].tolist() == pytest.approx([1, 88 / 300])
    with pytest.warns(rissim.ScenarioWarning, match="388 symbols.*Raise csi.group"):
        rissim.simulate(making.small(PILOTS, {"csi.block_symbols": 200}), AllOn())


def test_stepping_from_outside_pays_for_the_engines_sounding_and_watching_does_not():
    scenario = making.small(PILOTS)
    stepped, watched = rissim.Simulation(scenario), rissim.Simulation(scenario)
    while not stepped.done:
        stepped.step(AllOn().decide(stepped.observe()))
        watched.observe()
        watched.step()
    making.assert_same_log(stepped.result(), rissim.simulate(scenario, AllOn()))
    making.assert_same_log(watched.result(), rissim.simulate(scenario))


def test_check_tries_train():
    report = rissim.check_controller(Trains(lambda p, sound: sound(np.zeros(p.element_count))))
    assert "expected (patterns, elements)" in report.failures["one user, with pilots"]
    assert "one user" not in report.failures
    assert rissim.check_controller(f"{making.ROOT}/scenarios/controllers/codebook.py:Codebook")


def test_a_train_with_another_meaning_is_left_alone():
    class Module(AllOn):
        def train(self, mode=True):
            raise AssertionError

    assert rissim.simulate(making.small(PILOTS), Module()).slots.pilot_share[2] == 388 / 1000
