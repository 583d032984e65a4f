"""One user: Algorithm 1, Theorem 1 and Algorithm 3, with maximum-ratio transmission."""

import math

import numpy as np
from scipy.special import lambertw

from rissim.compiler import kernel
from rissim.errors import InputError
from rissim.model import Decision, Problem, power
from rissim.model.arrays import Array
from rissim.model.evaluator import airtime
from rissim.model.link import shannon_nats, shannon_sinr
from rissim.solvers.paper.dual import dual_on_off
from rissim.solvers.paper.record import CONVERGED, OUT_OF_ITERATIONS, Iterated

_ROUNDS = 30  # Algorithm 3's iteration limit


def align_phases(
    problem: Problem, on: Array, phases: Array, tolerance: float = 1e-6, iterations: int = 200
) -> Iterated[Array]:
    """Algorithm 1, from `phases`. The history is the channel gain over the noise, per watt.

    Surfaces that are off are aligned too, so that Algorithm 2 can judge switching them on.

    Args:
        problem: The slot, with one user.
        on: (L,) booleans.
        phases: (Q,) radians.
        tolerance: Stop at a relative gain below this.
        iterations: The most to make.
    """
    direct, cascade = _normalised(problem)
    reflection = np.exp(1j * np.asarray(phases))
    x = np.repeat(on, problem.elements).astype(float)
    history = sca_align(direct, cascade, x, reflection, tolerance, iterations).tolist()
    reason = CONVERGED if len(history) <= iterations else OUT_OF_ITERATIONS
    return Iterated(np.angle(reflection), history, reason)


@kernel
def sca_align(
    direct: Array, cascade: Array, x: Array, reflection: Array, tolerance: float, iterations: int
) -> Array:
    """Lemma 1's step, in place, on `reflection`, which is the conjugate of the paper's v."""
    elements, antennas = cascade.shape
    gains = np.zeros(iterations + 1)
    for n in range(iterations + 1):
        channel = direct.copy()
        for q in range(elements):
            for m in range(antennas):
                channel[m] += x[q] * reflection[q] * cascade[q, m]
        for m in range(antennas):
            gains[n] += channel[m].real ** 2 + channel[m].imag ** 2
        if n == iterations or (n and gains[n] <= gains[n - 1] * (1 + tolerance)):
            return gains[: n + 1]
        for q in range(elements):
            gradient = 0j
            for m in range(antennas):
                gradient += cascade[q, m].conjugate() * channel[m]
            size = math.sqrt(gradient.real**2 + gradient.imag**2)
            if size > 0:
                reflection[q] = gradient * (1 / size)
    return gains


def optimal_power_w(
    gain: float, fixed_w: float, amplifier: float, least_w: float, most_w: float
) -> float | None:
    """Theorem 1: the p that maximises ln(1 + gain p) / (amplifier p + fixed_w) within bounds.

    None if `least_w` exceeds `most_w`. It uses the form exp(1 + W) - 1, with Lambert's W, which has
    no singularity at gain x fixed_w = amplifier.

    Args:
        gain: The SNR for each watt radiated.
        fixed_w: Drawn whatever is radiated.
        amplifier: Watts drawn for each watt radiated.
        least_w: What the minimum rate needs.
        most_w: The power budget.
    """
    if least_w > most_w:
        return None
    if gain <= 0:
        return least_w
    load = gain * fixed_w / amplifier
    if load < 1e-6:  # W's series about its branch point, where its argument has lost all digits
        root = math.sqrt(2 * load)
        nats = root - root**2 / 3 + 11 * root**3 / 72
    else:
        nats = 1 + lambertw((load - 1) / math.e).real
    return min(max(float(shannon_sinr(nats)) / gain, least_w), most_w)


def solve_single_user(
    problem: Problem,
    on: Array | None = None,
    phases: Array | None = None,
    *,
    keep_on: bool = False,
    keep_phases: bool = False,
) -> Iterated[Decision]:
    """Algorithm 3, from every surface on and phases of 0 by default. The history is in bit/J.

    If the minimum rate is out of reach at the start, it is dropped: the user is in outage.

    Args:
        problem: The slot, with one user.
        on: (L,) booleans to start from.
        phases: (Q,) radians to start from.
        keep_on: Hold the on-off vector as it starts.
        keep_phases: Hold the phases as they start.
    """
    if problem.user_count != 1:
        raise InputError(f"Algorithm 3 is for one user, not {problem.user_count}")
    on = np.ones(problem.ris_count, bool) if on is None else on
    reflection = np.exp(1j * (np.zeros(problem.element_count) if phases is None else phases))
    direct, cascade = _normalised(problem)
    starts = np.cumsum(problem.elements) - problem.elements
    surface_w = power.surface_on_w(problem) - problem.ris_sleep_w
    awake_w = power.awake_w(problem)
    amplifier = 1 / problem.pa_efficiency
    demand_bps = float(problem.min_rate_bps[0])
    reason = OUT_OF_ITERATIONS
    history: list[float] = []
    for _ in range(_ROUNDS):
        # Phases and power, for this on-off vector.
        x = np.repeat(on, problem.elements).astype(float)
        gain = sca_align(direct, cascade, x, reflection, 1e-6, 0 if keep_phases else 200)[-1]
        per_nat_bps = max(airtime(problem, on), 1e-9) * problem.bandwidth_hz / math.log(2)
        least_snr, most_snr = (
            float(shannon_sinr(rate_bps / per_nat_bps * (1 + 1e-9)))
            for rate_bps in (demand_bps, problem.max_rate_bps[0])
        )
        if least_snr > gain * problem.max_power_w:
            if history:
                reason = CONVERGED
                break
            demand_bps = 0.0
            least_snr = 0.0
        fixed_w = awake_w + float(surface_w @ on)
        gain = max(gain, 1e-200)
        most_w = min(problem.max_power_w, max(most_snr, least_snr) / gain)
        power_w = optimal_power_w(gain, fixed_w, amplifier, min(least_snr / gain, most_w), most_w)
        assert power_w is not None
        total_w = max(amplifier * power_w + fixed_w, 1e-300)
        efficiency_bpj = per_nat_bps * float(shannon_nats(gain * power_w)) / total_w
        if history and efficiency_bpj <= history[-1] * (1 + 1e-9):
            reason = CONVERGED
            break
        history.append(efficiency_bpj)
        paths = np.vstack([direct, np.add.reduceat(reflection[:, None] * cascade, starts)])
        channel = direct + on @ paths[1:]
        decision = Decision(
            on, np.angle(reflection), channel.conj()[:, None] * (power_w / gain) ** 0.5
        )

        # The on-off vector, for these phases and this power.
        if not keep_on and power_w > 0:
            sending_w = awake_w + amplifier * power_w
            on = dual_on_off(paths * power_w**0.5, on, sending_w, surface_w, least_snr).solution
        if np.array_equal(on, decision.on):
            reason = CONVERGED
            break
    return Iterated(decision, history, reason)


def _normalised(problem: Problem) -> tuple[Array, Array]:
    """g^H and the paper's U, (M,) and (Q, M), over the noise amplitude."""
    scale = problem.noise_w**-0.5
    cascade = (scale * problem.ris_user[0].conj())[:, None] * problem.bs_ris
    return scale * problem.direct[0].conj(), np.ascontiguousarray(cascade)
