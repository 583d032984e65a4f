"""A cell's users as receivers: the channel that its controller sees, and the SINR that they get."""

import numpy as np

from rissim.channel.model import Statistics
from rissim.model import Channels, Decision, Outcome, Problem
from rissim.model.arrays import Array
from rissim.model.beams import has_beam, scaled_to_band
from rissim.model.evaluator import outcome_at, score
from rissim.model.problem import interfered, with_channels
from rissim.model.receivers import (
    Interference,
    after_receive_beams,
    antenna_rows,
    by_user,
    mmse_sinr,
    receive_beams,
)
from rissim.model.surface_kinds import surface_kind
from rissim.solvers.passive_sinr import is_passive, passive_sinr


class OneAntenna:
    def combined(self, channels: Channels, elements: Array, gains: Array | float) -> Channels:
        """New channels, with a row for each user. `gains`, (L,), is 0 for a surface that is off."""
        return channels

    def statistics(self, at_antennas: Statistics | None) -> Statistics | None:
        """Of the channels that `combined` last gave."""
        return at_antennas

    def score(self, problem: Problem, decision: Decision, heard: Interference | None) -> Outcome:
        if heard and np.count_nonzero(decision.beamformers):
            if is_passive(problem):
                sinr = passive_sinr(problem, decision, heard.white_w, 0.0)
                return outcome_at(problem, decision, sinr)
            problem = interfered(problem, heard.white_w)
        return score(problem, decision)


class SeveralAntennas(OneAntenna):
    """The station plans for each user's receive beam. The user then decodes with an MMSE filter."""

    def __init__(self, antennas: int) -> None:
        self._antennas = antennas

    def combined(self, channels: Channels, elements: Array, gains: Array | float) -> Channels:
        self._at_antennas = channels
        self._beams = receive_beams(channels, self._antennas, elements, gains)
        return after_receive_beams(channels, self._beams)

    def statistics(self, at_antennas: Statistics | None) -> Statistics | None:
        if at_antennas is None:
            return None

        def after_beams(errors_m: Array) -> tuple[Channels, Array, Array]:
            means, user_gains, hop_gains = at_antennas(errors_m)
            return after_receive_beams(means, self._beams), user_gains, hop_gains

        return after_beams

    def score(self, problem: Problem, decision: Decision, heard: Interference | None) -> Outcome:
        antennas = self._antennas
        sinr = np.zeros(problem._band.direct.shape[:-1])
        if len(served := np.flatnonzero(has_beam(decision.beamformers))):
            rows = antenna_rows(served, antennas)
            true = self._at_antennas
            direct, ris_user = true.direct[..., rows, :], true.ris_user[..., rows, :]
            at_antennas = with_channels(problem, direct, problem._band.bs_ris, ris_user)
            channel, noise_w = surface_kind(problem).received(at_antennas, decision)
            noise_w = by_user(np.broadcast_to(noise_w, channel.shape[:-1])[..., None], antennas)
            disturbance = noise_w * np.eye(antennas)
            if heard:
                disturbance = disturbance + heard.of_users(served).total_covariance()
            received = channel @ scaled_to_band(decision.beamformers)[..., served]
            sinr[..., served] = mmse_sinr(by_user(received, antennas), disturbance)
        return outcome_at(problem, decision, sinr)


def open_reception(antennas: int) -> OneAntenna:
    return OneAntenna() if antennas == 1 else SeveralAntennas(antennas)
