import math

import numpy as np
import pytest
from scipy import special, stats

import making
import rissim
from rissim.channel.drawn.surroundings import SurroundingsProcess
from rissim.channel.interface import standing_moment
from rissim.channel.layout import Layout
from rissim.channel.path_loss import UrbanMicro
from rissim.channel.propagation import Propagation
from rissim.model.units import to_db

ONE_STILL = making.CLOSED | {
    "users.initial": 1,
    "users.positions_m": [[30, 40]],
    "mobility.model": "static",
    "blockage.fraction": 0,
    "time.coherence_s": 0.01,
    "ris.positions_m": [[30, 0]],
    "ris.count": 1,
}


def history(field, *layers):
    scenario = making.small(ONE_STILL, *layers)
    return np.array(
        [getattr(seen.problem, field).ravel() for seen in making.observations(scenario)]
    )


def lag_one(samples):
    return (np.vdot(samples[:-1], samples[1:]) / np.vdot(samples[1:], samples[1:])).real


@pytest.mark.parametrize(
    ("field", "gain"),
    [("direct", 10**-3.53 / 50**3.76), ("bs_ris", 1e-3 / 30**2.2), ("ris_user", 1e-3 / 40**2.2)],
)
def test_fading_is_independent_rayleigh_around_the_path_loss(field, gain):
    samples = history(field, {"time.duration_s": 10})
    assert stats.kstest(abs(samples.ravel()) ** 2 / gain, "expon").pvalue > 0.01
    assert stats.kstest(np.angle(samples.ravel()), "uniform", (-math.pi, 2 * math.pi)).pvalue > 0.01
    assert abs(lag_one(samples)) < 0.04


@pytest.mark.parametrize("tenths_of_ms", [100, 200, 250, 333, 700])
def test_fading_is_redrawn_exactly_once_a_block(tenths_of_ms):
    samples = history("direct", {"time.coherence_s": tenths_of_ms / 1e4, "time.duration_s": 3})
    blocks = np.arange(300) * 100 // tenths_of_ms
    assert np.diff(samples[:, 0]).astype(bool).tolist() == np.diff(blocks).astype(bool).tolist()


def test_blockage_and_the_distance_floor():
    clear = history("direct")
    assert history("direct", {"blockage.fraction": 1}) == pytest.approx(
        clear * 10**-1.5, rel=1e-9, abs=0
    )
    assert history("direct", {"users.positions_m": [[0, 0]]}) == pytest.approx(
        clear * 5**1.88, rel=1e-9, abs=0
    )


def test_path_loss_follows_a_user_even_within_a_block():
    simulation = rissim.Simulation(making.small(ONE_STILL, {"time.coherence_s": 9}), making.Idle())
    near = simulation.observe().problem.direct
    simulation.step()
    simulation.move_user("0", (60, 80))
    assert near / simulation.observe().problem.direct == pytest.approx(2**1.88)


def test_a_users_channel_does_not_depend_on_who_else_is_there():
    alone = history("ris_user")
    crowded = making.small(ONE_STILL, {"users.initial": 3, "users.arrival_rate_hz": 30})
    assert (
        np.array([seen.problem.ris_user[0] for seen in making.observations(crowded)]) == alone
    ).all()


@pytest.mark.parametrize("speed_mps", [0.5, 2.0, 5.0])
def test_doppler_correlation_is_bessel_j0(speed_mps):
    walking = {"mobility.model": "random-waypoint", "fading.doppler": True, "time.duration_s": 10}
    speed = {
        "mobility.min_speed_mps": speed_mps,
        "mobility.max_speed_mps": speed_mps,
        "channel.ris_exponent": 0,
    }
    expected = special.j0(2 * math.pi * speed_mps * 3.5e9 / 3e8 * 0.01)
    assert lag_one(history("ris_user", walking, speed)) == pytest.approx(expected, abs=0.02)


def test_coherence_time_from_speed_and_carrier():
    scenario = making.small({"time.coherence_s": "auto", "time.duration_s": 2.42})
    assert rissim.simulate(scenario, making.Idle()).slots.block.max() == 2.41 // (
        0.423 / (1.5 * 3.5e9 / 3e8)
    )


