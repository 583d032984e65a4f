"""What a kind of surface does to the signal, what noise it adds, and what its amplifier draws."""

import numpy as np

from rissim.model.arrays import Array
from rissim.model.decision import Decision
from rissim.model.problem import Problem, coefficients
from rissim.model.sinr import sinr


class Passive:
    """Shifts phases, and neither amplifies nor adds noise."""

    amplifies = False

    def amplifier_w(self, problem: Problem) -> float:
        """What a surface that is on draws beside its board and elements."""
        return 0.0

    def amplitude_gain(self, problem: Problem, incident_w: Array) -> Array | float:
        """(L,), if this much signal reaches each surface's elements together."""
        return 1.0

    def sinr(self, problem: Problem, decision: Decision) -> tuple[float, Array]:
        """The share of the slot in which the base station sends, and the (K,) SINRs."""
        on, phases, beams = decision.on, decision.phases, decision.beamformers
        served = np.flatnonzero(beams.any(axis=0))
        if len(served) == problem.user_count:
            return 1.0, sinr(problem.effective_channel(on, phases), beams, problem.noise_w)
        ratios = np.zeros(problem.user_count)
        if len(served):  # in a crowd, most users have no beam
            channel = problem.only_users(served).effective_channel(on, phases)
            ratios[served] = sinr(channel, beams[:, served], problem.noise_w)
        return 1.0, ratios


class AmplifyAndForward(Passive):
    """A relay, which scales all that it receives, noise included, to a fixed output power."""

    amplifies = True

    def __init__(self, power_w: float, half_duplex: bool) -> None:
        self._power_w, self.half_duplex = power_w, half_duplex

    def amplifier_w(self, problem: Problem) -> float:
        return (0.5 if self.half_duplex else 1.0) * self._power_w / problem.pa_efficiency

    def amplitude_gain(self, problem: Problem, incident_w: Array) -> Array:
        return np.sqrt(self._power_w / (incident_w + problem.noise_w))

    def element_amplitudes(self, problem: Problem, incident_w: Array) -> Array:
        """(Q,): each antenna's gain, for the signal power `incident_w`, (Q,), at each."""
        owner = np.repeat(np.arange(problem.ris_count), problem.elements)
        input_w = np.bincount(owner, incident_w + problem.noise_w, problem.ris_count)
        return np.sqrt(self._power_w / input_w)[owner]

    def sinr(self, problem: Problem, decision: Decision) -> tuple[float, Array]:
        beams, direct = decision.beamformers, problem.direct.conj()
        gains = self.element_amplitudes(problem, (abs(problem.bs_ris @ beams) ** 2).sum(axis=1))
        gains = gains * np.repeat(decision.on & problem.ready, problem.elements)
        second_hop = problem.ris_user.conj() * gains * coefficients(problem, decision.phases)
        forwarded = second_hop @ problem.bs_ris
        noise_w = problem.noise_w * (1 + (abs(second_hop) ** 2).sum(axis=1))
        if not self.half_duplex or not gains.any():
            return 1.0, sinr(direct + forwarded, beams, noise_w)
        # The station sends in one half and the relays in the other; a user decodes the better.
        heard = sinr(direct, beams, problem.noise_w), sinr(forwarded, beams, noise_w)
        return 0.5, np.maximum(*heard)


_PASSIVE = Passive()


def surface_kind(problem: Problem) -> Passive:
    relay = problem.relay
    return AmplifyAndForward(relay.power_w, relay.half_duplex) if relay else _PASSIVE
