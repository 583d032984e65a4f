"""Sub-bands, arrays and users' antennas, through whole runs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.io.path_map import read_layout, read_rays
from rissim.model.receivers import mmse_sinr

pytestmark = pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
NO_SURFACES = {"direct": None, "bs_ris": [], "ris_user": [], "elements": []}
SHORT = making.CLOSED | {"time.duration_s": 0.06}
CLUSTERS = {"channel.model": "umi", "fading.model": "clusters", "channel.bandwidth_hz": 20e6}
SITES = {"network.sites_m": [[-60, 0], [60, 0]], "users.initial": 6}


class Matched:
    """A controller that knows nothing of sub-bands."""

    def decide(self, observation):
        problem = observation.problem
        on = np.ones(problem.ris_count, bool)
        phases = np.arange(problem.element_count)
        beams = problem.effective_channel(on, phases).conj().T
        return rissim.Decision(on, phases, beams / (np.linalg.norm(beams) + 1e-300))


def one_antenna(gains, **keys):
    direct = np.sqrt(gains)[..., None]
    return rissim.Problem.from_arrays(
        **NO_SURFACES | {"direct": direct}, noise_w=2, bandwidth_hz=6, **keys
    )


def test_the_subbands_rates_add_by_hand():
    problem = one_antenna(np.array([[3.0], [15.0]]))
    each = rissim.evaluate(problem, rissim.Decision([], [], [[[1]], [[1]]]))
    assert each.rates_bps == pytest.approx([3 * 2 + 3 * 4])
    assert each.sinr == pytest.approx([7])
    spread = rissim.evaluate(problem, rissim.Decision([], [], [[2**0.5]]))
    assert spread.rates_bps == pytest.approx(each.rates_bps)
    assert spread.power_w == pytest.approx(each.power_w)
    half = rissim.evaluate(problem, rissim.Decision([], [], [[[0]], [[1]]]))
    assert [*half.rates_bps, *half.sinr] == pytest.approx([12, 15])


def test_the_problems_own_arrays_are_the_middle_subband():
    problem = one_antenna(np.array([[1.0], [4], [9], [16]]))
    assert problem.direct.tolist() == [[3]]
    assert problem.subbands.bs_ris.shape == (4, 0, 1)
    assert replace(problem, noise_w=1).subband_count == 4
    assert replace(problem, direct=np.ones((1, 1))).subbands.direct.tolist() == [[[1]]]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        SITES | {"link.model": "nr", "traffic.model": "packets"},
        SITES | {"ris.kind": ["active", "repeater", "passive"], "fading.model": "rician"},
        SITES | {"users.antennas": 2},
    ],
)
def test_equal_subbands_give_the_flat_channels_numbers(keys):
    flat, wide = (
        rissim.simulate(making.small(SHORT, keys, {"channel.subbands": count}), Matched)
        for count in (1, 4)
    )
    assert flat.slots.bits.sum() > 0
    for column in ("sinr_db", "rate_bps", "interference_w"):
        assert wide.users[column].to_numpy() == pytest.approx(flat.users[column], rel=1e-7, abs=0)
    assert wide.slots.energy_j.to_numpy() == pytest.approx(flat.slots.energy_j)


def test_an_nr_block_spans_only_the_users_subbands():
    class Some:
        def __init__(self, count):
            self.count = count

        def decide(self, observation):
            direct = observation.problem.direct.T
            beam = direct * (60 * observation.problem.noise_w / 4) ** 0.5 / (abs(direct) ** 2).sum()
            return rissim.Decision([], [], (np.arange(4) < self.count)[:, None, None] * beam)

    keys = {"channel.subbands": 4, "link.model": "nr", "ris.count": 0, "users.initial": 1}
    scenario = making.small(SHORT, keys, {"users.positions_m": [[20, 0]], "log.decisions": True})
    one, four = (rissim.simulate(scenario, Some(count)) for count in (1, 4))
    assert one.users.mcs.tolist() == four.users.mcs.tolist()
    assert 4 * one.slots.bits.sum() == pytest.approx(four.slots.bits.sum())
    assert one.summary()["resource_use"] == 0.25
    assert one.beams[one.beams.real != 0].subband.unique().tolist() == [0]


@pytest.mark.parametrize(
    ("beams", "words"),
    [
        (np.ones((3, 4, 3)), "subbands, antennas, users"),
        (np.ones((4, 3)), "serve 3 users, but bs.chains is 2"),
        (np.eye(4, 3) * [1, 0, 0], "column 0 needs one amplitude"),
        (np.ones((2, 4, 3)) * [[[1, 0, 0]], [[-1, 0, 0]]], "the same in all sub-bands"),
    ],
)
def test_beams_that_the_hardware_cannot_form_are_refused(beams, words):
    problem = rissim.Problem.from_arrays(**NO_SURFACES | {"direct": np.ones((2, 3, 4))}, chains=2)
    with pytest.raises(rissim.InputError, match=words):
        rissim.evaluate(problem, rissim.Decision([], [], beams))


def test_only_the_rf_chains_draw_power():
    keys = {"bs.radio": "tr38864-fr2", "ris.count": 0, "users.circuit_power_dbm": -100}
    scenario = making.small(SHORT, keys, {"bs.antennas": 64, "bs.chains": 2})
    assert rissim.simulate(scenario, "full-power").summary()["mean_power_w"] == pytest.approx(
        152, 1e-4
    )


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_receive_gain_is_the_number_of_antennas(antennas):
    keys = {"bs.antennas": 1, "ris.count": 0, "users.initial": 1, "users.positions_m": [[100, 0]]}
    keys |= {"mobility.model": "static", "blockage.fraction": 0, "time.coherence_s": 0.01}
    scenario = making.small(
        making.CLOSED, keys, {"users.antennas": antennas, "time.duration_s": 10}
    )
    snr = 10 ** (rissim.simulate(scenario, Matched).users.sinr_db / 10)
    one_antenna_snr = 10 ** ((30 - 35.3 - 37.6 * 2 + 104) / 10)
    assert snr.mean() / one_antenna_snr == pytest.approx(antennas, rel=0.06)
    assert snr.var() / one_antenna_snr**2 == pytest.approx(antennas, rel=0.2)  # chi-squared


def test_a_surface_that_is_off_does_not_turn_the_receive_beam():
    keys = SHORT | CLUSTERS | {"users.antennas": 4, "channel.direct_loss_db": 40}
    installed, none = (
        rissim.simulate(making.small(keys, {"ris.use": use}), "no-ris").users for use in ("all", [])
    )
    assert installed.sinr_db.to_numpy() == pytest.approx(none.sinr_db, abs=1e-3)


def test_the_mmse_sinr_is_the_best_of_all_receive_beams():
    rng = np.random.default_rng(0)
    received = making.gaussian(rng, 3, 2, 3)
    beams = making.gaussian(rng, 20_000, 2)
    heard = abs(beams.conj() @ received[0]) ** 2
    searched = heard[:, 0] / (heard[:, 1:].sum(axis=1) + 0.1 * (abs(beams) ** 2).sum(axis=1))
    assert mmse_sinr(received, 0.1 * np.eye(2))[0] == pytest.approx(searched.max(), rel=5e-3)


def test_a_second_antenna_cancels_one_neighbour():
    keys = SITES | {"bs.antennas": 1, "ris.count": 0, "users.initial": 2, "users.antennas": 2}
    keys |= {
        "users.positions_m": [[-5, 0], [5, 0]],
        "blockage.fraction": 0,
        "channel.noise_dbm": -150,
    }
    users = rissim.simulate(making.small(SHORT, keys), Matched).users
    assert (users.interference_w > 1e4 * 1e-18).all()
    assert users.sinr_db.min() > 40


@pytest.mark.parametrize(
    ("keys", "symbols"),
    [
        ({}, 4),
        ({"channel.subbands": 5}, 20),
        ({"channel.subbands": 5, "bs.chains": 1}, 80),
        ({"csi.patterns": 3}, 12),
    ],
)
def test_the_engines_pilots_are_paid_in_each_subband(keys, symbols):
    pilots = {"csi.model": "pilots", "csi.block_symbols": 1000, "time.coherence_s": 0.01}
    slots = rissim.simulate(making.small(SHORT, pilots, keys), "no-ris").slots
    assert slots.pilot_share.to_numpy() == pytest.approx(symbols / 1000)


def test_a_controller_sounds_the_subbands_that_it_names():
    seen = {}

    class Sounds(making.Idle):
        def train(self, observation, sound):
            pattern = np.zeros(observation.problem.element_count)
            before = sound.symbols_left
            seen.update(middle=sound([pattern]), two=sound.repeated(pattern, 1, subbands=[3, 0]))
            seen["spent"] = before - sound.symbols_left
            with pytest.raises(rissim.InputError, match="numbers below 4"):
                sound([pattern], subbands=[4])

    band = CLUSTERS | {"channel.subbands": 4, "time.duration_s": 0.01}
    rissim.simulate(
        making.small(band, {"csi.model": "pilots", "csi.pilot_power_dbm": 100}), Sounds, 0
    )
    true = next(making.observations(making.small(band))).problem.subbands.direct.conj()
    assert seen["middle"][0] == pytest.approx(true[2], rel=0.05)
    assert seen["two"] == pytest.approx(true[[3, 0]], rel=0.05)
    assert seen["spent"] == 3 * 4


@pytest.mark.parametrize("csi", [{}, {"csi.model": "pilots"}, {"csi.error_fraction": 0.05}])
def test_adaptive_beats_planning_on_the_middle_subband(csi):
    class Middle(rissim.Composed):
        def decide(self, observation):
            flat = replace(observation.problem, direct=observation.problem.direct.copy())
            return super().decide(replace(observation, problem=flat))

    keys = {"channel.subbands": 4, "users.min_rate_bps": 0, "channel.direct_loss_db": 20}
    scenario = making.small(SHORT, CLUSTERS, keys, csi)

    def efficiency(controller):
        runs = [rissim.simulate(scenario, controller, seed).summary() for seed in range(3)]
        return sum(run["bits"] for run in runs) / sum(run["energy_j"] for run in runs)

    assert efficiency("adaptive") > 1.2 * efficiency(Middle)


def test_a_traced_sites_response_follows_its_delays():
    path = rissim.load_scenario("munich").channel.file
    rays = read_rays(Path(path))[0]
    point = int((rays.gain[:, 0] != 0).sum(axis=1).argmax())
    keys = {"bs.antennas": 1, "ris.use": [], "users.initial": 1, "channel.subbands": 5}
    keys |= {
        "users.positions_m": [read_layout(path).points_m[point, :2]],
        "channel.bandwidth_hz": 50e6,
    }
    problem = next(making.observations(rissim.load_scenario("munich", keys))).problem
    turns = np.outer([-20e6, -10e6, 0, 10e6, 20e6], rays.delay_s[point, 0])
    expected = np.exp(-2j * np.pi * turns) @ rays.gain[point, 0]
    assert np.ptp(abs(expected)) > 0.1 * abs(expected).max()
    assert problem.subbands.direct.ravel().conj() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("is_hop_fixed", [False, True])
def test_recorded_subbands_play_again(is_hop_fixed):
    scenario = making.small(SHORT, CLUSTERS, {"channel.subbands": 3, "blockage.fraction": 0})
    bands = [seen.problem.subbands for seen in making.observations(scenario)][::2]
    arrays = {
        name: [getattr(one, name) for one in bands] for name in ("direct", "bs_ris", "ris_user")
    }
    np.savez("wide.npz", **arrays | ({"bs_ris": bands[0].bs_ris} if is_hop_fixed else {}))
    played = {"channel.file": "wide.npz", "channel.bandwidth_hz": 20e6}
    again = making.small(SHORT, played)
    assert again.channel.subbands == 3
    bits = [rissim.simulate(one, Matched, 0).slots.bits.tolist() for one in (scenario, again)]
    assert bits[0] == pytest.approx(bits[1])
    with pytest.raises(rissim.InputError, match=r"has 3 sub-bands, but channel.subbands is 2"):
        rissim.simulate(making.small(SHORT, played, {"channel.subbands": 2}))


def test_a_source_may_give_subbands():
    widen = 'given["direct"] = np.array([given["direct"], 0 * given["direct"]])'
    Path("wide.py").write_text(making.SOURCE.replace("pass", widen))
    keys = {"channel.model": "wide.py:Flat", "time.duration_s": 0.08}
    last = list(making.observations(making.small(keys, {"channel.subbands": 2})))[-1].problem
    assert last.subbands.direct.any(axis=(1, 2)).tolist() == [True, False]
    with pytest.raises(rissim.ControllerError, match=r"block 3: direct has shape \(2, 4, 4\)"):
        rissim.simulate(making.small(keys, {"channel.subbands": 3}), making.Idle)


def test_an_array_sets_the_antennas_and_antennas_drop_an_array():
    scenario = rissim.load_scenario("default", {"bs.array": [16, 32, 2]})
    assert scenario.bs.antennas == 1024
    assert rissim.load_scenario(scenario, {"bs.antennas": 4}).bs.array == ()
    rows = [
        {"position_m": [0, 0], "array": [2, 2, 1]},
        {"position_m": [9, 0], "radio": "earth-pico"},
    ]
    mixed = rissim.load_scenario("default", {"bs.array": [2, 4, 2], "network.cells": rows})
    assert mixed.stations.antennas.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bs.array": [2, 2, 2], "bs.antennas": 4}, "bs.array: makes 8 antennas"),
        ({"bs.array": [2, 2, 3]}, "1 or 2 polarisations"),
        ({"bs.array": [64, 32, 1]}, "the limit is 1024"),
        ({"bs.chains": 9}, "bs.chains: must be at most"),
        ({"channel.subbands": 65}, "channel.subbands"),
        ({"fading.model": "clusters"}, 'needs channel.model = "umi"'),
        ({"relay.enabled": True, "channel.subbands": 2}, "relays need channel.subbands = 1"),
        ({"channel.subbands": 64, "bs.antennas": 1024}, "the limit is 2e"),
        (
            CLUSTERS | {"users.initial": 1000, "ris.count": 60, "ris.elements": 64},
            "whose rays take",
        ),
    ],
)
def test_what_cannot_run_is_refused_at_once(keys, words):
    with pytest.raises(rissim.InputError, match=words):
        rissim.load_scenario("default", keys)


def test_the_dft_codebook_comes_near_the_best_analogue_beam():
    keys = {"channel.line_of_sight": "always", "ris.count": 0, "users.initial": 1, "bs.chains": 1}
    scenario = making.small(SHORT, CLUSTERS, keys, {"bs.array": [2, 8, 2], "bs.antennas": 32})
    example = f"{making.ROOT}/scenarios/controllers/dft_beams.py:DftBeams"
    ours, best = (rissim.simulate(scenario, one).users.sinr_db for one in (example, "full-power"))
    assert 0 < (best - ours).mean() < 2
