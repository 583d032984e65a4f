"""TR 38.901's clusters, against the report's statistics and closed forms."""

import numpy as np
import pytest
from scipy.special import j0

import making
import rissim
from rissim.channel.antennas import AntennaArray
from rissim.channel.clusters.generator import AOA, AOD, ZOA, ZOD, Geometry, draw_clusters
from rissim.channel.clusters.ray_sums import MovingLink
from rissim.channel.clusters.spreads import circular_spread_deg, spreads
from rissim.channel.tr38901 import path_loss_db

pytestmark = pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
STANDING = making.CLOSED | {
    "channel.model": "umi",
    "channel.shadowing": False,
    "channel.line_of_sight": "never",
    "fading.model": "clusters",
    "mobility.model": "static",
    "blockage.fraction": 0,
    "ris.count": 0,
    "bs.antennas": 1,
    "time.coherence_s": 0.01,
}


def drawn(count, is_macro=True, los=False, shadowing=None, carrier_hz=6e9):
    rng = np.random.default_rng(1)
    shadowing = rng.normal(size=count) if shadowing is None else np.full(count, shadowing)
    states = (np.full(count, one) for one in (1.5, is_macro, los, False))
    return draw_clusters(
        rng, Geometry(np.tile([200.0, 0, -23.5], (count, 1)), *states, shadowing), carrier_hz
    )


def crowd(users, *layers):
    place = {"users.initial": users, "users.positions_m": [[100, 0]] * users}
    return making.small(STANDING, place, *layers)


def problems(scenario):
    return [seen.problem for seen in making.observations(scenario)]


@pytest.mark.parametrize(
    ("is_macro", "los", "mean", "deviation"),
    [(True, False, -6.439, 0.39), (False, False, -7.033, 0.415), (True, True, -7.030, 0.66)],
)
def test_the_delay_spread_is_that_of_table_7_5_6(is_macro, los, mean, deviation):
    found = np.log10(spreads(drawn(2000, is_macro, los))["ds_ns"] * 1e-9)
    assert np.median(found) == pytest.approx(mean, abs=0.06)
    assert found.std() == pytest.approx(deviation, rel=0.15)


def test_the_delay_spread_is_correlated_with_the_shadowing():
    low, high = (np.log10(spreads(drawn(500, shadowing=one))["ds_ns"]).mean() for one in (-1, 1))
    assert high - low == pytest.approx(2 * -0.4 * 0.39, abs=0.01)


def test_the_circular_spread_is_the_least_over_all_shifts():
    rng = np.random.default_rng(0)
    angles_deg = rng.normal(170, 70, (20, 9))
    powers = rng.dirichlet(np.ones(9), 20)
    shifted = (angles_deg + np.arange(0, 360, 0.25)[:, None, None]) % 360
    deviations = shifted - (powers * shifted).sum(axis=2, keepdims=True)
    searched = np.sqrt((powers * deviations**2).sum(axis=2)).min(axis=0)
    assert circular_spread_deg(angles_deg, powers) == pytest.approx(searched, rel=1e-3)


def test_the_separable_sum_is_the_plain_sum_over_rays():
    link = drawn(1)
    sender = AntennaArray.station((3, 4, 1), 20, None)
    user = AntennaArray.handset(3, 50)
    offsets_hz = np.array([-3e6, 7e6])
    travel = np.array([0.3, -1.2])
    found = MovingLink(np.random.default_rng(5), link, sender, user, offsets_hz).response(travel)

    def directions(azimuth, zenith):
        phi, theta = (
            np.radians(link.ray_angles_deg()[:, one].ravel().astype(float))
            for one in (azimuth, zenith)
        )
        return np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]

    rng = np.random.default_rng(5)
    rng.standard_normal(400)  # the XPRs, which vertical antennas do not see
    first_turns = rng.random((400, 4))[:, 0]
    at_user = directions(AOA, ZOA) @ (user.offsets_wavelengths + np.r_[travel, 0]).T
    at_sender = directions(AOD, ZOD) @ sender.offsets_wavelengths.T
    by_delay = first_turns - np.outer(offsets_hz, link.ray_delays_s().ravel())
    waves = (np.exp(2j * np.pi * turns) for turns in (by_delay, at_user, at_sender))
    plain = np.einsum("i,fi,ir,im->frm", np.sqrt(link.powers[0].repeat(20) / 20), *waves)
    assert found == pytest.approx(plain, abs=2e-4)


def test_the_frequency_correlation_matches_the_delay_spread():
    """For small shifts, |R|^2 = 1 - (2 pi shift spread)^2 under any power-delay profile."""
    antenna = AntennaArray.handset(1, 0)
    rng = np.random.default_rng(0)
    for number in range(3):
        link = drawn(3).at([number])
        shift_hz = 0.2 / (2 * np.pi * 1e-9 * spreads(link)["ds_ns"][0])
        moving = MovingLink(rng, link, antenna, antenna, np.array([0, shift_hz]))
        low, high = np.array(
            [moving.response(at).ravel() for at in rng.normal(0, 1e4, (1500, 2))]
        ).T
        squared = abs(np.vdot(low, high)) ** 2 / (np.vdot(low, low) * np.vdot(high, high)).real
        assert 1 - squared == pytest.approx(0.2**2, rel=0.2)


