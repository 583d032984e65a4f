"""Each slot's choice of the cells that are on, and of the cell that serves each user."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rissim.channel.interface import Moment
from rissim.channel.model import ChannelModel
from rissim.control.cells.network_state import NetworkState
from rissim.engine.cell import Cell
from rissim.engine.cells.demand import Demand
from rissim.engine.cells.handover import Association
from rissim.engine.cells.switching import Switching
from rissim.engine.links import Links
from rissim.model import power
from rissim.model.arrays import Array, frozen
from rissim.model.link_budget import aligned_gain
from rissim.model.partition import Partition
from rissim.model.user import User
from rissim.traffic.queues import Delivery


class CellSelection:
    """Each slot is `measure` if the channels are new, then `update`, and at its end `count`.

    Attributes:
        serving: (K,). Each user's cell.
        connected: The users whom each cell can serve now. It leaves out those who wait, in a
            handover or for a cell to come on.
        user_counts: (C,). Each cell's users, those who wait included.
        running: The cells that are on, and have started up.
    """

    def __init__(
        self,
        channels: ChannelModel,
        cells: Sequence[Cell],
        links: Links,
        log: Callable[[str, str], None],
    ) -> None:
        self._channels = channels
        self._layout = layout = channels.layout
        self._cells = cells
        self._links = links
        scenario = layout.scenario
        self._switching = Switching(scenario, layout.stations.always_on, log)
        self._association = Association(
            scenario.network, scenario.time.slot_s, partial(log, "handover")
        )
        self._demand = Demand(scenario)
        self._has_choice = len(cells) > 1 or self._switching.has_policy
        self._keeps_state = self._switching.has_policy
        surfaces_w = [power.surface_cost_w(cell.problem) for cell in cells]
        self._surface_w = frozen(layout.surfaces_by_cell.joined(surfaces_w))
        self._users: Sequence[User] = ()
        self._assign(np.zeros(0, int), np.zeros(0, bool))
        self.running = list(range(len(cells)))

    def reset(self) -> None:
        self._switching.reset()

    def keep_state(self) -> None:
        """For a controller of the whole network, as for a policy."""
        self._keeps_state = True
        self._has_choice = True

    def close(self) -> None:
        self._switching.close()

    @property
    def direct_gains(self) -> Array:
        """(K, C): the mean gains, if there are several cells."""
        return self._gains.direct

    def is_starting(self, cell: int) -> bool:
        """Of a cell that is not running."""
        return bool(self._switching.on[cell])

    def measure(self) -> None:
        """Find each cell's strength for each user, with all its surfaces that work."""
        if not self._has_choice:
            return
        layout = self._layout
        self._gains = gains = self._channels.mean_gains()
        owner = layout.surfaces.owner
        amplification = layout.surfaces_by_cell.joined(
            [
                cell.surface_gains(gains.first_hops[surfaces])
                for cell, surfaces in zip(self._cells, layout.surfaces_by_cell.rows, strict=True)
            ]
        )
        aligned = aligned_gain(layout.surfaces.elements) / layout.stations.antennas[owner]
        self._surface_gains = frozen(aligned * amplification * gains.reflected)
        self._strengths = gains.direct.copy()
        np.add.at(self._strengths.T, owner, self._surface_gains.T)
        self._strengths *= layout.stations.selection_weights

    def update(self, slot: int, moment: Moment) -> bool:
        """Says whether `connected` has changed."""
        users = moment.users
        is_regrouped = users != self._users
        self._users = users
        if not self._has_choice:
            if is_regrouped:
                self._assign(np.zeros(len(users), int), np.ones(len(users), bool))
            return is_regrouped
        association = self._association
        available = self._switching.available
        association.update(slot, users, self._strengths, available)
        self._switching.update(slot, lambda: self.state(moment))
        if not np.array_equal(available, self._switching.available):
            association.update(slot, users, self._strengths, self._switching.available)
            self.running = np.flatnonzero(self._switching.available).tolist()
        is_same = (
            not is_regrouped
            and np.array_equal(association.serving, self.serving)
            and np.array_equal(association.is_connected, self.is_connected)
        )
        if not is_same:
            self._assign(association.serving, association.is_connected)
        return not is_same

    def count(self, time_s: float, delivery: Delivery, outage: Array) -> None:
        """Note the slot's service, for `state`."""
        if self._keeps_state:
            self._demand.count(time_s, delivery, outage)

    def _assign(self, serving: Array, is_connected: Array) -> None:
        cell_count = len(self._cells)
        self.serving = frozen(serving.copy())
        self.is_connected = is_connected
        self.connected = Partition(np.where(is_connected, serving, -1), cell_count)
        self.user_counts = frozen(np.bincount(serving, minlength=cell_count))
        self.waiting_counts: list[int] = np.bincount(
            serving[~is_connected], minlength=cell_count
        ).tolist()

    def state(self, moment: Moment) -> NetworkState:
        is_interfered = any(cell.is_interfered for cell in self._cells)
        return NetworkState(
            time_s=moment.time_s,
            on=self._switching.on,
            user_ids=moment.user_ids,
            positions_m=moment.positions_m,
            cell=frozen(self._association.serving.copy()),
            demand_bps=frozen(self._demand.rates_bps(moment.users)),
            gains=frozen(self._gains.direct.copy()),
            surface_gains=self._surface_gains,
            surface_cells=frozen(self._layout.surfaces.owner),
            surface_power_w=self._surface_w,
            owed=self._demand.owed,
            missed=self._demand.missed,
            link=self._links.interfered if is_interfered else self._links.quiet,
        )
