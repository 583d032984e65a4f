"""The contract between the engine and code that decides for a whole network."""

from dataclasses import dataclass

from rissim.model.arrays import Array
from rissim.model.link import Link


@dataclass(frozen=True, eq=False)
class NetworkState:
    """What `cells_on` and `decide_network` are given, for K users, C cells and R surfaces.

    A cell that is marked `always_on` stays on, whatever the policy returns.

    Attributes:
        time_s: The start of the slot.
        on: (C,). The cells that are on, or starting up.
        user_ids: (K,).
        positions_m: (K, 2).
        cell: (K,). The cell that serves each user.
        demand_bps: (K,). Its mean offered traffic; with a full buffer, its minimum rate.
        gains: (K, C). The mean gain from one antenna of each cell.
        surface_gains: (K, R). The gain that each surface, with aligned phases, adds to the gain
            from the surface's own cell.
        surface_cells: (R,). The cell of each surface.
        surface_power_w: (R,). The extra power that each surface draws when it is on.
        owed: The bits offered since the run began. With full buffers, the user-slots judged.
        missed: The part of `owed` that was missed: bits dropped, or user-slots in outage.
        link: Gives `rate_bps(sinr, bandwidth_hz)` and `required_sinr(rate_bps, bandwidth_hz)`.
    """

    time_s: float
    on: Array
    user_ids: tuple[str, ...]
    positions_m: Array
    cell: Array
    demand_bps: Array
    gains: Array
    surface_gains: Array
    surface_cells: Array
    surface_power_w: Array
    owed: float
    missed: float
    link: Link
