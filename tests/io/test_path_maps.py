"""Maps of free space, whose channels are known in closed form, and the streets of `munich`."""

import math
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from free_space_maps import CARRIER_HZ, GRID_M, SITES_M, WAVELENGTH_M, free_space, on_map, rays
from rissim.analysis import plot_site, report
from rissim.engine.rate_map import rate_map
from rissim.io.path_map import read_layout


def problem_at(places_m, **overrides):
    scenario = on_map(users__initial=len(places_m), users__positions_m=places_m, **overrides)
    return next(making.observations(scenario)).problem


def exact(these_m, those_m):
    """Free space between each pair of isotropic antennas."""
    return rays(those_m, these_m[:, None])["gain"][..., 0]


def error_db(found, wanted):
    return 20 * np.log10(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


def test_the_map_sets_the_surfaces_and_the_carrier():
    free_space()
    scenario = on_map()
    assert (scenario.ris.count, scenario.channel.carrier_hz) == (1, CARRIER_HZ)
    assert scenario.ris_positions_m.tolist() == [[60, 0]]
    with pytest.raises(rissim.InputError, match=r"ris.count: is set by the map map.npz"):
        rissim.load_scenario(scenario, {"ris.count": 3})
    with pytest.warns(rissim.ScenarioWarning, match="channel.carrier_hz: is set by the map"):
        assert on_map(channel__carrier_hz=28e9).channel.carrier_hz == CARRIER_HZ


def test_a_surface_has_the_gain_of_a_plate():
    free_space()
    problem = problem_at([[30, 0]], bs__antennas=1, ris__elements=64)
    plate = ((4 * WAVELENGTH_M) ** 2 / (4 * math.pi * 60 * 30)) ** 2
    found = (abs(problem.ris_user[0]) @ abs(problem.bs_ris[:, 0])) ** 2
    assert found / plate == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("place_m", [(39, 6), (37.9, 4.9), (37.5, 4.5)])
def test_spherical_waves_match_each_elements_own_distance_between_points_too(place_m):
    free_space()
    column, row = np.divmod(np.arange(32 * 32), 32)
    elements_m = SITES_M[1] + WAVELENGTH_M / 2 * np.c_[0 * row, 15.5 - column, 15.5 - row]
    antennas_m = SITES_M[0] + WAVELENGTH_M / 2 * np.outer(np.arange(4) - 1.5, [0, 1, 0])
    user_m = np.array([[*place_m, 10]])
    cosine = (60 - place_m[0]) / math.dist(place_m, (60, 0))
    wanted = exact(user_m, elements_m) * math.sqrt(math.pi * cosine)
    settings = {"bs__antennas": 4, "ris__elements": 1024}
    near = problem_at([place_m], channel__near_field=True, **settings)
    assert error_db(near.ris_user.conj(), wanted) < -40
    assert error_db(near.direct.conj(), exact(user_m, antennas_m)) < -60
    assert error_db(near.bs_ris, exact(elements_m, antennas_m) * math.sqrt(math.pi)) < -25
    assert error_db(problem_at([place_m], **settings).ris_user.conj(), wanted) > -10


def test_a_path_off_a_wall_moves_as_its_image_source_does():
    mirror = np.array([1, -1, 1])
    image_m = SITES_M * mirror + [0, 40, 0]  # of a wall at y = 20
    bounced = rays(image_m, GRID_M[:, None])
    free_space(**bounced | {"departure": bounced["departure"] * mirror})
    antennas_m = image_m[0] - WAVELENGTH_M / 2 * np.outer(np.arange(8) - 3.5, [0, 1, 0])
    found = problem_at([[31.1, -1.0]], channel__near_field=True).direct.conj()
    assert error_db(found, exact(np.array([[31.1, -1.0, 10]]), antennas_m)) < -50


def test_channels_are_continuous_between_points_whose_paths_differ():
    arrays, rng = free_space(), np.random.default_rng(0)
    free_space(gain=arrays["gain"] * np.exp(1j * rng.uniform(-1, 1, arrays["gain"].shape)))
    places_m = np.linspace([30, 0.5], [33, 2.5], 900)  # 4 mm apart, which turns a phase by 0.25
    direct = problem_at(places_m, bs__antennas=2, ris__elements=1, users__min_rate_bps=0).direct
    assert abs(direct[1:] / direct[:-1] - 1).max() < 0.27
    free = WAVELENGTH_M / (4 * np.pi * np.hypot(*places_m.T))
    assert abs(direct[:, 0]) / free == pytest.approx(1, abs=0.01)


def test_walkers_go_round_a_thin_wall_at_their_own_speed():
    free_space(outlines_m=[[[31.5, -20], [31.5, 7]]])
    speeds = {"mobility__min_speed_mps": 20, "mobility__max_speed_mps": 20}
    scenario = on_map(time__duration_s=5, ris__elements=1, users__initial=3, **speeds)
    places_m = np.array([seen.positions_m for seen in making.observations(scenario)])
    crossing = np.diff(places_m[..., 0] > 31.5, axis=0)
    assert crossing.sum() > 3
    assert places_m[1:, :, 1][crossing].min() > 7
    steps_m = np.linalg.norm(np.diff(places_m, axis=0), axis=-1)
    assert (steps_m.max(), np.median(steps_m)) == pytest.approx((0.2, 0.2))


def test_a_hot_spot_is_the_points_within_it():
    free_space()
    spot = {"center_m": [24, 0], "radius_m": 3.1, "share": 1}
    crowd = {"users__initial": 40, "users__min_rate_bps": 0}
    places_m = next(making.observations(on_map(users__hot_spots=[spot], **crowd))).positions_m
    assert set(map(tuple, places_m.tolist())) == {(21, 0), (24, 0), (27, 0), (24, 3), (24, -3)}
    with pytest.raises(rissim.InputError, match=r"users.hot_spots: number 0 holds no point"):
        rissim.Simulation(on_map(users__hot_spots=[spot | {"center_m": [0, 0]}]))


def test_a_position_off_the_map_is_named_before_the_run():
    free_space(GRID_M[abs(GRID_M[:, 0] - 30) > 4])
    with pytest.raises(
        rissim.InputError, match=r"users.positions_m: user 0 is off the map at \(5, "
    ):
        problem_at([[5, 5]])
    simulation = rissim.Simulation(on_map())
    with pytest.raises(rissim.InputError, match="user 'ann' is off the map"):
        simulation.add_user("ann", (0, 50))
    with pytest.raises(rissim.InputError, match="user '0' is off the map"):
        simulation.move_user(0, (0, 50))
    Path("walk.csv").write_text("time,user,x,y\n0,bo,22,0\n1,bo,22,8\n2,bo,38,8\n")
    walk = rissim.simulate(on_map(mobility__file="walk.csv", time__duration_s=1), "no-ris")
    assert walk.users.y_m.iloc[-1] == pytest.approx(7.92)
    with pytest.raises(rissim.InputError, match=r"walk.csv: user 'bo' at 1\.3\d* s is off the map"):
        rissim.Simulation(on_map(mobility__file="walk.csv", time__duration_s=2))


def test_a_surface_that_no_path_reaches_is_named():
    free_space(facing_deg=[0, 10])
    with pytest.warns(rissim.ScenarioWarning, match="surface 0 faces away from the base station"):
        rissim.Simulation(on_map())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 3}, "format_version is 3"),
        ({"arrival": None}, "lacks arrival"),
        ({"facing_deg": [0, 1, 2]}, r"facing_deg has shape \(3,\), expected \(2\)"),
        ({"gain": np.full((49, 2, 1), np.nan)}, "gain must hold finite"),
        ({"delay_s": np.zeros((49, 2, 1))}, "delay_s must be above 0"),
        ({"departure": np.zeros((49, 2, 1, 3))}, "departure must hold unit vectors"),
        ({"sites_m": SITES_M + 1}, "x = y = 0"),
        ({"carrier_hz": np.array(None)}, "never unpickled"),
    ],
)
def test_a_damaged_map_is_refused(changes, words):
    free_space(**changes)
    with pytest.raises(rissim.InputError, match=f"map.npz: .*{words}"):
        rissim.Simulation(on_map())


