"""A network's interference, against the full sum over every element's path."""

from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim.channel.tr38901 import sector_gain

pytestmark = pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")

WAVELENGTH_M, NOISE_W, SIDE, ANTENNAS, DRAWS = 3e8 / 3.5e9, 1e-18, 8, 2, 400
SITES_M = np.array([[0, 0, 10.0], [-200, -110, 10.0]])  # nearly in one line from the surface
SURFACE_M = np.array([70, 40, 10.0])
# The surface's own user, one of the next sector right beside it, and one of the other site.
USERS_M = np.array([[30, 45, 1.5], [28, 52, 1.5], [-120, -110, 1.5]])
CELLS = [0, 1, 3]
NETWORK = making.CLOSED | {
    "mobility.model": "static",
    "blockage.fraction": 0,
    "network.sites_m": SITES_M[:, :2],
    "network.sectors": 3,
    "network.bearing_deg": 0,
    "network.tilt_deg": 0,
    "network.antenna_rows": 1,
    "network.time_to_trigger_s": 1e6,
    "bs.antennas": ANTENNAS,
    "users.initial": 3,
    "users.positions_m": [[60, 0], [-30, 52], [-120, -110]],
    "ris.count": 1,
    "ris.elements": SIDE**2,
    "ris.positions_m": [SURFACE_M[:2]],
    "ris.facing_deg": 180,
    "ris.cell": [0],
    "channel.noise_dbm": -150,
    "ris.noise_dbm": -np.inf,
}
LOSSY = {"ris.states": [{"phase_deg": 90 * step, "gain_db": -2 * step} for step in range(4)]}


def element_places_m():
    row, column = np.divmod(np.arange(SIDE**2), SIDE)
    return SURFACE_M + WAVELENGTH_M / 2 * np.c_[0 * row, column, row]


