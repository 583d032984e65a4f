import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import making
from rissim import Decision, InputError, evaluate, solve
from rissim.solvers.joint import JointSolver
from rissim.solvers.joint.cascade import reflection_gradient
from rissim.solvers.joint.lbfgs import phase_gradient
from rissim.solvers.joint.power_allocation import optimise_powers_at
from rissim.solvers.joint.state import new_candidate
from rissim.solvers.objective import BEST_RATIO
from rissim.solvers.zero_forcing import zero_forcing


@pytest.mark.parametrize(
    "changes", [{}, {"min_rate_bps": 3e6}, {"max_power_w": 0.8}, {"weights": [1, 2, 3]}]
)
def test_gradient_matches_finite_differences(changes):
    problem = making.problem(3, **changes)
    slot, on, count = JointSolver(problem).slot, np.ones(3, bool), problem.element_count

    def settled(phases):
        point = new_candidate(slot, on, 0)
        point.reflection[:] = np.cos(phases), np.sin(phases)
        point.channel[:] = problem.effective_channel(on, phases)
        optimise_powers_at(slot, point, 0.7, 1e-11)
        return point

    phases = np.random.default_rng(0).uniform(0, 6, count)
    point, (pull, row), (gradient, softness) = (
        settled(phases),
        np.empty((2, 2, count)),
        np.empty((2, count)),
    )
    reflection_gradient.py_func(slot.bs_ris, slot.ris_user, point.slope, 0, count, pull, row)
    phase_gradient.py_func(pull, point.reflection, gradient, softness)
    steps = 1e-5 * np.eye(count)
    differences = [settled(phases + h).value - settled(phases - h).value for h in steps]
    assert gradient == pytest.approx(np.array(differences) / 2e-5, rel=1e-4, abs=1e-6)


def general_optimiser(problem, on, rng):
    """SLSQP on the paper's problem as it stands, sharing no code with the solver."""
    count, shape = problem.element_count, (problem.antenna_count, problem.user_count)

    def outcome(x):
        return evaluate(
            problem, Decision(on, x[:count], x[count:].copy().view(complex).reshape(shape))
        )

    limits = [
        {"type": "ineq", "fun": lambda x: (outcome(x).rates_bps - problem.min_rate_bps) / 1e6},
        {"type": "ineq", "fun": lambda x: problem.max_power_w - x[count:] @ x[count:]},
    ]
    start = rng.standard_normal(count + 2 * np.prod(shape))
    found = minimize(
        lambda x: -outcome(x).objective_bpj / 1e5, start, method="SLSQP", constraints=limits
    )
    return outcome(found.x).objective_bpj * outcome(found.x).feasible


@pytest.mark.parametrize(
    ("seed", "changes"),
    [(0, {}), (1, {"min_rate_bps": 3e6}), (2, {"max_power_w": 2.0}), (3, {"weights": [1, 3]})],
)
@pytest.mark.slow
def test_is_as_good_as_a_general_optimiser_on_every_on_off_vector(seed, changes):
    problem, rng = making.problem(seed, 2, 2, (3, 2), **changes), np.random.default_rng(0)
    vectors = [*itertools.product((0, 1), repeat=2)] * 3
    best, ours = (
        max(general_optimiser(problem, on, rng) for on in vectors),
        evaluate(problem, solve(problem)),
    )
    assert ours.feasible
    assert ours.objective_bpj == pytest.approx(best, rel=5e-3)


@pytest.mark.parametrize("seed", range(8))
def test_is_near_enumeration_and_above_the_fixed_choices(seed):
    problem = making.problem(seed, 1 + seed % 4, elements=(6, 4, 8, 5, 7))
    names = ("joint", "exhaustive", "all-on", "no-ris", "random-phase")
    value = {name: evaluate(problem, solve(problem, name)).objective_bpj for name in names}
    assert value["joint"] >= 0.98 * max(value.values())
    assert value["exhaustive"] >= value["joint"] * (1 - 1e-6)
    assert value["all-on"] > value["random-phase"]


