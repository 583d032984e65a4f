"""What the cells of a network agree on: a price of energy, and a price of interference.

docs/adaptive.md has the equations, and the reports that a real network would need for them.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rissim.control.cells.network_state import NetworkState
from rissim.control.interface import Observation
from rissim.control.moving_average import MEMORY_S, MovingAverage
from rissim.model import Decision
from rissim.model.arrays import Array
from rissim.model.beams import user_powers_w


class Advice(NamedTuple):
    """What the network tells one cell. The defaults are for a cell alone."""

    # The recent totals of the other cells that have users, for a common price of energy.
    other_bits: float = 0.0
    other_joules: float = 0.0
    # The cell's own amplifier's share of what a radiated watt costs the network.
    own_share: float = 1.0


class InterferencePrices:
    """A radiated watt makes other cells radiate more, to keep their users' SINRs.

    With k_c the watts that the network draws for each that cell c radiates (Dahrouj and Yu, IEEE
    Trans. Wireless Commun. 9(5), 2010):

        k_c = 1 / efficiency_c + sum over the other cells' users u of k_cell(u) g_uc p_u / (N + I_u)
    """

    def __init__(self, cell_count: int) -> None:
        # Shorter than other memories, as the powers and the prices must settle together.
        self._log_shares = MovingAverage(MEMORY_S / 5)
        self._log_shares.total = np.zeros(cell_count)
        self._log_shares.weight = np.zeros(cell_count)

    @property
    def own_shares(self) -> Array:
        """(C,): the geometric mean of 1 / (efficiency_c k_c), over the slots in which c sent."""
        return np.exp(self._log_shares.mean)

    def update(
        self,
        observations: Mapping[int, Observation],
        decisions: Mapping[int, Decision],
        state: NetworkState,
    ) -> None:
        cell_count = len(state.on)
        rows = {user: row for row, user in enumerate(state.user_ids)}
        users_w = np.zeros(len(rows))
        own_costs = np.ones(cell_count)
        noise_w = math.nan
        for cell, seen in observations.items():
            decision = decisions[cell]
            beams_w = user_powers_w(decision.beamformers)
            users_w[[rows[user] for user in seen.user_ids]] = decision.time_share * beams_w
            own_costs[cell] = 1 / seen.problem.pa_efficiency
            noise_w = seen.problem.noise_w
        is_own = state.cell[:, None] == np.arange(cell_count)
        cells_w = users_w @ is_own
        cross_gains = state.gains * ~is_own
        sensitivity = users_w / (noise_w + cross_gains @ cells_w)
        coupling = (cross_gains * sensitivity[:, None]).T @ is_own
        costs = np.linalg.solve(np.eye(cell_count) - coupling, own_costs)
        is_sending = cells_w > 0
        log_shares = np.log(own_costs / np.maximum(costs, own_costs))
        self._log_shares.add(state.time_s, is_sending * log_shares, 1.0 * is_sending)
