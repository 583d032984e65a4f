"""An outer loop that keeps a forecast honest: its SINR margin follows the measured service."""

import numpy as np

from rissim.control.cells.network_state import NetworkState

# The forecast leaves out multi-user diversity, so it overstates the power needed by 3 to 6 dB.
_MARGIN_RANGE_DB = (-9.0, 20.0)
_STEP_DB = 3.0


class ServiceMargin:
    """Up a step after poor service. Down by half a step, or by far less once service has failed."""

    def __init__(self) -> None:
        self.margin_db = -_STEP_DB
        self._down_db = _STEP_DB / 2
        self._totals = (0.0, 0.0)

    def measured_miss(self, state: NetworkState) -> float | None:
        """The share missed since the last call; None if nothing was owed."""
        owed, missed = self._totals
        self._totals = (state.owed, state.missed)
        return (state.missed - missed) / (state.owed - owed) if state.owed > owed else None

    def adjust(self, is_failing: bool) -> None:
        if is_failing:
            self._down_db = _STEP_DB / 30
        moved_db = self.margin_db + (_STEP_DB if is_failing else -self._down_db)
        self.margin_db = float(np.clip(moved_db, *_MARGIN_RANGE_DB))
