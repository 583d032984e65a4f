"""An on-off rule of your own: each user gets the surface nearest to it.

rissim check scenarios/controllers/nearest.py:Nearest
"""

import numpy as np
from numpy.typing import NDArray

import rissim


class Nearest(rissim.Composed):
    def __init__(self) -> None:
        super().__init__(on_off=self.nearest)  # phases and beams stay built in

    def nearest(self, observation: rissim.Observation) -> NDArray[np.bool_]:
        assert self.context.scenario is not None
        surfaces_m = self.context.scenario.ris_positions_m
        distances_m = np.linalg.norm(observation.positions_m[:, None] - surfaces_m, axis=2)
        return (distances_m == distances_m.min(axis=1, keepdims=True, initial=np.inf)).any(axis=0)