def test_rician_factor_and_steering():
    samples = history(
        "direct", {"fading.model": "rician", "fading.rician_factor_db": 6, "time.duration_s": 20}
    )
    mean = samples.mean(axis=0)
    assert to_db((abs(mean) ** 2).mean() / samples.var(axis=0).mean()) == pytest.approx(6, abs=0.2)
    assert (abs(samples) ** 2).mean() / (10**-3.53 / 50**3.76) == pytest.approx(1, rel=0.03)
    # Half a wavelength apart along y, so neighbours differ by pi times the direction's y part.
    assert abs(np.angle(mean[1:] / mean[:-1])) == pytest.approx(
        math.pi * 40 / math.hypot(50, 8.5), abs=0.05
    )


@pytest.mark.filterwarnings("ignore::rissim.ScenarioWarning")
@pytest.mark.parametrize(
    ("ground_m", "los_db", "nlos_db"),
    [(10, 69.8591, 76.7563), (100, 88.4122, 107.9432), (1000, 119.3114, 143.1886)],
)
def test_umi_matches_the_values_ns3_tests(ground_m, los_db, nlos_db):
    place = {
        "users.positions_m": [[ground_m, 0]],
        "channel.carrier_hz": 5e9,
        "channel.shadowing": False,
    }
    unit = history("direct", place, {"channel.direct_gain_db": 0, "channel.direct_exponent": 0})
    for state, loss_db in (("always", los_db), ("never", nlos_db)):
        lossy = history("direct", place, {"channel.model": "umi", "channel.line_of_sight": state})
        assert to_db(abs(unit / lossy) ** 2) == pytest.approx(loss_db, abs=1e-3)


def test_umi_line_of_sight_and_shadowing_statistics():
    """200 users, each with 200 independent links."""
    propagation = Propagation(Layout(making.small({"ris.count": 199}, base="umi")))
    process = SurroundingsProcess(propagation)
    users = standing_moment(list(map(str, range(200))), np.zeros((200, 2))).users

    def drawn(around, ground_m, line_of_sight):
        law = UrbanMicro(3.5e9, line_of_sight, shadowing=True)
        gains, in_sight = law.drawn(np.full((200, 200), ground_m), 10, 1.5, around, None)
        return to_db(gains).ravel(), in_sight

    before = process.at(users, np.zeros((200, 2)))
    assert drawn(before, 18, "random")[1].all()
    assert drawn(before, 72, "random")[1].mean() == pytest.approx(
        0.25 + 0.75 * math.exp(-2), abs=0.01
    )
    for step in range(1, 5):
        after = process.at(users, np.full((200, 2), [2.5 * step, 0]))
    for state, deviation_db, distance_m in (("always", 4, 10), ("never", 7.82, 13)):
        before_db, after_db = (drawn(one, 50, state)[0] for one in (before, after))
        assert after_db.std() == pytest.approx(deviation_db, rel=0.02)
        assert np.corrcoef(before_db, after_db)[0, 1] == pytest.approx(
            math.exp(-10 / distance_m), abs=0.015
        )


@pytest.mark.filterwarnings("ignore:the channel estimates")
def test_estimates_are_stale_or_noisy_copies_of_the_same_truth():
    truth = history("ris_user", {"time.duration_s": 5})
    assert (
        history("ris_user", {"time.duration_s": 5, "csi.delay_blocks": 2})[2:] == truth[:-2]
    ).all()
    noisy = history("ris_user", {"time.duration_s": 5, "csi.error_fraction": 0.2})
    assert abs(np.corrcoef(noisy.ravel(), truth.ravel())[0, 1]) ** 2 == pytest.approx(0.8, abs=0.01)


def test_rates_come_from_the_truth_and_not_the_estimate():
    def rates(*layers):
        simulation = rissim.Simulation(making.small(ONE_STILL, *layers))
        return simulation.step(rissim.Decision([1], np.zeros(32), np.ones((4, 1)))).rates_bps

    assert rates({"csi.error_fraction": 0.9}) == rates()
    # A block holds 10,000 symbols, of which 32 elements and one user take 3,200 + 800.
    assert rates({"csi.pilots_per_element": 100, "csi.pilots_per_user": 800}) == pytest.approx(
        0.6 * rates()
    )


def test_a_warning_gives_the_link_budget_when_no_surface_can_matter(recwarn):
    for name in ("default", "paper-figures", "umi", "cris", "day"):
        rissim.Simulation(name)
    assert not recwarn.list
    with pytest.warns(rissim.ScenarioWarning, match=r"no surface can matter.*first hop -110\.5 dB"):
        rissim.Simulation("paper-table")