def test_a_runs_subbands_correlate_as_an_exponential_profile():
    band = {"channel.subbands": 8, "channel.bandwidth_hz": 16e6, "time.duration_s": 0.05}
    direct = np.hstack([one.subbands.direct[..., 0] for one in problems(crowd(150, band))])
    spreads_s = 10 ** np.random.default_rng(0).normal(-6.987, 0.385, 9999)  # UMi NLOS, 3.5 GHz
    for apart in (1, 4):
        found = abs(np.mean(direct[apart:] * direct[:-apart].conj())) / np.mean(abs(direct) ** 2)
        expected = abs(np.mean(1 / (1 + 2j * np.pi * apart * 2e6 * spreads_s)))
        assert found == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("los", ["always", "never"])
def test_the_mean_gain_is_the_path_loss(los):
    keys = {"channel.line_of_sight": los, "time.duration_s": 0.2}
    gain = np.mean([abs(one.direct) ** 2 for one in problems(crowd(60, keys))])
    loss_db = path_loss_db(np.array(100.0), 10, 1.5, 3.5e9, los == "always")
    assert -10 * np.log10(gain) == pytest.approx(loss_db, abs=0.4)


def test_slanted_antennas_share_the_power_of_both_polarisations():
    keys = {"bs.antennas": 2, "bs.array": [1, 1, 2], "time.duration_s": 0.2}
    direct = np.vstack([one.direct for one in problems(crowd(60, keys))])
    direct = direct * 10 ** (path_loss_db(np.array(100.0), 10, 1.5, 3.5e9, False) / 20)
    leakage = np.mean(10 ** (-np.random.default_rng(0).normal(8, 3, 9999) / 10))
    assert np.mean(abs(direct) ** 2) == pytest.approx((1 + leakage) / 2, rel=0.08)
    assert np.mean(direct[:, 0] * direct[:, 1].conj()) == pytest.approx((1 - leakage) / 2, abs=0.04)


def test_doppler_follows_jakes_over_many_users():
    cycles = 0.1
    speed_mps = cycles / 0.01 * 3e8 / 3.5e9
    keys = {
        "fading.doppler": True,
        "fading.scatterer_speed_mps": speed_mps,
        "time.duration_s": 0.15,
    }
    direct = np.hstack([one.direct for one in problems(crowd(150, keys))])
    for lag in (1, 2, 4):
        found = np.mean(direct[:, lag:] * direct[:, :-lag].conj()) / np.mean(abs(direct) ** 2)
        assert found.real == pytest.approx(j0(2 * np.pi * cycles * lag), abs=0.1)


def test_a_surface_in_sight_has_the_aligned_gain_of_its_path_losses():
    site = {
        "ris.count": 1,
        "ris.positions_m": [[60, 30]],
        "ris.elements": 30,
        "time.duration_s": 0.01,
    }
    scenario = crowd(40, site, {"channel.line_of_sight": "always", "ris.height_m": 10})
    (problem,) = problems(scenario)
    first_db = path_loss_db(np.hypot(60, 30), 10, 10, 3.5e9, True)
    second_db = path_loss_db(np.array(50.0), 10, 1.5, 3.5e9, True)
    aligned = np.mean((abs(problem.ris_user) @ abs(problem.bs_ris)) ** 2)
    assert 10 * np.log10(aligned / 900) == pytest.approx(-first_db - second_db, abs=1.5)


def test_neither_decisions_nor_other_surfaces_change_a_channel():
    network = {"network.sites_m": [[-60, 0], [60, 0]], "channel.subbands": 2, "users.initial": 5}
    keys = [STANDING, network, {"mobility.model": "random-waypoint", "time.duration_s": 0.05}]

    def last_channels(controller, use):
        scenario = making.small(*keys, {"ris.count": 2, "ris.elements": 4, "ris.use": use})
        simulation = rissim.Simulation(scenario, controller, 3)
        for _ in range(4):
            simulation.step()
        simulation.observe(0)
        return simulation._world.cells[0].problem.subbands  # not scaled for the interference

    one = last_channels(making.Idle, [0, 1, 2, 3])
    other = last_channels("all-on", [1])
    assert one.direct.size
    assert np.array_equal(one.direct, other.direct)
    assert np.array_equal(one.ris_user[..., 4:], other.ris_user)
    assert np.array_equal(one.bs_ris[:, 4:], other.bs_ris)


def test_interference_has_the_mean_that_coverage_gives():
    """One antenna sends, so the mean interference is the sum of the other cells' mean gains."""
    keys = {"network.rings": 1, "network.sectors": 3, "channel.line_of_sight": "random"}
    scenario = making.small(STANDING, keys, {"users.initial": 150, "time.duration_s": 0.2})
    states = []

    class Flood:
        def decide_network(self, observations, state):
            states.append((state, [cell for cell, seen in observations.items() if seen.user_ids]))
            return {
                cell: rissim.Decision([], [], np.eye(1, len(seen.user_ids)))
                for cell, seen in observations.items()
            }

    heard_w = (
        rissim.simulate(scenario, Flood).users.groupby("user", sort=False).interference_w.mean()
    )
    state, sending = states[-1]
    expected_w = (state.gains * (state.cell[:, None] != np.arange(21)))[:, sending].sum(axis=1)
    assert np.mean(heard_w.to_numpy() / expected_w) == pytest.approx(1, abs=0.05)


def test_coverage_is_in_the_companies_range():
    """Medians of R1-165975, for UMa at 6 GHz."""
    medians = rissim.coverage("3gpp-uma-full", users=1200).median()
    assert -120.5 < medians.coupling_gain_db < -116
    assert 3.0 < medians.sir_db < 5.5
    assert 170 < medians.ds_ns < 312
    assert 18 < medians.asd_deg < 23.6
    assert 1.5 < medians.zsd_deg < 2.6
    assert 56.9 < medians.asa_deg < 67.5
    assert 11 < medians.zsa_deg < 14.7
