"""Power models, muting and time shares, against published values and hand calculations."""

import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import making
import rissim

LONE = making.CLOSED | {
    "time.duration_s": 0.02,
    "users.initial": 1,
    "users.positions_m": [[30, 0]],
    "users.circuit_power_dbm": -100,
    "mobility.model": "static",
    "blockage.fraction": 0,
    "ris.count": 0,
}
PLUG_INS = """
import math

class LowEfficiency:
    '''TR 38.864's Set 1, in units, with its efficiency of 0.76 below half of the power.'''

    def power_w(self, chains, radiated_w):
        on = chains / 64
        share = radiated_w / (on * 10**2.5)
        return 5 * (55 + on * 225 * (0.4 + 0.6 * share / (0.76 if share < 0.3 else 1)))

    def idle_w(self, chains):
        return 5 * 55

class Flat:
    def power_w(self, chains, radiated_w):
        return 50 + 2 * radiated_w

    def idle_w(self, chains):
        return 10

class NoIdle:
    power_w = Flat.power_w

class Magic(Flat):
    def power_w(self, chains, radiated_w):
        return radiated_w / 2

class Falling(Flat):
    def power_w(self, chains, radiated_w):
        return 100 - radiated_w

class Nan(Flat):
    def idle_w(self, chains):
        return math.nan

class Raising(Flat):
    def power_w(self, chains, radiated_w):
        return 1 / (chains - 4)
"""


class Steady:
    """The first user gets `chain_share` of the chains, each at `power_share` of its power."""

    def __init__(self, chain_share=1.0, power_share=1.0, time_share=1.0, sleep=None, on=False):
        self.shares = chain_share, power_share, time_share
        self.sleep = sleep
        self.on = on

    def decide(self, observation):
        chain_share, power_share, time_share = self.shares
        problem = observation.problem
        idle = rissim.Decision.idle(problem)
        beams = idle.beamformers.copy()
        chain_w = power_share * problem.max_power_w / problem.antenna_count
        beams[: round(chain_share * problem.antenna_count), :1] = chain_w**0.5
        return replace(
            idle, on=idle.on | self.on, beamformers=beams, time_share=time_share, sleep=self.sleep
        )


def run(settings, *shares, **options):
    Path("radios.py").write_text(PLUG_INS)
    return rissim.simulate("default", Steady(*shares, **options), overrides=LONE | settings)


def drawn_w(radio, *shares, **options):
    return run({"bs.radio": radio}, *shares, **options).summary()["mean_power_w"]


@pytest.mark.parametrize(
    ("chain_share", "power_share", "units"),
    [
        (1, 1, 280),
        (0.5, 1, 167.5),
        (0.25, 1, 111.25),
        (1, 0.5, 212.5),
        (1, 0.25, 178.75),
        (0, 0, 55),
    ],
)
def test_tr38864_gives_the_reports_formula(chain_share, power_share, units):
    assert drawn_w("tr38864-fr1", chain_share, power_share) == pytest.approx(5 * units, rel=1e-4)


def test_tr38864s_set_3_and_the_sleep_states():
    assert drawn_w("tr38864-fr2") == pytest.approx(152, rel=1e-4)
    assert drawn_w("tr38864-fr2", 0.5, 0.5) == pytest.approx(38 + 57 * 0.7, rel=1e-4)
    for radio, unit_w in (("tr38864-fr1", 5), ("tr38864-fr2", 1)):
        assert drawn_w(radio, sleep="light") == pytest.approx(25 * unit_w)
        assert drawn_w(radio, sleep="deep") == pytest.approx(unit_w)
        states = rissim.load_scenario("default", {"bs.radio": radio}).bs.sleep_states
        assert [1e3 * (one.enter_s + one.wake_s) for one in states] == pytest.approx([6, 50])
        assert [1e3 * one.wake_j / unit_w for one in states] == pytest.approx([90, 1000])


def test_the_measured_radio_gives_peschieras_formula():
    assert drawn_w("measured-64t", 0, 0) == pytest.approx(712, rel=1e-3)
    assert drawn_w("measured-64t") == pytest.approx(1293, rel=1e-3)
    assert drawn_w("measured-64t", sleep="muted") == pytest.approx(550.23)
    by_hand_w = 0.3 * 16 * (53.92 / 64 + 3.5 * (3.125 / 5) ** 0.75) + 16 / 64 * 161.95 + 550.23
    assert drawn_w("measured-64t", 0.25, 0.2, 0.3) == pytest.approx(by_hand_w, rel=1e-5)


