"""The two convex sub-problems, compiled once for each size and solved by Clarabel.

Every variable is divided by its value at the last iterate, so all are near 1 even at SINRs of 10^6.
A complex vector is stored as its real part above its imaginary part.
"""

import threading
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from rissim.model.arrays import Array

# With its default steps Clarabel stalls at the edge of the exponential cones when Q is large.
_CAUTIOUS = {
    "max_step_fraction": 0.9,
    "min_switch_step_length": 1e-3,
    "min_terminate_step_length": 1e-6,
}


def solve_phases(users: int, elements: int, values: dict[str, Any]) -> Array | None:
    """The penalised phase problem's (Q,) reflection coefficients, or None if the solver fails."""
    found = _solve(_phase_program(users, elements, threading.get_ident()), values, "s")
    return None if found is None else found[:elements] + 1j * found[elements:]


def solve_beams(users: int, antennas: int, values: dict[str, Any]) -> Array | None:
    """One Dinkelbach sub-problem's (M, K) scaled beams, or None if the solver fails."""
    found = _solve(_beam_program(users, antennas, threading.get_ident()), values, "w")
    return None if found is None else found[:antennas] + 1j * found[antennas:]


def real_rows(matrix: Array) -> tuple[Array, Array]:
    """The rows that give the real and the imaginary part of `matrix @ vector`."""
    return np.hstack([matrix.real, -matrix.imag]), np.hstack([matrix.imag, matrix.real])


def _solve(program: Any, values: dict[str, Any], answer: str) -> Array | None:
    import cvxpy as cp

    if not all(np.isfinite(value).all() for value in values.values()):
        return None
    for name, parameter in program.param_dict.items():
        parameter.save_value(np.asarray(values[name], float))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is judged by its true score
            # A warm start would make each answer depend on what was solved before.
            program.solve(solver=cp.CLARABEL, warm_start=False, **_CAUTIOUS)
    except cp.SolverError:
        return None
    found: Array | None = program.var_dict[answer].value
    return found if program.status in cp.settings.SOLUTION_PRESENT else None


def _rate(users: int, sinr: Any) -> tuple[Any, list[Any]]:
    """The weighted increase in sum rate, in nats, and the constraints on each user's SINR."""
    import cvxpy as cp

    weight, floor, ceiling, share = (
        cp.Parameter(users, name=name, nonneg=True)
        for name in ("weight", "floor", "ceiling", "share")  # share: SINR / (1 + SINR)
    )
    nats = cp.Variable(users)
    rise = nats <= cp.log(1 - share + cp.multiply(share, sinr))
    return weight @ nats, [rise, sinr >= floor, sinr <= ceiling]


# Programs hold their parameters' values, so each thread has its own.
@lru_cache(maxsize=32)
def _phase_program(users: int, elements: int, _thread: int) -> Any:
    import cvxpy as cp

    s = cp.Variable(2 * elements, name="s")
    eta = cp.Variable(users)
    beta = cp.Variable(users)
    leaks = 2 * (users - 1)
    rate, constraints = _rate(users, eta)
    signal = cp.Parameter((users, 2 * elements), name="signal") @ s
    signal += cp.Parameter(users, name="signal_direct")
    received = cp.Parameter(users, name="noise")
    if leaks:
        leak = cp.Parameter((leaks * users, 2 * elements), name="leak") @ s
        leak += cp.Parameter(leaks * users, name="leak_direct")
        received += cp.sum(cp.square(cp.reshape(leak, (leaks, users), order="C")), axis=0)
    constraints += [
        received <= beta,
        # Both sides linearised at beta = eta = 1, where the term in (beta - eta)^2 vanishes.
        cp.square(beta + eta) / 4 <= 2 * signal - 1,
        cp.SOC(np.ones(elements), cp.reshape(s, (2, elements), order="C"), axis=0),
    ]
    penalty = cp.Parameter(2 * elements, name="penalty") @ s
    return cp.Problem(cp.Maximize(rate + penalty), constraints)


@lru_cache(maxsize=32)
def _beam_program(users: int, antennas: int, _thread: int) -> Any:
    import cvxpy as cp

    w = cp.Variable((2 * antennas, users), name="w")
    zeta = cp.Variable(users)
    gamma = cp.Variable(users)
    radiated = cp.Variable()
    rate, constraints = _rate(users, zeta)
    signal, real, imaginary = (
        cp.Parameter((users, 2 * antennas), name=name) for name in ("signal", "real", "imaginary")
    )
    others = 1 - np.eye(users)
    leak = cp.hstack([cp.multiply(others, real @ w), cp.multiply(others, imaginary @ w)])
    noise = cp.Parameter(users, name="noise")
    constraints += [cp.sum_squares(leak[k]) + noise[k] <= gamma[k] for k in range(users)]
    constraints += [
        cp.sum(cp.multiply(signal.T, w), axis=0) >= (gamma + zeta) / 2,  # sqrt's tangent at (1, 1)
        cp.sum_squares(w) <= radiated,
        radiated <= cp.Parameter(name="budget"),
    ]
    return cp.Problem(cp.Maximize(rate - cp.Parameter(name="price") * radiated), constraints)
