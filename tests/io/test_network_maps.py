"""Free-space maps of several stations, whose SINR is known in closed form."""

import math
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from free_space_maps import GRID_M, WAVELENGTH_M, free_space, on_map, rays
from rissim.engine.rate_map import rate_map
from rissim.io import path_map

STATIONS_M = np.array([[0, 0, 10.0], [60, 0, 25.0]])
SURFACES_M = np.array([[30, 20, 10.0], [30, -20, 10.0], [45, 20, 12.0]])
NOWHERE = np.zeros((0, 3))


def network(stations_m=STATIONS_M, surfaces_m=SURFACES_M, owners=(1, 0, 1), **changes):
    sites_m = np.vstack([stations_m, surfaces_m])
    hops = rays(stations_m[list(owners)], surfaces_m)
    arrays = {
        "format_version": 2,
        "sites_m": sites_m,
        "facing_deg": [0, 170, -90, 90, -80][: len(sites_m)],
        "surface_cell": owners,
        **rays(sites_m, GRID_M[:, None]),
        **{f"hop_{name}": part for name, part in hops.items()},
    }
    return free_space(**arrays | changes)


def standing(places_m, **overrides):
    still = {"mobility__model": "static", "users__min_rate_bps": 0, "time__duration_s": 0.03}
    return on_map(users__initial=len(places_m), users__positions_m=places_m, **still | overrides)


def friis(station_m, place_m):
    return (WAVELENGTH_M / (4 * math.pi * math.dist(station_m, (*place_m, 10)))) ** 2


class OneWatt:
    """For one antenna and one user."""

    def decide(self, observation):
        problem = observation.problem
        idle = rissim.Decision.idle(problem)
        return rissim.Decision(idle.on, idle.phases, np.ones(idle.beamformers.shape, complex))


def assert_sinr(scenario, gains):
    """`gains[k][c]` is from cell c to user k, whose own cell is k."""
    users = rissim.simulate(scenario, OneWatt).users.tail(2)
    wanted, unwanted = np.diag(gains), np.diag(np.fliplr(gains))
    noise_w = 10 ** (scenario.channel.noise_dbm / 10 - 3)
    assert users.cell.tolist() == [0, 1]
    assert users.interference_w.to_numpy() / unwanted == pytest.approx(1, rel=1e-4)
    rates_bps = 1e6 * np.log2(1 + wanted / (unwanted + noise_w))
    assert users.rate_bps.to_numpy() == pytest.approx(rates_bps, rel=1e-4)


def test_two_stations_give_the_sinr_of_friis():
    network()
    places_m = [[22, 1], [39, -6]]
    gains = [[friis(station_m, place_m) for station_m in STATIONS_M] for place_m in places_m]
    assert_sinr(standing(places_m, bs__antennas=1), gains)


def test_stations_on_one_mast_have_the_pattern_of_sectors():
    mast_m = np.array([30, 0, 14.0])
    network(np.array([mast_m, mast_m]), NOWHERE, (), facing_deg=[0, 120])
    places_m, down_deg = [[39, 0], [30, 9]], math.degrees(math.atan2(4, 9))
    # Two rows, half a wavelength apart, and tilted by 5 degrees.
    phase = math.pi * (math.sin(math.radians(down_deg)) - math.sin(math.radians(5)))
    level = friis(mast_m, places_m[0]) * 2 * math.cos(phase / 2) ** 2
    off_deg = np.array([[0, 120], [90, 30]])
    element_db = 8 - np.minimum(12 * (off_deg**2 + down_deg**2) / 65**2, 30)
    scenario = standing(places_m, bs__antennas=1, network__tilt_deg=5, network__antenna_rows=2)
    assert_sinr(scenario, level * 10 ** (element_db / 10))


