"""How `adaptive` spends pilots."""

import numpy as np
import pytest

import making
import rissim
from rissim.control.training.tracking import UserTracks

FOUR = making.CLOSED | {
    "csi.model": "pilots",
    "mobility.model": "static",
    "users.rate_window_s": 0.1,
    "time.duration_s": 0.4,
}


def efficiency(controller, *settings):
    scenario = rissim.load_scenario(
        "default", FOUR | {k: v for s in settings for k, v in s.items()}
    )
    runs = [rissim.simulate(scenario, controller, seed).summary() for seed in (1, 2)]
    return sum(run["bits"] for run in runs) / sum(run["energy_j"] for run in runs)


@pytest.mark.parametrize(("symbols", "loser"), [(200, 8), (10_000, 64)])
def test_it_picks_the_group_size_for_the_block(symbols, loser):
    block = {"csi.block_symbols": symbols}
    assert efficiency("adaptive", block) > 1.05 * efficiency(f"adaptive(group={loser})", block)


def test_phases_from_statistics_keep_most_of_a_line_of_sight():
    rician = {"fading.model": "rician", "csi.block_symbols": 1000}
    found = efficiency("adaptive(group=inf)", rician)
    with pytest.warns(rissim.ScenarioWarning):
        given = efficiency("joint", rician, {"csi.model": "given"})
    assert 0.85 * given < found < given


def test_a_slow_channel_is_tracked_with_fewer_pilots():
    slow = {"fading.doppler": True, "fading.scatterer_speed_mps": 0.05, "csi.block_symbols": 4000}
    tracked, anew = (
        rissim.simulate("default", seed=1, overrides=FOUR | settings).between(0.2)
        for settings in (slow, {"csi.block_symbols": 4000})
    )
    assert tracked.slots.pilot_share.mean() < 0.7 * anew.slots.pilot_share.mean()
    assert tracked.summary()["energy_efficiency_bpj"] > anew.summary()["energy_efficiency_bpj"]


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_tracker_learns_the_correlation_and_knows_its_own_error(correlation):
    rng, tracks, errors = np.random.default_rng(0), UserTracks(), []
    true, noise = making.gaussian(rng, 20, 8), np.full(20, 0.5)
    for block in range(100):
        true = correlation * true + (1 - correlation**2) ** 0.5 * making.gaussian(rng, 20, 8)
        measured = true + 0.5**0.5 * making.gaussian(rng, 20, 8)
        prior = tracks.groups.predicted("same", block, true.shape)
        estimate, variance = tracks.groups.correct("same", block, prior, measured, noise)
        errors.append(np.mean(abs(estimate - true) ** 2))
    assert tracks.ageing.correlation == pytest.approx(correlation, abs=0.04)
    assert np.mean(errors[50:]) == pytest.approx(variance[0], rel=0.08)


def test_only_the_users_who_are_served_are_sounded():
    crowd = {"users.initial": 12, "bs.antennas": 2, "csi.block_symbols": 1000}
    log = rissim.simulate(making.small(FOUR, crowd), seed=1).slots
    sounded = (log.energy_users_j / 0.01 - 12 * 0.01) / (10**-0.7 * log.pilot_share)
    assert 0.99 < sounded.dropna().max() < 2.01


def test_it_sleeps_between_bursts_and_sounds_only_in_them():
    sleepy = {
        "traffic.model": "packets",
        "traffic.rate_bps": 3e5,
        "traffic.max_delay_s": 0.1,
        "bs.sleep_states": [{"name": "deep", "power_w": 0.5, "wake_s": 0.02, "wake_j": 0.1}],
        "link.model": "nr",
        "time.duration_s": 1,
    }
    log = rissim.simulate("switching", seed=1, overrides=FOUR | sleepy).slots
    assert (log.bs_state == "deep").mean() > 0.4
    assert not log.pilot_share[log.energy_tx_j == 0].any()
    assert log.dropped_bits.sum() < 0.02 * log.offered_bits.sum()


def test_a_strong_user_with_no_line_of_sight_is_still_sounded():
    near = {"users.initial": 1, "users.positions_m": [[12, 0]], "ris.count": 0, "link.model": "nr"}
    run = rissim.simulate(making.small(FOUR, near, {"blockage.fraction": 0}))
    assert run.summary()["outage_fraction"] == 0
