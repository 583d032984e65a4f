"""Orientation, pattern, heights and correlation in the statistical models."""

import math

import numpy as np
import pytest
from scipy import special

import making
import rissim
from rissim.channel import tr38901
from rissim.channel.drawn.correlation import correlation_root
from rissim.model.units import SPEED_OF_LIGHT_MPS

WAVELENGTH_M = SPEED_OF_LIGHT_MPS / 3.5e9
FREE_SPACE = making.CLOSED | {
    "users.initial": 1,
    "users.positions_m": [[40, 0]],
    "users.height_m": 10,
    "mobility.model": "static",
    "blockage.fraction": 0,
    "bs.antennas": 1,
    "ris.positions_m": [[100, 0]],
    "ris.count": 1,
    "ris.elements": 256,
    "ris.pattern": "cosine",
    "channel.ris_gain_db": 20 * math.log10(WAVELENGTH_M / (4 * math.pi)),
    "channel.ris_exponent": 2,
    "fading.model": "rician",
    "fading.rician_factor_db": 100,
}


def first(*layers):
    return next(making.observations(making.small(FREE_SPACE, *layers))).problem


def aligned_gain(problem):
    return (abs(problem.ris_user[0]) @ abs(problem.bs_ris[:, 0])) ** 2


@pytest.mark.parametrize("spacing", [0.5, 0.25])
def test_a_surface_that_faces_both_ends_has_the_gain_of_a_plate(spacing):
    side_m = 16 * spacing * WAVELENGTH_M
    plate = (side_m * side_m / (4 * math.pi * 100 * 60)) ** 2
    found = aligned_gain(first({"ris.spacing_wavelengths": spacing}))
    assert found / plate == pytest.approx(1, rel=1e-4)


def test_each_hop_loses_the_cosine_of_its_angle_and_nothing_goes_behind():
    head_on = aligned_gain(first())
    assert aligned_gain(first({"ris.facing_deg": 120})) / head_on == pytest.approx(0.25, rel=1e-4)
    # 36 m up and 48 m in front is as far as before on the map, with a cosine of 48 / 60.
    raised = first({"users.positions_m": [[52, 0]], "users.height_m": 46})
    assert aligned_gain(raised) / head_on == pytest.approx(0.8 * (60 / 48) ** 2, rel=1e-4)
    assert not first({"users.positions_m": [[120, 5]]}).ris_user.any()


@pytest.mark.parametrize("pattern", ["cosine", "isotropic"])
def test_a_surface_that_faces_away_is_named(pattern):
    two = {"ris.positions_m": [[100, 0], [0, 50]], "ris.count": 2, "ris.facing_deg": [180, 80]}
    with pytest.warns(rissim.ScenarioWarning, match="surface 1 faces away from the base station"):
        problem = first(two, {"ris.pattern": pattern})
    assert problem.bs_ris[256:].any() == (pattern == "isotropic")


def test_steering_turns_with_the_surface():
    problem = first({"ris.facing_deg": 150})
    steps = problem.bs_ris[1:16, 0] / problem.bs_ris[:15, 0]
    assert abs(np.angle(steps)) == pytest.approx(math.pi * math.sin(math.radians(30)), abs=1e-3)


