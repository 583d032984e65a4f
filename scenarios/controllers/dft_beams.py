"""Analogue beams from a DFT codebook, as a millimetre-wave station chooses them.

rissim run mmwave-street --controller scenarios/controllers/dft_beams.py:DftBeams
"""

from dataclasses import replace

import numpy as np

import rissim


def dft(size: int, oversampling: int) -> np.ndarray:
    """(size, beams), with unit columns."""
    beams = size * oversampling if size > 1 else 1
    return np.exp(2j * np.pi * np.outer(np.arange(size), np.arange(beams)) / beams) / size**0.5


class DftBeams:
    """Serves the users who have waited longest, each on its best beam. Surfaces stay off.

    A user joins a slot only if a chain is free, and the sum of the rates then rises. Under pilots,
    the users who have traffic are sounded `sweeps` times in each slot. Their MCS then follows their
    last SINR, as from a CQI report.
    """

    def __init__(self, oversampling: int = 4, sweeps: int = 8) -> None:
        self.oversampling = oversampling
        self.sweeps = sweeps

    def reset(self, context: rissim.Context) -> None:
        bs = context.scenario.bs
        rows, columns, polarisations = bs.array or (1, bs.antennas, 1)
        planar = np.kron(dft(rows, self.oversampling), dft(columns, self.oversampling))
        self.codebook = np.kron(planar, dft(polarisations, 2))  # with four co-phasings
        self.last_slot: dict[str, int] = {}
        self.measured: np.ndarray | None = None

    def train(self, observation: rissim.Observation, sound: rissim.Sounder) -> None:
        problem = observation.problem
        users = np.flatnonzero(observation.backlog_bits)
        self.measured = problem.subbands.direct.copy()
        symbols = (
            len(users) * problem.subband_count * -(-problem.antenna_count // problem.chain_count)
        )
        if symbols and (times := min(self.sweeps, sound.symbols_left // symbols)):
            no_phases = np.zeros(problem.element_count)
            self.measured[:, users] = sound.repeated(no_phases, times, users, "all").conj()

    def decide(self, observation: rissim.Observation) -> rissim.Decision:
        problem = observation.problem
        best = rissim.Decision.idle(problem)
        best_bps = 0.0
        direct = problem.subbands.direct if self.measured is None else self.measured
        gains = (abs(direct.conj() @ self.codebook) ** 2).mean(axis=0)
        known = replace(problem, direct=direct[len(direct) // 2], quality=None)
        last_slots = [self.last_slot.get(user, -1) for user in observation.user_ids]
        served: list[int] = []
        for user in np.argsort(last_slots, kind="stable"):
            if not observation.backlog_bits[user] or len(served) == problem.chain_count:
                continue
            users = [*served, user]
            beams = np.zeros_like(best.beamformers)
            beams[:, users] = self.codebook[:, gains[users].argmax(axis=1)]
            beams *= (problem.max_power_w / len(users)) ** 0.5
            tried = rissim.Decision(best.on, best.phases, beams)
            rate_bps = rissim.evaluate(known, tried).rates_bps.sum()
            if rate_bps > best_bps or not served:
                best = tried
                best_bps = rate_bps
                served = users
                self.last_slot[observation.user_ids[user]] = observation.slot
        return best
