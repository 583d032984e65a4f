"""The compiled formulas against their plain twins in `model/`."""

import numpy as np
import pytest

import making
import rissim
from rissim.control.burst_search import Costs, best_on_grid
from rissim.control.rate_prediction import POWER_STEPS
from rissim.model.csi_quality import first_hop_gains, second_hop_gains
from rissim.model.problem import interfered
from rissim.solvers.link_curve import curve_of
from rissim.solvers.passive_sinr import passive_sinr
from rissim.solvers.robust import hop_gains


def test_the_hops_mean_gains_are_the_models():
    problem = making.problem()
    first, second = hop_gains(problem)
    assert first / first_hop_gains(problem.bs_ris, problem.elements) == pytest.approx(1)
    assert second / second_hop_gains(problem.ris_user, problem.elements) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(8))
def test_the_passive_sinr_is_the_evaluators(seed):
    rng = np.random.default_rng(seed)
    problem = making.problem(seed)
    beams = making.gaussian(rng, 4, 3) * (rng.random(3) < 0.7)
    phases = rng.uniform(0, 2 * np.pi, problem.element_count)
    decision = rissim.Decision(rng.random(3) < 0.5, phases, beams)
    heard_w = problem.noise_w * rng.exponential(5, 3)
    expected = rissim.evaluate(interfered(problem, heard_w), decision).sinr
    assert passive_sinr(problem, decision, heard_w, 0.0) == pytest.approx(expected, rel=1e-10)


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