def test_exhaustive_refuses_too_many_surfaces():
    with pytest.raises(InputError, match="at most 12"):
        solve(making.problem(elements=(1,) * 13), "exhaustive")


@pytest.mark.parametrize("name", making.BUILT_IN)
@pytest.mark.parametrize(
    "changes",
    [
        {"users": 0},
        {"elements": ()},
        {"users": 1, "antennas": 1},
        {"users": 1, "elements": ()},
        {"direct": np.zeros((3, 4)), "ris_user": np.zeros((3, 18))},
        {"users": 1, "direct": np.zeros((1, 4)), "ris_user": np.zeros((1, 18))},
        {"direct": np.ones((3, 4)), "ris_user": np.ones((3, 18))},
        {"min_rate_bps": 1e11},
        {"noise_w": 1e-14},
        {"noise_w": 1e14},
    ],
    ids=str,
)
def test_edge_cases_give_a_valid_decision(name, changes):
    problem = making.problem(**changes)
    outcome = evaluate(problem, solve(problem, name))
    assert outcome.within_budget
    assert np.isfinite(outcome.energy_efficiency_bpj)


@pytest.mark.parametrize("seed", range(6))
def test_in_overload_it_meets_about_as_many_demands_as_any_subset_allows(seed):
    problem = making.problem(seed, 5, 2, (), min_rate_bps=1.5e6)

    def can_serve(users):
        """The textbook fixed point for the least power that meets SINR targets."""
        rows, powers_w = problem.direct[list(users)], np.zeros(len(users))
        for _ in range(300):
            covariance = np.eye(2) + (rows.T * powers_w) @ rows.conj()
            gains = np.einsum("km,mk->k", rows.conj(), np.linalg.solve(covariance, rows.T)).real
            powers_w = np.minimum((1 - 2**-1.5) / gains, 1e3)
        return powers_w.sum() <= problem.max_power_w

    most = max(
        n for n in (1, 2, 3) for users in itertools.combinations(range(5), n) if can_serve(users)
    )
    assert most - 1 <= (~evaluate(problem, solve(problem)).outage).sum() <= most


def test_one_hopeless_user_does_not_cost_the_others_their_rates():
    problem = making.problem(min_rate_bps=[1e6, 5e7, 1e6])
    for name in ("joint", "paper"):
        assert evaluate(problem, solve(problem, name)).outage.tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["joint", "paper"])
def test_beams_are_designed_for_rounded_phases(name):
    problem = making.problem(noise_w=1e-4, phase_bits=1)
    unaware = solve(replace(problem, phase_bits=0), name)
    aware = evaluate(problem, solve(problem, name))
    assert aware.objective_bpj > 1.3 * evaluate(problem, unaware).objective_bpj


@pytest.mark.parametrize("cost", [{"ris_controller_w": 50}, {"pilot_share_per_element": 0.2}])
def test_dear_surfaces_stay_off(cost):
    assert solve(making.problem(ris_element_w=0)).on.all()
    assert not solve(making.problem(ris_element_w=0, **cost)).on.any()


def test_a_surface_that_saves_nothing_asleep_is_on():
    assert solve(making.problem(elements=(6, 6), ris_element_w=5, ris_sleep_w=30)).on.all()


def test_zero_forcing_leaves_no_interference():
    problem, on, phases = making.problem(), np.ones(3, bool), np.zeros(18)
    received = problem.effective_channel(on, phases) @ zero_forcing(problem, on, phases, BEST_RATIO)
    assert abs(received.diagonal()).min() > 0.9
    assert received - np.diag(received.diagonal()) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(5, 9))
@pytest.mark.parametrize(
    ("users", "noise_w", "least"), [(7, 1e-2, 7), (10, 1e-3, 7), (10, 1e-4, 6)]
)
def test_serves_more_users_than_it_has_antennas(seed, users, noise_w, least):
    """Without noise, n users fit while n SINR / (1 + SINR) < M: seven, at 0 dB and M = 4."""
    problem = making.problem(seed, users, noise_w=noise_w)
    assert least <= (~evaluate(problem, solve(problem)).outage).sum() <= 7
