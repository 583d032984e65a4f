"""Cells that differ: a macro cell and a small cell by hand, and every feature on such a pair."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim import analysis

NOISE_W = 10**-13.4
SLOT_S = 0.01
MACRO = {
    "name": "macro",
    "position_m": [-100, 0],
    "antennas": 4,
    "max_power_dbm": 40,
    "pa_efficiency": 0.4,
    "circuit_power_dbm": 50,
}
PICO = {"antennas": 1, "max_power_dbm": 20, "pa_efficiency": 0.25, "circuit_power_dbm": 30}
SMALL = {"name": "small", "position_m": [100, 0], "radio": "pico"}
NAP = {"name": "nap", "power_w": 0.2, "wake_s": 0.01, "wake_j": 0.001}
PACKETS = {"traffic.model": "packets", "traffic.max_delay_s": 0.1, "users.rate_window_s": 0.1}


def pair(places_m, *layers, macro=None, small=None):
    settings = making.CLOSED | {
        "radios.pico": PICO,
        "network.cells": [MACRO | (macro or {}), SMALL | (small or {})],
        "ris.count": 0,
        "mobility.model": "static",
        "blockage.fraction": 0,
        "users.initial": len(places_m),
        "users.positions_m": places_m,
        "fading.model": "rician",
        "fading.rician_factor_db": 100,
    }
    return making.small(settings, *layers)


def gain(distance_m):
    return 10**-3.53 * distance_m**-3.76


class FullPower:
    """Matched filters, which share the whole budget."""

    def decide(self, observation):
        problem = observation.problem
        idle = rissim.Decision.idle(problem)
        beams = problem.direct.T / np.linalg.norm(problem.direct, axis=1)
        share_w = problem.max_power_w / max(problem.user_count, 1)
        return rissim.Decision(idle.on, idle.phases, beams * share_w**0.5)


def test_a_macro_and_a_small_cell_match_a_hand_calculation():
    # Both users are on the axis, so the macro's beam to its own also points at the other.
    result = rissim.simulate(pair([[30, 0], [80, 0]]), FullPower)
    users = result.users.head(2)
    # User 0 is nearer the small cell, but gets 9.9 dB more power from the macro.
    assert users.cell.tolist() == [0, 1]
    wanted_w = np.array([4 * 10 * gain(130), 0.1 * gain(20)])
    heard_w = np.array([0.1 * gain(70), 4 * 10 * gain(180)])
    assert users.interference_w.to_numpy() == pytest.approx(heard_w, rel=1e-3, abs=0)
    sinr_db = 10 * np.log10(wanted_w / (heard_w + NOISE_W))
    assert users.sinr_db.to_numpy() == pytest.approx(sinr_db, abs=0.01)
    user_w = 0.01
    drawn_w = [100 + 10 / 0.4 + user_w, 1 + 0.1 / 0.25 + user_w]
    assert result.cells.energy_j.head(2).to_numpy() / SLOT_S == pytest.approx(drawn_w)
    assert result.summary()["mean_power_w"] == pytest.approx(sum(drawn_w))


@pytest.mark.parametrize("offset_db", [-6, 0, 6, 20])
def test_the_border_is_where_received_power_plus_offset_is_equal(offset_db):
    ratio = 10 ** ((40 - 20 - offset_db) / 37.6)  # of the distances from the two stations
    border_m = -100 + 200 * ratio / (1 + ratio)
    scenario = pair([[border_m - 0.1, 0], [border_m + 0.1, 0]], small={"offset_db": offset_db})
    assert rissim.simulate(scenario, making.Idle).users.cell.head(2).tolist() == [0, 1]


def test_each_cell_keeps_its_own_budget():
    class OneWatt:
        def decide(self, observation):
            idle = rissim.Decision.idle(observation.problem)
            beams = idle.beamformers.copy()
            beams[0] = 1
            return rissim.Decision(idle.on, idle.phases, beams)

    with pytest.raises(rissim.ControllerError, match=r"budget of 0\.1 W"):
        rissim.simulate(pair([[30, 0], [80, 0]]), OneWatt)


def test_each_cell_has_its_own_path_loss_and_height():
    scenario = pair(
        [[0, 0]],
        {"channel.carrier_hz": 3.5e9, "channel.noise_dbm": -100},
        macro={"path_loss": "uma", "height_m": 25},
        small={"max_power_dbm": -100},
    )
    places = rissim.coverage(scenario, 4000)
    near = places[np.hypot(places.x_m + 100, places.y_m).between(10, 18)]  # always in sight
    distance_m = np.sqrt((near.x_m + 100) ** 2 + near.y_m**2 + 23.5**2)
    loss_db = 28 + 22 * np.log10(distance_m) + 20 * math.log10(3.5)  # TR 38.901, Table 7.4.1-1
    assert len(near) > 20
    assert (near.coupling_gain_db + loss_db).mean() == pytest.approx(
        0, abs=3 * 4 / len(near) ** 0.5
    )


@pytest.mark.parametrize("model", ["power-law", "umi"])
def test_three_rows_give_the_same_run_as_one_site_with_three_sectors(model):
    common = {"channel.model": model, "users.initial": 9, "users.rate_window_s": 0.1}
    common |= {"time.duration_s": 0.1, "ris.count": 1, "fading.model": "rician"}
    site = {"network.sites_m": [[10, -20]], "network.sectors": 3}
    rows = [{"position_m": [10, -20], "azimuth_deg": one} for one in (60, 300, 180)]
    making.assert_same_log(
        rissim.simulate(making.small(common, site)),
        rissim.simulate(making.small(common, {"network.cells": rows})),
    )


def test_a_cell_sleeps_in_its_own_states():
    quiet = PACKETS | {"traffic.rate_bps": 1e4, "time.duration_s": 1}
    result = rissim.simulate(pair([[30, 0], [80, 0]], quiet, small={"sleep_states": [NAP]}))
    states = result.cells.groupby("cell").state.agg(set)
    assert states[0] == {"awake"}
    assert "nap" in states[1]
    legend = analysis.plot_station(result).get_legend()
    assert any("nap" in text.get_text() for text in legend.get_texts())


def test_no_policy_switches_off_a_cell_that_is_always_on():
    Path("dark.py").write_text(
        "class Dark:\n    def cells_on(self, state):\n        return [False, False]\n"
    )
    dark = {"network.policy": "dark.py:Dark"}
    scenario = pair([[80, 0]], dark, macro={"always_on": True}, small={"off_power_w": 0.3})
    result = rissim.simulate(scenario, making.Idle)
    assert result.cells.state.tail(2).tolist() == ["awake", "off"]
    assert result.cells.energy_j.iloc[-1] == pytest.approx(0.3 * SLOT_S)
    assert result.users.cell.iloc[-1] == 0


@pytest.mark.parametrize(
    ("place_m", "always_on", "expected"),
    [
        ([80, 0], False, [False, True]),  # the small cell can serve, at a hundredth of the power
        ([80, 0], True, [True, False]),  # though it draws only 1% of the network's power
        ([-400, 0], False, [True, False]),  # out of the small cell's reach
    ],
)
def test_by_load_weighs_each_cells_own_power(place_m, always_on, expected):
    night = PACKETS | {"traffic.rate_bps": 3e6 if place_m[0] < 0 else 1e6, "area.side_m": 900}
    night |= {"network.policy": "by-load", "network.options": {"period_s": 0.05}}
    scenario = pair([place_m], night, {"network.wake_s": 0.01}, macro={"always_on": always_on})
    cells = rissim.simulate(scenario).cells
    assert (cells.state.tail(2) != "off").tolist() == expected


def test_pilots_nr_links_and_surfaces_serve_both_cells():
    realistic = {"csi.model": "pilots", "link.model": "nr", "ris.count": 1, "ris.elements": 8}
    scenario = pair([[-60, 10], [95, 10]], PACKETS, realistic, {"traffic.rate_bps": 2e5})
    result = rissim.simulate(scenario)
    assert (analysis.per_cell(result).bits > 0.5 * 2e5 * 0.3).all()
    assert rissim.check_controller("adaptive", scenario).passed


def test_place_gives_a_surface_to_the_weak_cell_whose_users_need_it():
    spots = [{"center_m": [x_m, 0], "radius_m": 10, "share": 0.5} for x_m in (-120, 500)]
    far = {"users.hot_spots": spots, "users.initial": 4, "users.positions_m": []}
    far |= {"area.side_m": 1100, "users.min_rate_bps": 3e6, "ris.elements": 256}
    scenario = pair([], far, small={"position_m": [400, 0], "max_power_dbm": -3, "offset_db": 30})
    placed = rissim.place(scenario, 1, aim="coverage", seeds=2, duration_s=0.02)
    assert placed.ris.cell == (1,)
    assert 380 < placed.ris.positions_m[0][0] < 520
    assert placed.stations.equals(scenario.stations)


def test_agents_get_spaces_of_their_own_cells_size():
    pytest.importorskip("pettingzoo")
    from rissim.cosim.pettingzoo import parallel_env

    env = parallel_env(pair([[30, 0], [80, 0]], {"ris.count": 1}), action="on-off-phases")
    seen, _ = env.reset(seed=0)
    assert [seen[agent]["direct"].shape[1] for agent in env.agents] == [4, 1]
    seen, *_ = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
    assert all(env.observation_space(agent).contains(seen[agent]) for agent in env.agents)


def test_a_stored_run_its_pictures_and_its_report_keep_the_names():
    scenario = pair([[30, 0], [80, 0]], {"log.decisions": True}, small={"name": "<b>$1$"})
    rissim.simulate(scenario, out="run")
    stored = rissim.load_result("run")
    assert stored.scenario.stations.equals(scenario.stations)
    texts = [text.get_text() for text in analysis.plot_site("run").texts]
    assert {"macro", r"<b>\$1\$"} <= set(texts)
    page = Path(analysis.report("run")).read_text()
    assert "<td>&lt;b&gt;$1$</td>" in page


def test_a_sweep_varies_one_row_or_one_radio():
    scenario = pair([[30, 0], [80, 0]], {"time.duration_s": 0.02})
    vary = {
        "network.cells.macro.circuit_power_dbm": [40, 50],
        "radios.pico.max_power_dbm": [10, 20],
    }
    runs = rissim.sweep(scenario, vary, 1, controller=FullPower).runs
    expected_w = [
        circuit_w + 25 + 1 + 4 * small_w + 0.02
        for circuit_w, small_w in itertools.product((10, 100), (0.01, 0.1))
    ]
    assert runs.mean_power_w.tolist() == pytest.approx(expected_w)
