"""NR links in whole runs, against hand calculations."""

import math
from pathlib import Path

import numpy as np
import pytest

import making
import rissim
from rissim import analysis

NR = {"link.model": "nr"}
ONE = making.CLOSED | {
    "ris.count": 0,
    "users.initial": 1,
    "users.positions_m": [[20, 0]],
    "mobility.model": "static",
    "blockage.fraction": 0,
}
PACKETS = {"traffic.model": "packets", "traffic.max_delay_s": 0.05, "users.rate_window_s": 0.05}
STALE = {"fading.doppler": True, "csi.delay_blocks": 1, "time.coherence_s": 0.01}
COIN = """
class Coin:
    spectral_efficiency = [1.0]
    def bler(self, mcs, sinr):
        return 0.5 if sinr < 1e3 else 0.0
"""


class AtSnr:
    def __init__(self, snr_db):
        self.snr = 10 ** (snr_db / 10)

    def decide(self, observation):
        direct, noise_w = observation.problem.direct.T, observation.problem.noise_w
        return rissim.Decision(
            [], [], direct * (self.snr * noise_w) ** 0.5 / np.vdot(direct, direct).real
        )


def at(snr_db, *settings):
    return rissim.simulate(making.small(ONE, NR, *settings), AtSnr(snr_db), seed=1)


# TS 38.214, Tables 5.1.3.1-1 and -2; each SNR lies between two thresholds.
@pytest.mark.parametrize(
    ("table", "snr_db", "mcs", "efficiency"),
    [
        (2, -5, 0, 0.2344),
        (2, 9.3, 10, 2.5703),
        (1, 9.4, 16, 2.5703),  # MCS 17 needs more, and carries less
        (2, 21.7, 23, 6.2266),
        (2, 50, 27, 7.4063),
        (1, 50, 28, 5.5547),
    ],
)
def test_goodput_follows_the_table(table, snr_db, mcs, efficiency):
    run = at(snr_db, {"link.mcs_table": table})
    assert set(run.users.mcs) == {mcs}
    assert run.summary()["mean_sum_rate_bps"] == pytest.approx(0.86e6 * efficiency, rel=2e-4)


def test_the_gap_divides_the_sinr_first():
    assert set(at(21.7 + 6, {"link.gap_db": 6}).users.mcs) == {23}


def test_a_tenth_fail_at_the_threshold():
    run = at(19.9901, {"link.olla_step_db": 0, "time.duration_s": 15})
    assert set(run.users.mcs) == {22}
    assert run.summary()["bler"] == pytest.approx(0.1, abs=0.025)


@pytest.mark.parametrize(("snr_db", "attempts"), [(-8.5, 2), (-10.3, 3), (-11.6, 4), (-14, 0)])
def test_chase_combining_adds_the_attempts_sinrs(snr_db, attempts):
    """MCS 0 needs -6.1 dB, and n attempts give 10 lg n more."""
    summary = at(snr_db, {"time.duration_s": 0.24}).summary()
    assert summary["bler"] == 1
    assert summary["mean_delay_s"] == pytest.approx(0.01 * attempts)
    assert summary["drop_fraction"] == pytest.approx(0 if attempts else 1)


@pytest.mark.parametrize("wait", [0, 2])
def test_residual_errors_and_delay_by_hand(wait):
    """Each of three attempts fails with probability 1/2, and they are 1 + wait slots apart."""
    Path("coin.py").write_text(COIN)
    own = {"link.model": "coin.py:Coin", "link.harq_attempts": 3, "time.duration_s": 30}
    summary = at(0, own, {"link.feedback_delay_s": 0.01 * wait}).summary()
    retries = (0 / 2 + 1 / 4 + 2 / 8) / (7 / 8)
    assert summary["drop_fraction"] == pytest.approx(1 / 8, abs=0.024)  # 3 sigma
    assert summary["mean_delay_s"] == pytest.approx(0.01 * (1 + retries * (1 + wait)), rel=0.06)


@pytest.mark.parametrize(("controller", "target"), [("adaptive", 0.1), ("no-ris", 0.3)])
def test_the_outer_loop_settles_at_its_target_with_stale_estimates(controller, target):
    settings = {"link.target_bler": target, "time.duration_s": 4, "blockage.fraction": 0}
    scenario = making.small(making.CLOSED, NR, STALE, settings, {"users.rate_window_s": 0.1})
    late = rissim.simulate(scenario, controller, 1).between(1)
    assert late.summary()["bler"] == pytest.approx(target, rel=0.15)


@pytest.mark.parametrize("traffic", [{}, PACKETS, PACKETS | {"traffic.buffer_bits": 3e4}])
@pytest.mark.parametrize("seed", range(3))
def test_bits_add_up_in_every_slot(traffic, seed):
    crowd = {"users.arrival_rate_hz": 30, "users.mean_stay_s": 0.15, "csi.error_fraction": 0.3}
    harq = {"link.feedback_delay_s": 0.01 * seed, "link.harq_attempts": 2, "link.target_bler": 0.4}
    run = rissim.simulate(making.small(NR, crowd, harq, traffic), seed=seed)
    log = run.slots
    held = (log.offered_bits - log.bits - log.dropped_bits).cumsum()
    assert held.to_numpy() == pytest.approx(log.backlog_bits, abs=1e-3)
    assert log.first_attempt_errors.any()
    assert analysis.per_user(run).dropped_bits.sum() == pytest.approx(log.dropped_bits.sum())
    assert run.users.delay_s.max() <= traffic.get("traffic.max_delay_s", math.inf)


def test_bits_in_flight_expire():
    once = PACKETS | {"traffic.rate_bps": 0, "link.feedback_delay_s": 0.1, "time.duration_s": 0.1}
    simulation = rissim.Simulation(making.small(ONE, NR, once), AtSnr(-9))
    simulation.offer_traffic("0", 500)
    log = simulation.run().slots
    assert log.backlog_bits.tolist() == [500] * 5 + [0] * 5
    assert log.dropped_bits.tolist() == [0] * 5 + [500] + [0] * 4


def test_errors_leave_the_world_as_it_was():
    ideal, real = (
        rissim.simulate(making.small(PACKETS, STALE, link), "all-on", 3) for link in ({}, NR)
    )
    for column in ("x_m", "offered_bits"):
        assert ideal.users[column].equals(real.users[column])
    assert (ideal.users.mcs == -1).all()
    assert ideal.summary()["bler"] == 0 < real.summary()["bler"]


def test_the_picture_and_the_report_show_the_link():
    run = rissim.simulate(making.small(NR, STALE), out="run")
    assert "MCS index" in [ax.get_ylabel() for ax in analysis.plot_overview(run).axes]
    assert "Mean MCS" in analysis.report("run").read_text()
    drawn = analysis.plot_link(run, window_s=1).lines[0].get_ydata()[0]
    assert drawn == pytest.approx(run.users.query("harq_attempt == 1").mcs.mean())