def test_spherical_waves_lag_at_the_edge_as_fresnel_says():
    problem = first(
        {"channel.near_field": True, "ris.elements": 289, "users.positions_m": [[90, 0]]}
    )
    row = problem.ris_user[0].reshape(17, 17)[8]
    lag = math.pi * (4 * WAVELENGTH_M) ** 2 / (WAVELENGTH_M * 10)
    assert np.angle(row[0] / row[8]) == pytest.approx(lag, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_each_surface_has_its_own_height():
    heights = {"ris.positions_m": [[20, 0], [-20, 0]], "ris.count": 2, "ris.height_m": [3, 22]}
    problem = first(heights, {"channel.model": "umi", "ris.pattern": "isotropic"})
    for coefficient, height_m in zip(problem.bs_ris[::256, 0], (3, 22), strict=True):
        loss_db = 32.4 + 21 * math.log10(math.hypot(20, height_m - 10)) + 20 * math.log10(3.5)
        assert -20 * math.log10(abs(coefficient)) == pytest.approx(loss_db, abs=1e-3)
        assert tr38901.path_loss_db(np.array(20.0), 10, height_m, 3.5e9, True) == pytest.approx(
            loss_db
        )


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("users.height_m", 30, "users.height_m = 30"),
        ("ris.height_m", [10, 10, 40], "ris.height_m = 40"),
        ("bs.height_m", 25, "bs.height_m = 25"),
        ("channel.min_distance_m", 1, "channel.min_distance_m = 1"),
        ("area.side_m", 8000, "links of 5657 m"),
    ],
)
def test_umi_warns_outside_the_ranges_of_its_source(key, value, words):
    with pytest.warns(rissim.ScenarioWarning) as caught:
        rissim.Simulation(making.small({key: value}, base="umi"))
    assert any("TR 38.901" in str(one.message) and words in str(one.message) for one in caught)


def test_counting_the_aperture_twice_warns():
    with pytest.warns(rissim.ScenarioWarning, match="ris.element_gain_db"):
        first({"ris.element_gain_db": 5})


@pytest.mark.parametrize("key", ["ris.height_m", "ris.facing_deg"])
def test_a_list_needs_an_entry_for_each_surface(key):
    with pytest.raises(rissim.InputError, match=f"{key}: needs one number, or one for each"):
        making.small({key: [5, 6]})


@pytest.mark.parametrize(("spacing", "largest"), [(1 / 8, 29.02), (1 / 4, 10.36), (1 / 2, 5.379)])
def test_the_correlation_has_the_eigenvalues_of_bjornson_and_sanguinetti(spacing, largest):
    root = correlation_root.__wrapped__(1600, spacing)
    assert np.linalg.eigvalsh(root)[-1] ** 2 == pytest.approx(largest, rel=5e-4)


def test_elements_fade_together_on_both_hops_and_surfaces_do_not():
    sinc = {
        "fading.correlation": "sinc",
        "ris.spacing_wavelengths": 0.25,
        "ris.elements": [9, 4, 1],
    }
    scenario = making.small(making.CLOSED, sinc, {"time.duration_s": 8, "time.coherence_s": 0.01})
    seen = [one.problem for one in making.observations(scenario)]
    for samples in (np.hstack([p.bs_ris for p in seen]), np.array([p.ris_user[0] for p in seen]).T):
        found = np.corrcoef(samples).real[0]
        # Beside, two along, below, diagonal; then the next surface.
        expected = [2 / math.pi, 0, 2 / math.pi, np.sinc(0.5**0.5), 0]
        assert found[[1, 2, 3, 4, 9]] == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("block_s", [0.002, 0.02])
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_jakes_fading_follows_j0_at_every_lag(block_s):
    settings = {
        "fading.model": "rayleigh",
        "fading.doppler": "jakes",
        "fading.scatterer_speed_mps": 4 * WAVELENGTH_M,  # 4 Hz
        "ris.pattern": "isotropic",
        "ris.elements": 2000,
        "time.slot_s": block_s,
        "time.coherence_s": block_s,
        "time.duration_s": 1.1,
    }
    scenario = making.small(FREE_SPACE, settings)
    rows = np.array([seen.problem.ris_user[0] for seen in making.observations(scenario)])
    gain = (WAVELENGTH_M / (4 * math.pi * 60)) ** 2
    for lag_s in (0, 0.02, 0.06, 0.1, 0.16, 0.28, 1.0):
        lag = round(lag_s / block_s)
        found = np.mean(rows[lag:] * rows[: len(rows) - lag].conj()) / gain
        assert found == pytest.approx(special.j0(2 * math.pi * 4 * lag_s), abs=0.05)
