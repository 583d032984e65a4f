"""What a kind of surface does to the signal, what noise it adds, and what its amplifier draws."""

import numpy as np

from rissim.model.amplifiers import Amplifiers
from rissim.model.arrays import Array, summed_powers
from rissim.model.beams import has_beam, scaled_to_band
from rissim.model.csi_quality import mean_gains
from rissim.model.decision import Decision, sending_share
from rissim.model.problem import Problem, band_channel, coefficients, with_channels
from rissim.model.records import with_fields
from rissim.model.sinr import sinr
from rissim.model.subbands import band_mean
from rissim.model.units import from_db


class Passive:
    """Shifts phases, and neither amplifies nor adds noise."""

    amplifies = False

    def amplifier_w(self, problem: Problem) -> Array | float:
        """The static power of a surface's amplifiers, while it is on."""
        return 0.0

    def forwarding_w(self, problem: Problem, decision: Decision) -> Array | float:
        """(L,): the further power that each surface draws for what it radiates."""
        return 0.0

    def amplitude_gain(self, problem: Problem, incident_w: Array) -> Array | float:
        """(L,): each surface's amplitude gain, if `incident_w` reaches its elements in total."""
        return 1.0

    def received(self, problem: Problem, decision: Decision) -> tuple[Array, Array | float]:
        """The (..., K, M) effective channel, and the noise at each of its rows."""
        return band_channel(problem, decision.on, decision.phases), problem.noise_w

    def sinr(self, problem: Problem, decision: Decision) -> tuple[float, Array]:
        """The share of the slot in which the base station sends, and the (..., K) SINRs."""
        beams = scaled_to_band(decision.beamformers)
        if not np.count_nonzero(beams):
            return 1.0, np.zeros(problem._band.direct.shape[:-1])
        served = has_beam(beams).nonzero()[0]
        if len(served) == problem.user_count:
            channel, noise_w = self.received(problem, decision)
            return 1.0, sinr(channel, beams, noise_w)
        sinrs = np.zeros(problem._band.direct.shape[:-1])
        # With many users, most have no beam, so their channels are not computed.
        channel, noise_w = self.received(only_rows(problem, served), decision)
        sinrs[..., served] = sinr(channel, beams.take(served, axis=-1), noise_w)
        return 1.0, sinrs


class AmplifyAndForward(Passive):
    """A relay, which scales all that it receives, noise included, to a fixed output power."""

    amplifies = True

    def __init__(self, power_w: float, half_duplex: bool) -> None:
        self._power_w = power_w
        self.half_duplex = half_duplex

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
        beams = decision.beamformers
        direct = problem.direct.conj()
        gains = self.element_amplitudes(problem, (abs(problem.bs_ris @ beams) ** 2).sum(axis=1))
        gains = gains * np.repeat(decision.on & problem.ready, problem.elements)
        second_hop = problem.ris_user.conj() * gains * coefficients(problem, decision.phases)
        forwarded = second_hop @ problem.bs_ris
        noise_w = problem.noise_w * (1 + (abs(second_hop) ** 2).sum(axis=1))
        if not self.half_duplex or not gains.any():
            return 1.0, sinr(direct + forwarded, beams, noise_w)
        # The station sends in one half and the relays in the other; a user decodes the better.
        direct_sinr = sinr(direct, beams, problem.noise_w)
        relayed_sinr = sinr(forwarded, beams, noise_w)
        return 0.5, np.maximum(direct_sinr, relayed_sinr)


class Amplified(Passive):
    """Any mix of passive surfaces, active ones and repeaters."""

    amplifies = True

    def __init__(self, amplifiers: Amplifiers) -> None:
        self._amplifiers = amplifiers

    def amplifier_w(self, problem: Problem) -> Array:
        return self._amplifiers.static_w

    def amplitude_gain(self, problem: Problem, incident_w: Array) -> Array:
        return np.sqrt(self._amplifiers.allowed_gain(incident_w, problem.elements))

    def gains(self, problem: Problem, decision: Decision) -> tuple[Array, Array]:
        """(L,) each: the power gain that the hardware sets, and what its amplifiers radiate."""
        amplifiers = self._amplifiers
        reflecting = decision.on & problem.ready
        incident_w = incident_power_w(problem, decision.beamformers)
        gains = amplifiers.allowed_gain(incident_w, problem.elements)
        if decision.gains_db is not None:
            asked = from_db(decision.gains_db.clip(-300, 300))
            gains = np.where(amplifiers.amplifies, np.minimum(gains, asked), 1.0)
        is_standby = amplifiers.is_repeater & (not decision.beamformers.any())
        gains = gains * (reflecting & ~is_standby)
        input_w = incident_w + amplifiers.input_noise_w(problem.elements)
        return gains, amplifiers.amplifies * gains * input_w

    def forwarding_w(self, problem: Problem, decision: Decision) -> Array:
        amplifiers = self._amplifiers
        drawn_w = self.gains(problem, decision)[1] / amplifiers.efficiency
        if not decision.beamformers.any():
            return drawn_w + decision.on * (amplifiers.standby_w - amplifiers.static_w)
        if (share := sending_share(problem, decision)) == 1:
            return drawn_w
        silent = with_fields(decision, beamformers=0 * decision.beamformers)
        return share * drawn_w + (1 - share) * self.forwarding_w(problem, silent)

    def noise_w(self, problem: Problem, gains: Array, reflections: Array | None) -> Array:
        """(..., K): the amplifiers' noise at each user.

        If `reflections`, (Q,), is None, a repeater's elements are taken to add in power.
        """
        amplifiers = self._amplifiers
        elements = problem.elements
        second = problem._band.ris_user
        if reflections is not None:
            second = second.conj() * reflections
        path_gains = mean_gains(second, elements) * elements
        if reflections is not None and amplifiers.is_repeater.any():
            beamed = abs(np.add.reduceat(second, elements.cumsum() - elements, axis=-1)) ** 2
            path_gains = np.where(amplifiers.is_repeater, beamed, path_gains)
        path_gains = path_gains / np.where(amplifiers.is_repeater, elements, 1)
        return path_gains @ (amplifiers.amplifies * gains * amplifiers.noise_w)

    def received(self, problem: Problem, decision: Decision) -> tuple[Array, Array]:
        band = problem._band
        gains = self.gains(problem, decision)[0]
        reflections = coefficients(problem, decision.phases)
        second_hop = band.ris_user.conj() * (reflections * np.sqrt(gains).repeat(problem.elements))
        noise_w = problem.noise_w + self.noise_w(problem, gains, reflections)
        return band.direct.conj() + second_hop @ band.bs_ris, noise_w


def incident_power_w(problem: Problem, beams: Array) -> Array:
    """(L,): the signal power that reaches each surface, summed over its elements."""
    at_elements = problem._band.bs_ris @ scaled_to_band(beams)
    by_element = band_mean(summed_powers(at_elements))
    return np.add.reduceat(by_element, problem.elements.cumsum() - problem.elements)


def only_rows(problem: Problem, rows: Array) -> Problem:
    """Enough of `Problem.only_users` for the users' channels."""
    band = problem._band
    direct = band.direct.take(rows, axis=-2)
    return with_channels(problem, direct, band.bs_ris, band.ris_user.take(rows, axis=-2))


_PASSIVE = Passive()


def surface_kind(problem: Problem) -> Passive:
    if relay := problem.relay:
        return AmplifyAndForward(relay.power_w, relay.half_duplex)
    return Amplified(problem.amplifiers) if problem.amplifiers else _PASSIVE
