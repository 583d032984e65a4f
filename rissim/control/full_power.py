"""`full-power`: the conventional base station, which is the baseline of 3GPP's energy studies."""

import numpy as np

from rissim.control.expected_interference import at_peak_interference
from rissim.control.interface import Context, Observation
from rissim.control.scheduling.weighted import ProportionalFair
from rissim.control.time_share import shortest_share
from rissim.control.timing import Timing
from rissim.model import Decision, Problem
from rissim.model.arrays import Array, summed_powers
from rissim.model.beams import has_beam, radiated_w
from rissim.model.decision import power_budget_w
from rissim.model.evaluator import airtime
from rissim.model.sinr import signal_and_interference
from rissim.solvers.joint.analogue import analogue_directions
from rissim.solvers.robust import design_channel, error_gains, expected_outcome


class FullPower:
    """What networks do today: proportional fair, every chain at full power, and no batching.

    In each sub-band, users are added greedily while the sum of rate over mean rate rises. They get
    regularised zero-forcing beams of equal power, for as much of the slot as their queues need.
    Surfaces stay off, and the station enters no sleep state.

    Args:
        memory_s: The time constant of each user's mean rate.
    """

    def __init__(self, memory_s: float = 5.0) -> None:
        self._fairness = ProportionalFair(memory_s)
        self.reset(Context())

    def reset(self, context: Context) -> None:
        self._fairness.reset(context)
        self._least_share = shortest_share(Timing.of(context.scenario).slot_s)

    def decide(self, observation: Observation) -> Decision:
        problem = design_channel(at_peak_interference(observation).problem)
        idle = Decision.idle(problem)
        if not observation.user_ids:
            return idle
        data_hz = airtime(problem, idle.on) * problem.bandwidth_hz + 1e-9
        directs = problem.subbands.direct
        parts: list[_Digital] = [_Analogue(problem, directs, data_hz)]
        if not problem.chains:
            parts = [_Digital(problem, direct[None], data_hz) for direct in directs]
        lone_bps = np.mean([part.lone_rates_bps() for part in parts], axis=0)
        weights = self._fairness.weights(observation, lone_bps + 1e-9)
        beams = np.zeros((len(parts), *idle.beamformers.shape), complex)
        for own, part in zip(beams, parts, strict=True):
            if users := part.select(weights * (observation.backlog_bits > 0)):
                own[:, users] = part.beams(users)
        if not beams.any():
            return idle
        beams = beams if len(beams) > 1 else beams[0]
        beams *= (power_budget_w(problem, beams) / radiated_w(beams)) ** 0.5
        outcome = expected_outcome(problem, Decision(idle.on, idle.phases, beams))
        needed = (problem.max_rate_bps / (outcome.rates_bps + 1e-9))[has_beam(beams)].max() * (
            1 + 1e-6
        )
        share = min(max(needed, self._least_share), 1.0)
        return Decision(idle.on, idle.phases, beams, expected_sinr=outcome.sinr, time_share=share)


class _Digital:
    """Sub-bands that share their beams, scaled so that the noise and the budget are both 1."""

    def __init__(self, problem: Problem, direct: Array, data_hz: float) -> None:
        self._link = problem.link.envelope()
        self._data_hz = data_hz
        self._chains = problem.chain_count
        self._emptying_bps = problem.max_rate_bps
        snr_per_gain = problem.max_power_w / problem.noise_w
        self._channels = direct.conj() * snr_per_gain**0.5  # (sub-bands, K, M)
        self._errors = error_gains(problem)[:, 0] * snr_per_gain

    def lone_rates_bps(self) -> Array:
        return self._link.rate_bps(summed_powers(self._channels), self._data_hz).mean(axis=0)

    def select(self, weights: Array) -> list[int]:
        """Each step tries the user who is best in the directions that are still free."""
        users: list[int] = []
        best = 0.0
        free = self._channels[len(self._channels) // 2]
        for streams in range(1, min(int(np.count_nonzero(weights)), self._chains) + 1):
            rates_bps = self._link.rate_bps(summed_powers(free) / streams, self._data_hz)
            scores = weights * np.minimum(rates_bps, self._emptying_bps)
            scores[users] = 0
            user = int(scores.argmax())
            tried = [*users, user]
            value = float(weights[tried] @ self._rates_bps(tried)) if scores[user] else 0.0
            if value <= best:
                break
            users = tried
            best = value
            direction = free[user] / np.linalg.norm(free[user])
            free = free - np.outer(free @ direction.conj(), direction)
        return users

    def beams(self, users: list[int]) -> Array:
        """(M, n), with a power of 1 in all."""
        (channels,) = self._channels[:, users]
        loading = np.diag(len(users) * (1 + self._errors[users]))
        beams = np.linalg.solve(channels @ channels.conj().T + loading, channels).conj().T
        return beams / (np.linalg.norm(beams, axis=0) * len(users) ** 0.5 + 1e-300)

    def _rates_bps(self, users: list[int]) -> Array:
        signal, interference = signal_and_interference(self._channels[:, users], self.beams(users))
        leaked = self._errors[users] * (1 - 1 / len(users))
        sinr = signal / (1 + interference + leaked)
        rates_bps = self._link.only_users(np.array(users)).rate_bps(sinr, self._data_hz)
        return np.minimum(rates_bps.mean(axis=0), self._emptying_bps[users])


class _Analogue(_Digital):
    def beams(self, users: list[int]) -> Array:
        amplitude = len(users) ** -0.5
        return amplitude * analogue_directions(amplitude * self._channels[:, users])
