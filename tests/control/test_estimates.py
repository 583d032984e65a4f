"""Designing for estimates: their stated quality is true, and it is put to use."""

import pickle

import numpy as np
import pytest

import making
import rissim
from rissim.solvers.robust import conditional_mean, error_gains, expected_outcome

NOISY = making.CLOSED | {"csi.error_fraction": 0.3}
STALE = {"csi.delay_blocks": 2, "fading.doppler": "jakes", "fading.scatterer_speed_mps": 0.4}


@pytest.mark.parametrize("flaws", [{}, STALE], ids=["noisy", "stale too"])
def test_the_stated_error_of_the_effective_channel_is_the_real_one(flaws):
    still = {"mobility.model": "static", "time.duration_s": 6, "blockage.fraction": 1}
    perfect = {"csi.error_fraction": 0, "csi.delay_blocks": 0}
    scenario, rng = making.small(NOISY, flaws, still), np.random.default_rng(0)
    truths = making.observations(rissim.load_scenario(scenario, perfect))
    errors, stated, overlaps = [], [], []
    for seen, true in list(zip(making.observations(scenario), truths, strict=True))[50::2]:
        on, phases, believed = (
            np.ones(3, bool),
            rng.uniform(0, 7, 96),
            conditional_mean(seen.problem),
        )
        mean = believed.effective_channel(on, phases)
        error = true.problem.effective_channel(on, phases) - mean
        errors.append((abs(error) ** 2).mean(axis=1))
        stated.append(error_gains(believed).sum(axis=1))
        overlaps.append((error * mean.conj()).real.mean(axis=1))
    assert np.mean(errors, 0) / np.mean(stated, 0) == pytest.approx(1, abs=0.12)
    assert np.mean(overlaps, 0) / np.mean(stated, 0) == pytest.approx(0, abs=0.1)


def test_the_powers_are_the_best_on_a_grid_when_the_error_counts_as_noise():
    gain, error = 400.0, 0.2
    problem = making.problem(
        users=2,
        antennas=2,
        elements=(),
        direct=gain**0.5 * np.eye(2),
        min_rate_bps=0,
        user_circuit_w=0,
        error_fraction=error,
    )
    each_w = np.geomspace(1e-3, 5, 5000)
    # Each link's mean gain is gain / 2, and the other user's beam leaks through its error.
    sinr = (1 - error) * gain * each_w / (1 + error * gain / 2 * each_w)
    efficiency_bpj = 2e6 * np.log2(1 + sinr) / (8 + 2 * each_w / 0.8)
    decision = rissim.solve(problem)
    assert (abs(decision.beamformers) ** 2).sum(axis=0) == pytest.approx(
        each_w[efficiency_bpj.argmax()], rel=0.01
    )
    assert expected_outcome(problem, decision).objective_bpj == pytest.approx(efficiency_bpj.max())


@pytest.mark.parametrize("controller", ["adaptive", "joint", "all-on"])
def test_caution_beats_trust_with_less_power(controller):
    settings = NOISY | {"time.duration_s": 0.6, "csi.error_fraction": 0.5}
    cautious, trusting = (
        rissim.simulate(
            rissim.load_scenario(
                "default", settings | {"controller.options.trust_estimates": trust}
            ),
            controller,
            seed=1,
        ).summary()
        for trust in (False, True)
    )
    assert cautious["energy_efficiency_bpj"] > 1.02 * trusting["energy_efficiency_bpj"]
    assert cautious["energy_tx_j"] < 0.7 * trusting["energy_tx_j"]
    assert cautious["outage_fraction"] <= trusting["outage_fraction"]


def test_a_floor_that_binds_is_kept_though_the_estimate_is_off():
    settings = NOISY | {"csi.error_fraction": 0.03, "users.min_rate_bps": 6e6, "time.duration_s": 1}
    cautious, trusting = (
        rissim.simulate(rissim.load_scenario("default", settings | more), seed=1).summary()
        for more in ({}, {"controller.options.trust_estimates": True})
    )
    assert cautious["outage_fraction"] <= 0.01 < trusting["outage_fraction"] / 3


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"csi.delay_blocks": 1}, "no information: each block's fading is independent"),
        ({"csi.error_fraction": 1}, "no information: they are nearly all noise"),
        (
            STALE | {"fading.scatterer_speed_mps": 60},
            "no information: the channels change too much",
        ),
        ({"csi.pilots_per_user": 5000}, "the pilots of 4 users fill the block"),
        ({"csi.pilots_per_element": 300}, "with every surface on, pilots fill the block"),
    ],
)
def test_useless_estimates_and_pilots_that_fill_the_block_warn(settings, words):
    with pytest.warns(rissim.ScenarioWarning, match=words):
        rissim.simulate(making.small(making.CLOSED, settings))


class Forking:
    """Gaussian channels, which from block `fork` on are another world's, 20 dB weaker."""

    def __init__(self, fork, gives_gains):
        self.fork, self.gives_gains = fork, gives_gains

    def channels(self, moment):
        forked, users = moment.block >= self.fork, len(moment.user_ids)
        rng, scale = np.random.default_rng([moment.block, forked]), 1e-4 if forked else 1e-3
        shapes = (users, 4), (96, 4), (users, 96)
        rates = [scale * (1 + making.gaussian(rng, *shape)) for shape in shapes]
        gains = np.full((users, 4), 2 * scale**2), np.full(3, 2 * scale**2)
        return rissim.Channels(*rates, *(gains if self.gives_gains else ()))


@pytest.mark.filterwarnings("ignore:.*no information")
@pytest.mark.parametrize("seed", range(12))
def test_a_controller_learns_of_a_change_exactly_one_delay_later(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    delay, fork = rng.integers(1, 5), rng.integers(1, 9)
    monkeypatch.setattr(making, "Forking", Forking, raising=False)
    csi = {"csi.delay_blocks": delay, "csi.error_fraction": 0.2 * (seed % 2)}

    def seen(fork):
        options = {"fork": fork, "gives_gains": seed % 3 == 0}
        source = {"channel.model": "making:Forking", "channel.options": options}
        return list(making.observations(making.small(making.CLOSED, csi, source)))

    # The pickle holds every field, so also those that are added later.
    differing = [
        one.block
        for one, other in zip(seen(fork), seen(99), strict=True)
        if pickle.dumps(one) != pickle.dumps(other)
    ]
    assert min(differing) == fork + delay