@pytest.mark.parametrize(
    ("size", "most_w", "idle_w", "slope", "sleep_w"),
    [("macro", 20, 130, 4.7, 75), ("micro", 6.3, 56, 2.6, 39), ("pico", 0.13, 6.8, 4.0, 4.3)],
)
def test_earths_radios_give_its_table(size, most_w, idle_w, slope, sleep_w):
    radio = f"earth-{size}"
    assert drawn_w(radio, 1, 0.5) == pytest.approx(2 * (idle_w + slope * most_w / 2), rel=1e-4)
    assert drawn_w(radio, 0, 0) == pytest.approx(2 * sleep_w)
    eight = run({"bs.radio": radio, "bs.antennas": 8}, 0, 0)
    assert eight.summary()["mean_power_w"] == pytest.approx(8 * sleep_w)


def test_a_radio_replaces_all_of_an_inherited_power_model():
    for base in ("umi", "nr-sleep"):
        inherited = rissim.load_scenario(base, {"bs.radio": "earth-micro"}).bs.model_dump()
        fresh = rissim.load_scenario("default", {"bs.radio": "earth-micro"}).bs.model_dump()
        assert {key for key in fresh if fresh[key] != inherited[key]} <= {
            "ssb_period_s",
            "ssb_power_fraction",
        }


@pytest.mark.parametrize(
    "settings",
    [
        {"bs.radio": "earth-pico", "bs.max_power_dbm": 30},
        {"bs.radio": "tr38864-fr1", "bs.antennas": 32},
        {
            "radios.hot": {"radio": "earth-pico", "max_power_dbm": 30},
            "network.cells": [{"position_m": [0, 0], "radio": "hot"}],
        },
    ],
)
def test_driving_a_radio_past_its_rating_is_warned_of(settings):
    with pytest.warns(rissim.ScenarioWarning, match="past the rating of"):
        run(settings)


def test_more_chains_may_radiate_more():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run({"bs.radio": "earth-pico", "bs.antennas": 8, "bs.max_power_dbm": 30.2})


def test_a_shipped_name_cannot_be_redefined():
    with pytest.raises(rissim.InputError, match="is a shipped radio"):
        rissim.load_scenario("default", {"radios.earth-pico.antennas": 4})


def test_a_muted_chain_draws_nothing_and_takes_its_power_along():
    chains = {"bs.antenna_power_w": 3, "bs.circuit_power_dbm": 30}
    amplifier_w = 0.25 * 10 / 0.8
    for muting, circuit_w in ((False, 1 + 8 * 3), (True, 1 + 2 * 3)):
        power_w = run(chains | {"bs.muting": muting}, 0.25).summary()["mean_power_w"]
        assert power_w == pytest.approx(circuit_w + amplifier_w)
    run(chains, 0.25, 4)
    with pytest.raises(rissim.ControllerError, match=r"2\.5 W of the 2 chains that are not muted"):
        run(chains | {"bs.muting": True}, 0.25, 1.01)


@pytest.mark.parametrize("link", ["shannon", "nr"])
def test_bits_and_sending_power_scale_with_the_time_share_and_the_tdd_share(link):
    settings = {"bs.circuit_power_dbm": 40, "bs.sleep_power_w": 2, "link.model": link}
    whole = run(settings).summary()
    part = run(settings | {"link.downlink_share": 0.75}, 1, 1, 0.4).summary()
    assert part["bits"] == pytest.approx(0.3 * whole["bits"]) != 0
    assert part["mean_power_w"] == pytest.approx(0.3 * (10 + 10 / 0.8) + 0.7 * 2)
    assert (whole["resource_use"], part["resource_use"]) == (1, 0.4)
    silent = run(settings, 1, 1, 0).summary()
    assert (silent["bits"], silent["mean_power_w"]) == pytest.approx((0, 2))


def test_cells_collide_in_proportion_to_their_shares():
    two = {"network.sites_m": [[0, 0], [100, 0]], "users.initial": 2, "ris.count": 1}
    two |= {"users.positions_m": [[30, 0], [70, 0]], "ris.ring_radius_m": 20}
    whole, part = (run(two, 1, 1, share, on=True).users.interference_w for share in (1, 0.25))
    assert part.to_numpy() == pytest.approx(whole / 4, abs=0)
    assert whole.all()


def test_a_repeater_stands_by_for_the_rest_of_the_slot():
    one = {"ris.count": 1, "ris.kind": "repeater", "ris.elements": 4}
    whole, part, none = (
        run(one, 1, 1, share, on=True).slots.energy_ris_j[1] for share in (1, 0.3, 0)
    )
    assert none == pytest.approx(5 * 0.01)
    assert part == pytest.approx(0.3 * whole + 0.7 * none)


