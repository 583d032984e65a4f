import shutil
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim import ControllerError, InputError, simulate

TURNOVER = {"users.arrival_rate_hz": 20, "users.mean_stay_s": 0.1}


def plugged(*layers, fault="pass"):
    Path("source.py").write_text(making.SOURCE.replace("pass", fault))
    return making.small({"channel.model": "source.py:Flat"}, *layers)


def test_a_run_repeats_from_its_folder_alone():
    Path("mine").mkdir()
    Path("mine/source.py").write_text(making.SOURCE)
    np.save("mine/gain.npy", 2e-3)
    Path("mine/own.toml").write_text(
        '[channel]\nmodel = "source.py:Flat"\noptions.path = "gain.npy"\n'
    )
    first = simulate(making.small(TURNOVER, base="mine/own.toml"), out="run")
    shutil.rmtree("mine")
    shutil.move("run", "moved")
    assert first.summary()["bits"] > 0
    making.assert_same_log(first, simulate("moved"))


@pytest.mark.filterwarnings("ignore:.*no path loss")
def test_it_is_asked_at_each_block_and_when_users_change(monkeypatch):
    asked = []

    class Counting:
        def channels(self, moment):
            asked.append((moment.time_s, moment.block, moment.user_ids, moment.positions_m.sum()))
            count = len(moment.user_ids)
            return rissim.Channels(np.ones((count, 4)), np.ones((96, 4)), np.ones((count, 96)))

    monkeypatch.setattr(making, "Counting", Counting, raising=False)
    settings = {"users.initial": 0, "time.coherence_s": 0.05, "blockage.mean_blocked_s": 0.001}
    scenario = making.small(making.CLOSED, settings, {"channel.model": "making:Counting"})
    simulation = rissim.Simulation(scenario, making.Idle())
    for slot in range(8):
        if slot == 2:
            simulation.add_user("a", (1, 2))
        if slot in (3, 7):
            simulation.move_user("a", (1 + slot / 6, 2 * (slot // 7) + 2))
        simulation.step()
    times_s, blocks, users, places_m = zip(*asked, strict=True)
    assert (times_s, blocks) == ((0, 0.02, 0.05, 0.07), (0, 0, 1, 1))
    assert users == ((), ("a",), ("a",), ("a",))
    assert places_m == pytest.approx((0, 3, 3.5, 5 + 7 / 6))


def test_the_controller_does_not_disturb_the_sources_random_numbers():
    def channels(controller):
        simulation = rissim.Simulation(plugged(), controller)
        for _ in range(4):
            simulation.step()
        return simulation.observe().problem.bs_ris

    assert (channels("random-phase") == channels(making.Idle())).all()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("given['bs_ris'] = bs_ris.T", r"bs_ris has shape \(4, 96\), expected .* \(96, 4\)"),
        ("ris_user[0, 0] = np.nan", "ris_user holds NaN"),
        ("given['direct'] = 'text'", "direct must hold numbers"),
        ("given['bs_ris_gains'] = [-90] * 3", "bs_ris_gains must not be negative"),
        ("return given", "channels must return a rissim.Channels, not dict"),
        ("1 / 0", "channels raised ZeroDivisionError"),
        ("raise SystemExit", "channels raised SystemExit"),
    ],
)
def test_a_fault_names_source_block_and_field_and_keeps_the_slots(fault, message):
    with pytest.raises(ControllerError, match=rf"source\.py:Flat', block 3: {message}") as caught:
        simulate(plugged(fault=fault), out="run")
    kept = rissim.load_result("run")
    assert (len(caught.value.result.slots), len(kept.slots), kept.complete) == (6, 6, False)


def test_the_command_says_where_the_source_raised():
    plugged(fault="1 / 0")
    words = ["run", *making.SET_SMALL, "--set=channel.model=source.py:Flat"]
    assert "(source.py, line 21)" in making.command(*words, status=1).stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel.model": "source.py:Flta"}, "Did you mean 'Flat'"),
        ({"channel.model": "source.py"}, "say which class"),
        ({"channel.model": "umy"}, "channel.model: .*Did you mean 'umi'"),
        ({"channel.model": "gone.py:Flat"}, "channel.model: there is no file"),
        ({"channel.model": "making:Idle"}, r"no channels\(moment\) method"),
        ({"channel.options.pth": 1}, "no option 'pth'. Did you mean 'path'"),
    ],
)
def test_wrong_names_and_options(settings, message):
    with pytest.raises(InputError, match=message):
        simulate(plugged(settings))


@pytest.mark.filterwarnings("ignore:the channel estimates")
def test_estimates_and_failures_work_with_any_source():
    def seen(*layers):
        # The first surface's links are 40 dB stronger than the others'.
        scenario = plugged(making.CLOSED, {"time.duration_s": 2, "time.coherence_s": 0.01}, *layers)
        source = Path("source.py")
        source.write_text(
            source.read_text().replace("given = ", "ris_user[:, :32] *= 100; given = ")
        )
        return np.array([one.problem.ris_user for one in making.observations(scenario)])

    truth = seen()
    assert (seen({"csi.delay_blocks": 2})[2:] == truth[:-2]).all()
    error = seen({"csi.error_fraction": 0.2}) - 0.8**0.5 * truth
    for link in (slice(32), slice(32, 96)):
        share = (abs(error[..., link]) ** 2).mean() / (abs(truth[..., link]) ** 2).mean()
        assert share == pytest.approx(0.2, rel=0.03)

    simulation = rissim.Simulation(plugged(), "all-on")
    simulation.fail_surface(0)
    assert not simulation.observe().problem.ris_user[:, :32].any()
    assert simulation.step().ris_state == ("failed", "on", "on")


@pytest.mark.parametrize("fault", ["source", "controller"])
def test_it_is_closed_when_a_reset_fails(monkeypatch, fault):
    calls = []

    class Failing(making.Idle):
        def __init__(self, role="source"):
            self.role = role

        def reset(self, context):
            assert self.role != fault

        def channels(self, moment):
            raise NotImplementedError

        def close(self):
            calls.append(self.role)

    monkeypatch.setattr(making, "Failing", Failing, raising=False)
    with pytest.raises(ControllerError, match="reset: AssertionError"):
        simulate(making.small({"channel.model": "making:Failing"}), Failing("controller"))
    assert calls.count("source") == 1


def test_gains_with_no_path_loss_warn():
    np.save("gain.npy", 1.0)
    with pytest.warns(rissim.ScenarioWarning, match="Flat' seems to hold no path loss"):
        simulate(plugged({"channel.options.path": "gain.npy"}), making.Idle())