def test_a_cell_has_the_channels_of_a_map_of_its_own_station_and_surfaces():
    seen = {}

    class Watcher:
        def decide(self, observation):
            seen[observation.cell] = observation.problem
            return rissim.Decision.idle(observation.problem)

    network()
    rissim.simulate(standing([[38.2, 5]], ris__elements=[4, 9, 16]), Watcher)
    shift_m = np.array([60, 0, 0])
    sites_m, points_m = np.vstack([STATIONS_M[1], SURFACES_M[[0, 2]]]) - shift_m, GRID_M - shift_m
    hops = {f"hop_{name}": part for name, part in rays(sites_m[0], sites_m[1:]).items()}
    paths = rays(sites_m, points_m[:, None])
    free_space(points_m, sites_m=sites_m, facing_deg=[170, -90, -80], **paths, **hops)
    alone = next(making.observations(standing([[-21.8, 5]], ris__elements=[4, 16]))).problem
    for name in ("direct", "bs_ris", "ris_user"):
        np.testing.assert_allclose(getattr(seen[1], name), getattr(alone, name), rtol=1e-5)


def test_the_map_sets_the_cells_and_refuses_others():
    network()
    scenario = on_map()
    assert (scenario.network.sites_m, scenario.ris.cell) == (((0, 0), (60, 0)), (1, 0, 1))
    others = {"network.sites_m": [[0, 0]], "network.rings": 1, "network.sectors": 3}
    for key, value in (others | {"ris.cell": [0, 0, 1]}).items():
        with pytest.raises(rissim.InputError, match=f"{key}: is set by the map map.npz"):
            rissim.load_scenario(scenario, {key: value})
    network(owners=(0, 0, 1))
    with pytest.raises(rissim.InputError, match=r"map.npz: does not have the cells"):
        rissim.Simulation(scenario)
    free_space()
    lone = rissim.load_scenario(scenario, {"channel.file": "map.npz"})
    assert (lone.cell_count, lone.ris.cell) == (1, ())
    with pytest.raises(rissim.InputError, match=r"network.sites_m: is set by the map"):
        rissim.load_scenario(lone, {"network.sites_m": [[0, 0], [60, 0]]})


def test_a_walker_is_handed_over_and_the_stored_run_repeats(monkeypatch):
    network(surfaces_m=SURFACES_M[:1], owners=(1,))
    opened, open_arrays = [], path_map.open_arrays
    monkeypatch.setattr(path_map, "open_arrays", lambda at: opened.append(at) or open_arrays(at))
    Path("walk.csv").write_text("time,user,x,y\n0,bo,21,0\n0.3,bo,39,0\n")
    quick = {"network__time_to_trigger_s": 0, "network__handover_margin_db": 0}
    scenario = on_map(mobility__file="walk.csv", time__duration_s=0.3, ris__elements=1, **quick)
    first = rissim.simulate(scenario, "no-ris")
    assert [path.name for path in opened].count("map.npz") == 2  # for its layout, and for its paths
    # The stations are equally far where x^2 = (60 - x)^2 + 15^2.
    assert first.users.x_m[first.users.cell == 1].min() == pytest.approx(31.875, abs=1.3)
    rissim.simulate(scenario, "no-ris", out="run")
    Path("map.npz").unlink()
    making.assert_same_log(first, rissim.simulate("run", "no-ris"))


def test_the_site_plot_has_the_rate_of_the_best_cell():
    network()
    found = rate_map(on_map(bs__antennas=1))
    gains = np.array(
        [max(friis(at_m, place_m) for at_m in STATIONS_M) for place_m in GRID_M[:, :2]]
    )
    assert found.direct_bps == pytest.approx(1e6 * np.log2(1 + gains * 10**14.4), rel=1e-6)
    assert (found.helped_bps > found.direct_bps).all()


def test_a_surface_that_its_station_cannot_reach_is_named_by_its_own_number():
    network(facing_deg=[0, 0, -90, 90, 90])
    with pytest.warns(rissim.ScenarioWarning, match="surface 2 faces away"):
        rissim.Simulation(on_map())


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (None, "lacks surface_cell"),
        ([0, 1, 2], "surface_cell must hold real numbers from 0 to 1"),
        ([0, 1, 0.5], "surface_cell must hold whole numbers"),
        ([0, 1], r"hop_gain has shape \(3, 1\), expected \(2, 1\)"),
    ],
)
def test_damaged_cells_are_refused(cells, words):
    network(surface_cell=cells)
    with pytest.raises(rissim.InputError, match=f"map.npz: .*{words}"):
        on_map()