def test_a_map_that_is_cut_short_or_too_large_is_refused_unread():
    free_space()
    Path("map.npz").write_bytes(Path("map.npz").read_bytes()[:3000])
    with pytest.raises(rissim.InputError, match=r"map.npz: is damaged"):
        on_map()
    free_space(gain=None)
    with zipfile.ZipFile("map.npz", "a") as archive, archive.open("gain.npy", "w") as file:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**6, 200, 100)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(rissim.InputError, match="the limit is 134,217,728"):
        on_map()


def test_a_run_keeps_its_map_and_opens_without_it():
    free_space(outlines_m=[[[31.5, -20], [31.5, 7.3]]])
    first = rissim.simulate(on_map(), out="run")
    Path("map.npz").unlink()
    making.assert_same_log(first, rissim.simulate("run"))
    page = report("run").read_text()
    assert "[31.5, -20.0, 31.5, 7.3]" in page
    assert "made up &lt;b&gt;" in page
    shutil.rmtree("run/inputs")
    assert "The map is missing" in report("run").read_text()


def test_the_site_plot_shows_the_rate_that_a_plate_adds_in_phase_with_the_direct_path():
    free_space()
    scenario = on_map(bs__antennas=1, ris__elements=1024)
    found = rate_map(scenario)
    at = found.places_m.tolist().index([30, 0])
    direct, plate = (
        WAVELENGTH_M / (4 * math.pi * 30),
        (16 * WAVELENGTH_M) ** 2 / (4 * math.pi * 1800),
    )
    rates_bps = [1e6 * math.log2(1 + a**2 * 10**14.4) for a in (direct, direct + plate)]
    assert [found.direct_bps[at], found.helped_bps[at]] == pytest.approx(rates_bps, rel=1e-6)
    tiles = plot_site(scenario, rissim.analysis.canvas.new_figure(4, 4).subplots()).collections[0]
    assert tiles.get_array()[at] == pytest.approx(np.diff(rates_bps)[0] / 1e6, rel=1e-4)


def test_munich_is_small_and_credited_and_nobody_walks_through_its_walls():
    fast = {"mobility.min_speed_mps": 100, "mobility.max_speed_mps": 100, "time.duration_s": 3}
    scenario = rissim.load_scenario("munich", fast | {"ris.elements": 1})
    layout = read_layout(scenario.channel.file)
    assert layout.path.stat().st_size <= 4e6
    assert "OpenStreetMap" in layout.credit
    places = np.array([seen.positions_m[0] @ [1, 1j] for seen in making.observations(scenario)])
    ends = layout.outlines_m @ [1, 1j]
    # In each wall's own frame it runs from 0 to 1, so a step through it changes the sign of y.
    seen = (places[:, None] - ends[:, 0]) / np.where(np.diff(ends)[:, 0], np.diff(ends)[:, 0], 1e-9)
    before, after = seen[:-1], seen[1:]
    over = before.imag * after.imag < 0
    before, after = before[over], after[over]
    at = before + (after - before) * before.imag / (before - after).imag
    assert over.any()
    assert not ((at.real > 0) & (at.real < 1)).any()