def antenna_places_m(cell):
    bearing = np.radians(120 * (cell % 3))
    across = np.array([-np.sin(bearing), np.cos(bearing), 0])
    return SITES_M[cell // 3] + WAVELENGTH_M / 2 * np.outer(np.arange(ANTENNAS), across)


def link(rng, to_m, from_m, steered_share, gain):
    """(DRAWS, receivers, senders), from each pair's own distance."""
    line_of_sight = np.exp(
        -2j * np.pi * np.linalg.norm(to_m[:, None] - from_m, axis=2) / WAVELENGTH_M
    )
    scatter = making.gaussian(rng, DRAWS, *line_of_sight.shape)
    return gain**0.5 * (steered_share**0.5 * line_of_sight + (1 - steered_share) ** 0.5 * scatter)


def hop_gain(from_m, to_m):
    return 1e-3 * np.linalg.norm((to_m - from_m)[:2]) ** -2.2


def play(settings, seed):
    """One slot in which cell 0 aligns its surface. Gives the problem, decisions and report."""
    # The users join their cells where the direct links decide, and then walk to their places.
    simulation = rissim.Simulation(making.small(NETWORK, settings), making.Idle(), seed)
    assert simulation.step().user_cell.tolist() == CELLS
    for user, place_m in enumerate(USERS_M):
        simulation.move_user(user, place_m[:2])
    simulation.step()
    problem, rng = simulation.observe(0).problem, np.random.default_rng(seed)
    beams = {cell: making.gaussian(rng, ANTENNAS, 1) for cell in CELLS}
    phases = -np.angle(problem.ris_user[0].conj() * (problem.bs_ris @ beams[0])[:, 0])
    decisions = {cell: rissim.Decision([], [], beams[cell]) for cell in CELLS[1:]}
    decisions[0] = rissim.Decision([True], phases, beams[0])
    return problem, decisions, simulation


def reflected_and_full_sum_w(settings, steered_share, seed, gain=1.0):
    """What the surface adds to each user's interference; and (DRAWS, K) full sums of it."""
    problem, decisions, simulation = play(settings, seed)
    heard_w = simulation.step(decisions).interference_w
    problem, off, simulation = play(settings, seed)
    off[0] = rissim.Decision([False], off[0].phases, off[0].beamformers)
    heard_w = heard_w - simulation.step(off).interference_w

    rng, elements_m = np.random.default_rng(seed), element_places_m()
    states = problem.ris_states
    reflections = np.exp(1j * decisions[0].phases)
    if states:
        reflections = states.coefficients[states.nearest(decisions[0].phases)]
    full_w = np.zeros((DRAWS, len(CELLS)))
    for user, place_m in enumerate(USERS_M):
        second = link(rng, place_m[None], elements_m, steered_share, hop_gain(SURFACE_M, place_m))
        if user == 0:
            second = problem.ris_user.conj()
        for cell in CELLS:
            x_m, y_m, _ = SURFACE_M - SITES_M[cell // 3]
            pattern = sector_gain(np.degrees(np.arctan2(y_m, x_m)) - 120 * (cell % 3), 0, 0, 1)
            first_gain = pattern * hop_gain(SITES_M[cell // 3], SURFACE_M)
            first = link(rng, elements_m, antenna_places_m(cell), steered_share, first_gain)
            if cell == 0:
                first = problem.bs_ris
            if cell or user:
                amplitudes = (second * reflections) @ first @ decisions[cell].beamformers
                full_w[:, user] += gain * abs(amplitudes[:, 0, 0]) ** 2
    return heard_w, full_w


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("settings", "steered_share"),
    [
        ({}, 0.0),
        (LOSSY, 0.0),
        ({"fading.model": "rician", "fading.rician_factor_db": 10}, 10 / 11),
        (LOSSY | {"fading.model": "rician", "fading.rician_factor_db": 0}, 0.5),
        (
            {"fading.model": "rician", "fading.rician_factor_db": 10, "channel.near_field": True},
            10 / 11,
        ),
    ],
)
def test_what_a_surface_adds_is_the_mean_of_the_full_sum(settings, steered_share, seed):
    heard_w, full_w = reflected_and_full_sum_w(settings, steered_share, seed)
    own_db, *others_db = 10 * np.log10(heard_w / full_w.mean(axis=0))
    assert others_db == pytest.approx([0, 0], abs=0.6)
    # Diffuse waves take the mean gain to the own user, whose 64 drawn gains scatter by 0.5 dB.
    assert own_db == pytest.approx(0, abs=1.5)


def test_an_active_surface_steers_other_cells_waves_too():
    active = {"ris.kind": "active", "ris.max_gain_db": 10, "ris.output_power_dbm": np.inf}
    steady = {"fading.model": "rician", "fading.rician_factor_db": 100}
    heard_w, full_w = reflected_and_full_sum_w(active | steady, 1.0, seed=0, gain=10)
    assert 10 * np.log10(heard_w / full_w.mean(axis=0)) == pytest.approx([0, 0, 0], abs=1)


def test_a_repeater_hears_the_next_sector_with_its_whole_array():
    """Both sectors' waves come through one beam, so the SINR is the ratio of their patterns."""
    repeater = {"ris.kind": "repeater", "bs.antennas": 1, "ris.output_power_dbm": np.inf}
    repeater |= {"ris.pattern": "cosine", "ris.facing_deg": 270, "ris.max_gain_db": 120}
    steady = {"fading.model": "rician", "fading.rician_factor_db": 100, "users.initial": 2}
    places = {"users.positions_m": [[60, 0], [-30, 52]]}  # the second is behind the repeater
    simulation = rissim.Simulation(making.small(NETWORK, repeater, steady, places), making.Idle())
    phases = np.angle(simulation.observe(0).problem.ris_user[0])
    report = simulation.step(
        {0: rissim.Decision([True], phases, [[1]]), 1: rissim.Decision([], [], [[1]])}
    )
    own, other = sector_gain(np.degrees(np.arctan2(40, 70)) - np.array([0, 120]), 0, 0, 1)
    assert report.sinr[0] == pytest.approx(own / other, rel=0.01)


SOURCE = """
import numpy as np, rissim

class Free:
    def reset(self, context):
        self.elements = context.scenario.ris_elements.sum()

    def channels(self, moment):
        if {refuses} and len(moment.user_ids) > 2:
            raise KeyError("not one of my users")
        far_m = np.linalg.norm(moment.positions_m, axis=1, keepdims=True)
        hop, second = np.full((self.elements, 1), 1e-4), np.full((len(far_m), self.elements), 1e-3)
        return rissim.Channels(1e-4 / far_m, hop, second * (far_m < 70))
"""


def play_own_source(refuses):
    Path("mine.py").write_text(SOURCE.format(refuses=refuses))
    settings = making.CLOSED | {
        "channel.model": "mine.py:Free",
        "channel.noise_dbm": -150,
        "network.sites_m": [[-100, 0], [100, 0]],
        "bs.antennas": 1,
        "users.initial": 2,
        "users.positions_m": [[-40, 0], [70, 40]],
        "ris.positions_m": [[-50, 0]],
        "ris.count": 1,
        "ris.cell": [0],
        "ris.elements": 1,
        "ris.kind": "active",
        "ris.max_gain_db": 60,
        "ris.output_power_dbm": np.inf,
    }
    simulation = rissim.Simulation(making.small(settings), making.Idle())
    return simulation.step(
        {0: rissim.Decision([True], [0], [[1]]), 1: rissim.Decision([], [], [[1]])}
    )


def test_a_source_of_the_users_own_passes_interference_to_amplifiers():
    signal_w = (1e-4 / 60 + 1e-4 * 1e3 * 1e-3) ** 2
    forwarded_w = 1e6 * 1e-6 * (1e-8 / 150**2 + NOISE_W)
    sinr = signal_w / (1e-8 / 140**2 + forwarded_w + NOISE_W)
    assert play_own_source(refuses=False).sinr[0] == pytest.approx(sinr, rel=1e-4)


def test_a_source_that_knows_only_its_own_users_still_runs():
    with pytest.warns(rissim.ScenarioWarning, match="amplifiers hear no other cell.*not one of my"):
        assert play_own_source(refuses=True).bits > 0
