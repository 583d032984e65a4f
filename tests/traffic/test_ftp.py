"""FTP model 3 against queueing theory, and RLC's acknowledged mode."""

from pathlib import Path

import numpy as np
import pytest

import making
import rissim

LINK_BPS = 2e6
FILE_BITS = 2e5
LONE = making.CLOSED | {
    "users.initial": 1,
    "users.positions_m": [[20, 0]],
    "users.min_rate_bps": 0,
    "mobility.model": "static",
    "blockage.fraction": 0,
    "ris.count": 0,
    "time.coherence_s": 1e6,
    "link.max_bits_per_symbol": 2,
    "traffic.model": "ftp",
    "traffic.packet_bits": FILE_BITS,
}
COIN = "class Coin:\n    spectral_efficiency = [2]\n    def bler(self, mcs, sinr):\n"
COIN += "        return 0.5 if sinr < 1e7 else 0.0\n"


class Always:
    def decide(self, observation):
        idle = rissim.Decision.idle(observation.problem)
        beams = idle.beamformers.copy()
        beams[0] = observation.backlog_bits > 0
        return rissim.Decision(idle.on, idle.phases, beams)


@pytest.mark.parametrize(
    ("load", "duration_s", "error"),
    [(0.1, 150, 0.02), pytest.param(0.7, 300, 0.12, marks=pytest.mark.slow)],
)
def test_a_lone_user_is_an_m_d_1_queue(load, duration_s, error):
    timing = {"traffic.rate_bps": load * LINK_BPS, "time.duration_s": duration_s}
    result = rissim.simulate(making.small(LONE, timing, {"time.slot_s": 0.025}), Always)
    files = result.files.dropna()
    service_s = FILE_BITS / LINK_BPS
    # Pollaczek and Khinchine's mean. Arrivals at the starts of slots leave it exact.
    sojourn_s = service_s * (1 + load / (2 * (1 - load)))
    assert (files.finish_s - files.arrival_s).mean() == pytest.approx(sojourn_s, rel=error)
    # Lindley's recursion on the same arrivals.
    free_s = 0.0
    throughputs_bps = []
    for arrival_s in files.arrival_s:
        free_s = max(free_s, arrival_s) + service_s
        throughputs_bps.append(FILE_BITS / (free_s - arrival_s))
    assert files.throughput_bps.to_numpy() == pytest.approx(throughputs_bps)
    summary = result.summary()
    assert summary["upt_mean_bps"] == pytest.approx(np.mean(throughputs_bps), rel=0.01)
    assert summary["upt_p5_bps"] == pytest.approx(np.quantile(throughputs_bps, 0.05), rel=0.05)
    assert summary["resource_use"] == pytest.approx(summary["bits"] / LINK_BPS / duration_s)


def test_unfinished_files_are_counted():
    overload = {"traffic.rate_bps": 50 * LINK_BPS, "time.duration_s": 0.25}
    rissim.simulate(making.small(LONE, overload), Always, out="run")
    result = rissim.load_result("run")
    files = result.files
    assert len(files) * FILE_BITS == result.summary()["offered_bits"] > 1e7
    assert files.finish_s.notna().sum() == 2
    assert files.bits[:4].tolist() == pytest.approx([2e5, 2e5, 1e5, 0])
    assert files.throughput_bps[2] == pytest.approx(1e5 / (0.25 - files.arrival_s[2]))
    assert result.summary()["upt_p5_bps"] == 0
    assert len(result.between(0.1).files) == (files.arrival_s > 0.0999).sum()


def test_a_file_closes_when_its_user_leaves_its_deadline_passes_or_the_run_is_cut():
    outside = {"traffic.rate_bps": 0, "traffic.max_delay_s": 0.05, "time.duration_s": 9}
    with rissim.Simulation(making.small(LONE, outside), Always) as simulation:
        for bits, slots in ((1e6, 10), (3e4, 5), (1e6, 2)):
            simulation.offer_traffic("0", bits)
            for _ in range(slots):
                simulation.step()
        simulation.remove_user("0")
        simulation.add_user("new", (20, 0))
        simulation.offer_traffic("new", 1e6)
        simulation.step()
    files = simulation.result().files
    assert files.user.tolist() == ["0", "0", "0", "new"]
    assert files.bits.tolist() == pytest.approx([1e5, 3e4, 4e4, 2e4])
    assert files.finish_s.fillna(-1).tolist() == pytest.approx([-1, 0.12, -1, -1])
    assert files.throughput_bps.tolist() == pytest.approx([2e6, 1.5e6, 2e6, 2e6])


def test_too_many_files_are_refused_at_once():
    with pytest.raises(rissim.InputError, match="files a slot"):
        making.small({"traffic.model": "ftp", "traffic.packet_bits": 1})


@pytest.mark.parametrize("model", ["ftp", "packets", "full-buffer"])
def test_acknowledged_mode_loses_no_block_that_harq_gives_up(model):
    Path("coin.py").write_text(COIN)
    lossy = {"link.model": "coin.py:Coin", "link.harq_attempts": 2, "link.target_bler": 0.6}
    lossy |= {"traffic.model": model, "traffic.rate_bps": 3e5, "time.duration_s": 20}
    lossy |= {"users.positions_m": [[140, 0]], "link.olla_step_db": 0}
    um, am = (
        rissim.simulate(making.small(LONE, lossy, {"link.rlc": rlc}), Always)
        for rlc in ("um", "am")
    )
    assert um.summary()["drop_fraction"] == pytest.approx(0.25, abs=0.06)
    slots = am.slots
    assert not slots.dropped_bits.any()
    held_bits = (slots.offered_bits - slots.bits).cumsum()
    assert held_bits.to_numpy() == pytest.approx(slots.backlog_bits, abs=1e-3)
    assert am.users.harq_attempt.max() == 2
    if model == "ftp":
        assert am.files.finish_s[:-3].notna().all()
        assert um.files.finish_s.isna().mean() > 0.8  # each is a dozen blocks
