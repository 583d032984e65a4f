"""Algorithm 2: one user's on-off vector, by Dinkelbach's method and the dual of Theorem 2."""

import math

import numpy as np

from rissim.compiler import kernel
from rissim.model.arrays import Array
from rissim.solvers.paper.record import CONVERGED, OUT_OF_ITERATIONS, Iterated

# Iteration limits of the outer and the inner loop.
_DINKELBACH_ROUNDS = 20
_SUBGRADIENT_STEPS = 120


def dual_on_off(
    paths: Array, on: Array, fixed_w: float, surface_w: Array, least_snr: float = 0.0
) -> Iterated[Array]:
    """Maximise ln(1 + |paths[0] + sum_l x_l paths[1 + l]|^2) / (fixed_w + x . surface_w).

    `paths` is (1 + L, M): the direct channel and each surface's, times sqrt(p) / sigma. `on` is
    the start, and is returned if nothing better reaches `least_snr`. The history is in nats per
    symbol and watt.
    """
    products = np.ascontiguousarray((paths.conj() @ paths.T).real)
    best = np.array(on, bool)
    surface_w = np.array(surface_w, float)
    history = [_efficiency(_snr(products, best), best, fixed_w, surface_w, least_snr)]
    for _ in range(_DINKELBACH_ROUNDS):
        price = history[-1]  # lambda
        history.append(subgradient(products, best, price, fixed_w, surface_w, least_snr))
        if history[-1] <= price * (1 + 1e-9):  # H(lambda) = 0
            return Iterated(best, history, CONVERGED)
    return Iterated(best, history, OUT_OF_ITERATIONS)


def _snr(products: Array, on: Array) -> float:
    chosen = np.concatenate(([1.0], on))
    return max(float(chosen @ products @ chosen), 0.0)


def _efficiency(snr: float, on: Array, fixed_w: float, surface_w: Array, least: float) -> float:
    return math.log1p(snr) / (fixed_w + float(surface_w @ on)) if snr >= least else 0.0


@kernel
def subgradient(
    products: Array, best: Array, price: float, fixed_w: float, surface_w: Array, least_snr: float
) -> float:
    """The inner loop at one lambda. Puts the best feasible iterate in `best`; returns its ratio.

    The relaxation is not tight, so the iterates may cycle, and the last need not be the best.
    """
    count = len(best)
    d_0 = products[0, 0]
    d_l = np.empty(count)
    d_lm = np.zeros((count, count))
    snr = d_0
    for ris in range(count):
        d_l[ris] = products[ris + 1, ris + 1] + 2 * products[0, ris + 1]
        snr += d_l[ris] * best[ris]
        for m in range(ris):
            d_lm[ris, m] = 2 * products[ris + 1, m + 1]
            snr += d_lm[ris, m] * best[ris] * best[m]

    # The multipliers are kappa * alpha |D_lm|, so that one step size suits them all.
    alpha = 1 / (1 + max(snr, least_snr))
    kappa = np.zeros((3, count, count))
    for ris in range(count):
        for m in range(ris):
            kappa[0, ris, m] = 1.0 if d_lm[ris, m] < 0 else 0.0
            kappa[1, ris, m] = kappa[2, ris, m] = 0.5 if d_lm[ris, m] > 0 else 0.0

    ratio = price
    c_l = np.empty(count)
    x = np.empty(count)
    for step in range(_SUBGRADIENT_STEPS):
        # Theorem 2: x, y and z maximise the Lagrangian.
        for ris in range(count):
            c_l[ris] = alpha * d_l[ris] - price * surface_w[ris]
            for m in range(ris):
                scale = alpha * abs(d_lm[ris, m])
                c_l[ris] += scale * (kappa[1, ris, m] - kappa[0, ris, m])
                c_l[m] += scale * (kappa[2, ris, m] - kappa[0, ris, m])
        y = max(1 / alpha - 1, least_snr)
        snr = d_0
        bound = d_0
        total_w = fixed_w
        phi = 0.5 / math.sqrt(step + 1)
        for ris in range(count):
            x[ris] = 1.0 if c_l[ris] > 0 else 0.0
            snr = snr + d_l[ris] * x[ris]
            bound = bound + d_l[ris] * x[ris]
            total_w += surface_w[ris] * x[ris]
            for m in range(ris):
                multiplier = kappa[0, ris, m] - kappa[1, ris, m] - kappa[2, ris, m]
                z = 1.0 if d_lm[ris, m] + abs(d_lm[ris, m]) * multiplier > 0 else 0.0
                snr = snr + d_lm[ris, m] * x[ris] * x[m]
                bound = bound + d_lm[ris, m] * z
                # The sub-gradient step, for kappa here and for alpha below.
                kappa[0, ris, m] = max(kappa[0, ris, m] - phi * (z - x[ris] - x[m] + 1), 0.0)
                kappa[1, ris, m] = max(kappa[1, ris, m] - phi * (x[ris] - z), 0.0)
                kappa[2, ris, m] = max(kappa[2, ris, m] - phi * (x[m] - z), 0.0)
        alpha *= 1 - phi * min(max((bound - y) / (1 + y), -1.0), 1.0)

        if snr >= least_snr and math.log1p(snr) / total_w > ratio * (1 + 1e-12):
            ratio = math.log1p(snr) / total_w
            for ris in range(count):
                best[ris] = x[ris] > 0
    return ratio
