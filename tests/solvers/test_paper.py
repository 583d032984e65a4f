import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import making
import rissim
from rissim import Decision, evaluate
from rissim.experiments.paper.drops import drop
from rissim.solvers import paper
from rissim.solvers.paper.multi_user import feasible_start

ALL_ON = np.ones(3, bool)


def rises(history):
    return all(
        after >= before - 1e-10 * abs(before) for before, after in itertools.pairwise(history)
    )


@pytest.mark.parametrize("seed", range(10))
def test_algorithm_1_ascends_and_reports_the_true_gain(seed):
    problem, on = making.problem(seed, users=1), np.array([True, False, True])
    found = paper.align_phases(problem, on, np.random.default_rng(seed).uniform(0, 6, 18))
    assert rises(found.history)
    assert found.history[-1] > found.history[0]
    assert found.history[-1] == pytest.approx(
        np.linalg.norm(problem.effective_channel(on, found.solution)) ** 2
    )


@pytest.mark.parametrize("seed", range(5))
def test_algorithm_1_reaches_the_one_antenna_optimum(seed):
    problem = making.problem(seed, users=1, antennas=1)
    best = abs(problem.direct[0, 0]) + abs(problem.ris_user[0] * problem.bs_ris[:, 0]).sum()
    found = paper.align_phases(problem, ALL_ON, np.zeros(18), 1e-14, 5000)
    assert found.history[-1] == pytest.approx(best**2, rel=1e-8)


@pytest.mark.parametrize("load", [1e-18, 1e-9, 0.99e-6, 1.01e-6, 1e-3, 1.0, 1 + 1e-12, 50, 1e15])
def test_theorem_1_matches_a_search(load):
    """A load of 1 is the printed formula's 0/0, and the tiny ones lie at W's branch point."""
    gain, amplifier, fixed_w = load * 1.25 / 2, 1.25, 2.0

    def loss(log_w):
        return -math.log1p(gain * math.exp(log_w)) / (amplifier * math.exp(log_w) + fixed_w) / gain

    search = minimize_scalar(loss, bounds=(-10, 30), method="bounded", options={"xatol": 1e-9})
    ours = math.log(paper.optimal_power_w(gain, fixed_w, amplifier, 0, math.inf))
    assert loss(ours) == pytest.approx(search.fun, rel=1e-12)
    assert ours == pytest.approx(search.x, abs=0.01)


def test_theorem_1_at_its_bounds():
    assert paper.optimal_power_w(1, 1, 1, 0, 9) == pytest.approx(math.e - 1)
    assert paper.optimal_power_w(1, 1, 1, 3, 9) == 3
    assert paper.optimal_power_w(1, 1, 1, 0, 1) == 1
    assert paper.optimal_power_w(1, 1, 1, 2, 1) is None
    assert paper.optimal_power_w(0, 1, 1, 0, 1) == 0
    assert paper.optimal_power_w(1, 0, 1, 0.5, 1) == 0.5


def test_algorithm_2_against_enumeration():
    """docs/paper.md states how often it misses on the paper's own drops."""
    rng, shares = np.random.default_rng(0), []
    vectors = np.array(list(itertools.product((0, 1), repeat=6)))
    for _ in range(200):
        paths = making.gaussian(rng, 7, 4) * 10 ** rng.uniform(-1, 1, (7, 1))
        paths *= np.exp(-1j * np.angle(paths @ paths.sum(axis=0).conj()))[:, None]
        surface_w = rng.uniform(0.02, 0.2, 6)
        snr = np.linalg.norm(paths[0] + vectors @ paths[1:], axis=1) ** 2
        least = snr[-1] * rng.choice([0, 0.7])
        ratios = np.log1p(snr) * (snr >= least) / (2 + vectors @ surface_w)
        found = paper.dual_on_off(paths, np.ones(6, bool), 2.0, surface_w, least)
        assert rises(found.history)
        assert found.history[-1] == pytest.approx(
            ratios[(vectors == found.solution).all(axis=1)][0]
        )
        shares.append(found.history[-1] / ratios.max())
    assert np.mean(np.array(shares) < 1 - 1e-9) < 0.15
    assert np.mean(shares) > 0.997


def test_algorithm_3_ascends_to_near_enumeration():
    scenario, shares = rissim.load_scenario("paper-figures"), []
    for problem in (drop(scenario, seed) for seed in range(15)):
        found = paper.solve_single_user(problem)
        outcome = evaluate(problem, found.solution)
        assert rises(found.history)
        assert outcome.feasible
        assert outcome.energy_efficiency_bpj == pytest.approx(found.history[-1])
        shares.append(
            found.history[-1] / evaluate(problem, rissim.solve(problem, "exhaustive")).objective_bpj
        )
    assert np.mean(shares) > 0.99


@pytest.mark.parametrize("step", [paper.sca_phases, paper.sca_beams])
@pytest.mark.parametrize(
    "changes", [{}, {"noise_w": 1e-5}, {"min_rate_bps": 2.5e6}, {"max_power_w": 2}]
)
def test_each_sca_step_is_feasible_and_ascends(step, changes):
    problem = making.problem(1, **changes)
    zero_forced = feasible_start(problem, keep_phases=True)
    decision = first = Decision(ALL_ON, zero_forced.phases, zero_forced.beamformers)
    values = [evaluate(problem, first).objective_bpj]
    for _ in range(4):
        decision = step(problem, decision, iterations=1).solution
        assert evaluate(problem, decision).feasible
        assert decision.solver_failures == 0
        values.append(evaluate(problem, decision).objective_bpj)
    assert rises(values)
    found = step(problem, first)
    assert rises(found.history)
    assert found.history[-1] > found.history[0]


def test_the_beam_step_finds_what_the_joint_solver_does():
    problem = making.problem(2, elements=())
    found = paper.sca_beams(problem, feasible_start(problem))
    assert found.history[-1] == pytest.approx(
        evaluate(problem, rissim.solve(problem)).objective_bpj, rel=3e-3
    )


def test_algorithm_4_removes_exactly_the_useless_surface():
    ris_user = making.problem().ris_user * np.repeat([1, 0, 1], (6, 4, 8))
    problem = making.problem(ris_user=ris_user, noise_w=1e-3)
    found = paper.greedy_on_off(problem, feasible_start(problem))
    assert found.solution.on.tolist() == [True, False, True]
    assert found.iterations == 1


def test_algorithm_5_ascends_from_a_poor_start():
    problem = making.problem(4)
    found = paper.solve_multi_user(problem, feasible_start(problem, keep_phases=True))
    assert rises(found.history)
    assert found.history[-1] > 1.1 * found.history[0]
    assert evaluate(problem, found.solution).feasible


def test_a_solver_failure_keeps_the_feasible_point_and_is_counted(monkeypatch):
    import cvxpy

    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    summary = rissim.simulate(making.small({"time.duration_s": 0.04}), "paper").summary()
    assert summary["solver_failures"] == 4  # two blocks, a phase and a beam problem in each
    assert summary["outage_fraction"] == 0


def test_more_starts_are_never_worse():
    scenario = rissim.load_scenario("paper-figures")
    gains = [
        evaluate(p, rissim.solve(p, "paper", starts=30)).objective_bpj
        / evaluate(p, rissim.solve(p, "paper")).objective_bpj
        for p in (drop(scenario, seed) for seed in range(25))
    ]
    assert min(gains) >= 1
    assert max(gains) > 1.0001
