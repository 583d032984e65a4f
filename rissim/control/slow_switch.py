"""The rule for every switch that has a cost: of a surface, and of a cell."""

from collections.abc import Hashable


class SlowSwitch:
    """A move is made if its mean gain, times how long that is expected to last, exceeds its cost.

    A gain is expected to last for `horizon_s`, or for as long again as it already has. This is the
    ski-rental rule (Karlin et al., Algorithmica 3, 1988): waiting never loses more than the cost.
    """

    def __init__(self, horizon_s: float) -> None:
        self._horizon_s = horizon_s
        self._since_s: dict[Hashable, float] = {}

    def gained_for_s(self, move: Hashable, mean_gain: float, now_s: float) -> float:
        """Note the latest mean gain of a move, and give the time for which it has been positive."""
        if mean_gain <= 0:
            self._since_s.pop(move, None)
            return 0.0
        return now_s - self._since_s.setdefault(move, now_s)

    def repays(
        self, move: Hashable, mean_gain_w: float, cost_j: float, now_s: float, delay_s: float = 0.0
    ) -> bool:
        """The gain starts `delay_s` after the switch."""
        lasting_s = max(self._horizon_s, self.gained_for_s(move, mean_gain_w, now_s))
        return mean_gain_w > 0 and mean_gain_w * (lasting_s - delay_s) > cost_j