def test_a_controller_is_checked_on_all_of_a_maps_cells():
    network()
    report = rissim.check_controller("all-on", standing([[22, 1], [39, -6]], ris__elements=4))
    assert report.passed, str(report)


class Aligned:
    """For one antenna and one user."""

    def decide(self, observation):
        problem = observation.problem
        phases = -np.angle(problem.ris_user[0].conj() * problem.bs_ris[:, 0])
        return rissim.Decision(np.ones(problem.ris_count, bool), phases, [[1]])


def test_an_aligned_surface_steers_the_next_sector_of_a_map():
    mast_m, surface_m = np.array([30, 0, 10.0]), np.array([[50, 10, 10.0]])
    arrays = network(np.array([mast_m + 0.01] * 2), surface_m, (0,), facing_deg=[0, 120, 180])
    arrays["gain"][:, :2] *= 1e-6  # so the surface carries all
    arrays["gain"][GRID_M[:, 0] < 30, 2] = 0
    np.savez("map.npz", **arrays)
    level = {"network__tilt_deg": 0, "network__antenna_rows": 1, "channel__noise_dbm": -200}
    users = rissim.simulate(standing([[39, 0], [24, 9]], bs__antennas=1, **level), Aligned).users
    off_deg = np.degrees(np.arctan2(9.99, 19.99)) - np.array([0, 120])
    assert users.sinr_db[0] == pytest.approx(np.diff(12 * (off_deg / 65) ** 2)[0], abs=0.05)


def test_a_map_passes_interference_to_amplifiers():
    """The nearest point of the map stands in for the surface."""
    network(surfaces_m=np.array([[30, 12, 10.0]]), owners=(0,))
    active = {"ris__kind": "active", "ris__elements": 1, "ris__output_power_dbm": np.inf}
    active |= {"ris__amplifier_power_w": 0, "ris__element_power_dbm": -100, "ris__max_gain_db": 20}
    run = rissim.simulate(standing([[21, -9], [39, -9]], bs__antennas=1, **active), Aligned)
    own_w = friis(STATIONS_M[0], (30, 12)) * math.pi * 12 / math.hypot(30, 12)
    output_w = 100 * (own_w + friis(STATIONS_M[1], (30, 9)))
    assert run.slots.energy_ris_j[0] == pytest.approx(0.01 * output_w / 0.25, rel=1e-3)


def test_an_arrival_leaves_another_users_channel_alone():
    network()
    simulation = rissim.Simulation(standing([[22, 1]]), making.Idle())
    before = simulation.observe(0).problem.direct[0]
    simulation.step()
    simulation.move_user("0", (22.3, 1))  # too little to renew its channel within the block
    simulation.add_user("new", (23, 5))
    assert simulation.observe(0).problem.direct[0].tolist() == before.tolist()


def test_rows_give_a_maps_stations_their_own_hardware():
    network()
    rows = [{"max_power_dbm": 50, "antennas": 2}, {"max_power_dbm": 20, "name": "small"}]
    scenario = standing([[40, 0]], network__cells=rows)
    assert scenario.stations[["x_m", "height_m"]].to_numpy().tolist() == [[0, 10], [60, 25]]
    assert rissim.simulate(standing([[40, 0]], ris__use=[])).users.cell[0] == 1
    assert rissim.simulate(scenario).users.cell[0] == 0
    with pytest.raises(rissim.InputError, match="one for each of the 2 stations"):
        standing([[40, 0]], network__cells=rows[:1])
    with pytest.raises(rissim.InputError, match=r"cells\.1\.height_m: is 25"):
        standing([[40, 0]], network__cells=[{}, {"height_m": 9}])
