"""Beam-codebook search: sound a few phase patterns, and keep the best.

rissim run --controller scenarios/controllers/codebook.py:Codebook --set csi.model=pilots
"""

from dataclasses import replace

import numpy as np

import rissim


class Codebook:
    """Keeps every surface on, and tries `size` random patterns once a block."""

    def __init__(self, size: int = 16) -> None:
        self.size = size

    def reset(self, context: rissim.Context) -> None:
        elements = context.scenario.ris_elements.sum() if context.scenario else 0
        self.codebook = context.rng.uniform(0, 2 * np.pi, (self.size, elements))
        self.phases = self.codebook[0]
        self.channel = None
        self.sounded_for = None

    def train(self, observation: rissim.Observation, sound: rissim.Sounder) -> None:
        now = observation.block, observation.user_ids, observation.ris_state
        if now != self.sounded_for:
            self.channel = None
            count = min(self.size, sound.symbols_left // max(len(observation.user_ids), 1))
            if count:
                measured = sound(self.codebook[:count])  # (count, K, M)
                best = np.log((abs(measured) ** 2).sum(axis=2)).sum(axis=1).argmax()
                self.phases = self.codebook[best]
                self.channel = measured[best]
                self.sounded_for = now

    def decide(self, observation: rissim.Observation) -> rissim.Decision:
        problem = observation.problem
        on = np.ones(problem.ris_count, bool)
        channel = (
            problem.effective_channel(on, self.phases) if self.channel is None else self.channel
        )
        # To the solver, the measured channel is a direct one with no surfaces.
        measured = replace(problem, direct=channel.conj(), quality=None)
        return rissim.Decision(on, self.phases, rissim.solve(measured, "no-ris").beamformers)