@pytest.mark.parametrize("share", [-0.1, 1.5, math.nan, "0.5", [0.5], None])
def test_a_bad_time_share_is_refused(share):
    with pytest.raises(rissim.InputError, match="time_share must be"):
        rissim.Decision([], [], np.zeros((1, 0)), time_share=share)


def test_a_plug_in_bills_the_slot_and_its_synchronisation_signal():
    own = {"bs.radio": "tr38864-fr1", "bs.power_model": "radios.py:LowEfficiency"}
    assert run(own, 1, 0.25).summary()["mean_power_w"] == pytest.approx(5 * 189.41, rel=1e-4)
    flat = {"bs.power_model": "radios.py:Flat", "bs.ssb_period_s": 0.01, "bs.ssb_duration_s": 1e-3}
    assert run(flat, 0, 0).summary()["mean_power_w"] == pytest.approx(0.1 * 70 + 0.9 * 10)


def test_a_rows_plug_in_is_kept_with_the_run():
    Path("own").mkdir()
    Path("own/radios.py").write_text(PLUG_INS)
    Path("own/site.toml").write_text(
        '[radios.mine]\npower_model = "radios.py:Flat"\n'
        '[[network.cells]]\nposition_m = [0, 0]\nradio = "mine"\n'
        '[[network.cells]]\nposition_m = [99, 0]\npower_model = "radios.py:Flat"\n'
    )
    rissim.simulate("own/site.toml", making.Idle, overrides=LONE, out="run")
    Path("own/radios.py").unlink()
    assert rissim.simulate("run", making.Idle).summary()["mean_power_w"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("NoIdle", "needs the methods"),
        ("Magic", "less than it radiates"),
        ("Falling", "falls as the radiated power rises"),
        ("Nan", r"idle_w\(4\) must be one number"),
        ("Raising", "raised ZeroDivisionError"),
    ],
)
def test_a_faulty_plug_in_is_named_before_the_run(name, words):
    Path("radios.py").write_text(PLUG_INS)
    with pytest.raises(rissim.InputError, match=f"bs.power_model .*{words}"):
        rissim.Simulation(making.small({"bs.power_model": f"radios.py:{name}"}))


@pytest.mark.parametrize(
    ("subcarrier_hz", "bandwidth_hz", "peak_bps"),
    [(15e3, 20e6, 113.4e6), (30e3, 20e6, 109.1e6), (30e3, 100e6, 584.25e6)],
)
def test_the_peak_rate_is_ts_38306s(subcarrier_hz, bandwidth_hz, peak_bps):
    frame = {"link.subcarrier_hz": subcarrier_hz, "channel.bandwidth_hz": bandwidth_hz}
    result = run(frame | {"link.model": "nr", "channel.noise_figure_db": 0})
    assert result.summary()["mean_sum_rate_bps"] == pytest.approx(peak_bps, rel=1e-3)


def test_a_band_that_nr_does_not_have_is_refused():
    with pytest.raises(rissim.InputError, match=r"subcarrier_hz: at 30 kHz, NR has .* is 1 MHz"):
        rissim.load_scenario("default", {"link.subcarrier_hz": 30e3})
    with pytest.raises(rissim.InputError, match="must be 0, 15e3"):
        rissim.load_scenario("default", {"link.subcarrier_hz": 30})


def test_a_noise_figure_follows_the_band_until_the_noise_is_given():
    narrow = rissim.load_scenario("default", {"channel.noise_figure_db": 9})
    Path("saved.toml").write_text(narrow.to_toml())
    wide = rissim.load_scenario("saved.toml", {"channel.bandwidth_hz": 100e6})
    assert (narrow.channel.noise_dbm, wide.channel.noise_dbm) == (-105, -85)
    assert rissim.load_scenario(wide, {"channel.noise_dbm": -70}).channel.noise_dbm == -70
    with pytest.raises(rissim.InputError, match="Give only one"):
        rissim.load_scenario("default", {"channel.noise_figure_db": 9, "channel.noise_dbm": -70})


def test_muted_chains_come_on_for_the_synchronisation_signal_alone():
    signals = {"bs.radio": "measured-64t", "bs.ssb_period_s": 0.01, "bs.ssb_duration_s": 1e-3}
    power_w = run(signals, sleep="muted").summary()["mean_power_w"]
    assert power_w == pytest.approx(0.9 * 550.23 + 0.1 * 1292.6, rel=1e-4)
