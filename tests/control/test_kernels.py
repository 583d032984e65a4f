"""The compiled formulas, against their plain twins in `model/` or against closed forms."""

from dataclasses import replace

import numpy as np
import pytest

import making
import rissim
from rissim.control.burst_search import Costs, best_on_grid
from rissim.control.rate_prediction import POWER_STEPS, RatePredictor
from rissim.control.training.schemes import Scheme, TrainingModel
from rissim.control.training.sounding import Pilots
from rissim.control.training.tracking import Ageing, Track
from rissim.model.csi_quality import first_hop_gains, second_hop_gains
from rissim.model.problem import interfered, with_channels
from rissim.solvers.hop_gains import hop_gains, scatter_variances
from rissim.solvers.joint import JointSolver
from rissim.solvers.link_curve import curve_of
from rissim.solvers.passive_sinr import passive_sinr


def in_subbands(problem, count, rng):
    links = problem.direct, problem.bs_ris, problem.ris_user
    return with_channels(problem, *(one * making.gaussian(rng, count, *one.shape) for one in links))


@pytest.mark.parametrize("subbands", [1, 3])
def test_the_hops_mean_gains_are_the_models(subbands):
    problem = in_subbands(making.problem(), subbands, np.random.default_rng(0))
    band = problem.subbands
    first, second = hop_gains(problem)
    assert first / first_hop_gains(band.bs_ris, problem.elements) == pytest.approx(1)
    assert second / second_hop_gains(band.ris_user, problem.elements) == pytest.approx(1)


@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_channels_of_another_type_have_the_same_gains(dtype):
    problem = making.problem()
    hops = np.ones(problem.bs_ris.shape, dtype)
    assert hop_gains(replace(problem, bs_ris=3 * hops))[0] == pytest.approx(9)


@pytest.mark.parametrize(("subbands", "beam_axes"), [(1, ()), (3, ()), (3, (3,))])
@pytest.mark.parametrize("seed", range(5))
def test_the_sinr_is_the_evaluators(seed, subbands, beam_axes):
    rng = np.random.default_rng(seed)
    problem = in_subbands(making.problem(seed), subbands, rng)
    beams = making.gaussian(rng, *beam_axes, 4, 3) * (rng.random(3) < 0.7)
    phases = rng.uniform(0, 2 * np.pi, problem.element_count)
    decision = rissim.Decision(rng.random(3) < 0.5, phases, beams)
    heard_w = problem.noise_w * rng.exponential(5, 3)
    expected = rissim.evaluate(interfered(problem, heard_w), decision).rates_bps
    bits = np.log2(1 + passive_sinr(problem, decision, heard_w, 0.0)).reshape(subbands, 3)
    assert problem.bandwidth_hz * bits.mean(axis=0) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("model", ["shannon", "nr"])
def test_the_solvers_floors_are_the_sinrs_that_the_link_needs(model):
    scenario = making.small({"link.model": model, "link.gap_db": 2, "users.min_rate_bps": 1.7e6})
    problem = next(making.observations(scenario)).problem
    needed = problem.link.required_sinr(problem.min_rate_bps, problem.bandwidth_hz)
    assert JointSolver(problem).slot.floor_sinr(1.0) == pytest.approx(needed, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_lone_users_predicted_rates_are_those_of_a_matched_beam(seed):
    scenario = making.small(making.CLOSED, {"users.initial": 1, "ris.count": 0})
    seen = next(making.observations(scenario, seed))
    problem = seen.problem
    rates = RatePredictor(seen, seen.ris_on, seen.ris_on)

    def outcome(power_w):
        beam = problem.direct.T * power_w**0.5 / np.linalg.norm(problem.direct)
        return rissim.evaluate(problem, rissim.Decision([], [], beam))

    outcomes = [outcome(power_w) for power_w in rates.prediction.powers_w]
    assert rates.reach_bps == pytest.approx(outcome(problem.max_power_w).rates_bps)
    assert rates.turn_bps == pytest.approx(
        max(outcomes, key=lambda one: one.energy_efficiency_bpj).rates_bps
    )


def test_a_channel_that_is_measured_again_and_again_is_tracked_as_the_mean():
    measured = making.gaussian(np.random.default_rng(0), 5, 2, 3)
    noise = np.array([0.5, 4.0])
    track = Track(Ageing())
    state = track.predicted("key", 0, (2, 3))
    for one in measured:
        state = track.correct("key", 0, state, one, noise)
    assert state[0] == pytest.approx(measured.sum(axis=0) / (5 + noise[:, None]))
    assert state[1] == pytest.approx(noise / (5 + noise))


@pytest.mark.parametrize("correlation", [0.5, 0.95])
def test_the_correlation_of_noisy_blocks_is_learnt(correlation):
    rng = np.random.default_rng(0)
    old, fresh, *noises = making.gaussian(rng, 4, 50, 400)
    scale = (abs(old) ** 2).mean() ** -0.5
    new = correlation * old + (1 - correlation**2) ** 0.5 * fresh
    ageing = Ageing()
    ageing.learn(scale * (old + noises[0] / 2), scale * (new + noises[1] / 2), np.full(50, 0.25), 1)
    assert ageing.correlation == pytest.approx(correlation, abs=0.02)


def test_longer_blocks_are_sounded_in_smaller_groups():
    scenario = making.small(making.CLOSED, {"csi.model": "pilots", "blockage.fraction": 1})
    problem = rissim.Simulation(scenario, "adaptive").observe().problem
    users = problem.user_count

    def scheme(symbols):
        pilots = Pilots(power_w=10.0, slot_symbols=symbols, block_slots=1, knows_phases=True)
        model = TrainingModel(problem, pilots, symbols, np.ones(3, bool), np.zeros(users))
        return model.best(scatter_variances(problem), np.zeros(users), [0, 1, 4, 16]).scheme

    assert scheme(7 * users) == Scheme(0)  # six groups and the direct link would fill it
    assert scheme(100 * users).size in (4, 16)
    assert scheme(1e6).size == 1


@pytest.mark.parametrize("model", ["shannon", "nr"])
@pytest.mark.parametrize("seed", range(5))
def test_a_lone_users_best_burst_is_that_of_the_links_own_formulas(model, seed):
    link = next(making.observations(making.small({"link.model": model}))).problem.link
    rng = np.random.default_rng(seed)
    gain, most_bps = 10 ** rng.uniform([3, 5.3], [5, 6.5])
    shares = np.geomspace(1, 0.05, 12)
    data_hz = 1e6 * shares[:, None]
    sent_w = np.minimum(POWER_STEPS, link.only_users([0]).required_sinr(most_bps, data_hz) / gain)
    rates_bps = link.only_users([0]).rate_bps(sent_w * gain, data_hz)
    values = np.minimum(rates_bps, most_bps) - 1e5 * (1 + shares[:, None] * (2 + 4 * sent_w))
    costs = Costs(np.array([0.0, 1]), np.array([3.0, 7]), 1.0, 0.0, 1.0, 1.0, 1e5, 0.0)
    users = np.array([[1], [0], [most_bps], [np.ravel(link.gap)[0]], [1]], float)
    found = best_on_grid(curve_of(link), costs, users, np.array([gain]), shares, 1e6, 1.0)
    assert found[1] == pytest.approx(values.max(), rel=1e-9)
