"""A run whose surfaces and stations are set by agents, one for each cell."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rissim.control.directed import Directed
from rissim.control.interface import Observation
from rissim.cosim.agents.spaces import Choice
from rissim.engine.simulation import Simulation
from rissim.errors import ControllerError, InputError
from rissim.model.arrays import Array
from rissim.results.schema import SlotReport
from rissim.results.summary import ratio
from rissim.scenario import Scenario

Info = dict[str, float]

_SUMMED = (
    "bits",
    "energy_j",
    "users",
    "users_in_outage",
    "toggles",
    "offered_bits",
    "dropped_bits",
)


class Episode(Simulation):
    """It has one extra observation, so that an agent can bootstrap at truncation."""

    def __init__(self, scenario: Scenario, options: dict[str, Any], seed: int) -> None:
        super().__init__(scenario, Directed(**options), seed)
        self._final: list[Observation] = []

    def seen(self) -> list[Observation]:
        """The next slot, by cell."""
        return self._final or [self.observe(cell) for cell in range(len(self._world.cells))]

    def is_on(self, cell: int) -> bool:
        """In the slot that was last seen."""
        return cell in self._world.running()

    def play(self, choices: Sequence[Choice], slots: int) -> tuple[Info, list[Info]]:
        """Hold each cell's choice for some slots. Gives the network's totals, and each cell's."""
        for driver, choice in zip(self._controllers.drivers, choices, strict=True):
            driver.controller.direct(choice.on, choice.phases_rad)
            driver.controller.direct_station(choice.station)
        sums = np.zeros((1 + len(choices), len(_SUMMED) + 1))
        for _ in range(slots):
            seen = self.seen()
            report = self.step()
            whole = [*(getattr(report, key) for key in _SUMMED), report.bits * report.delay_s]
            sums[0] += whole
            sums[1:] += self._by_cell_sums(seen, report) if len(seen) > 1 else whole
            if self.done:
                self._final = self._final or [self._after(one, report) for one in seen]
                break
        total, *cells = (
            dict(zip(_SUMMED, row, strict=True)) | {"delay_s": ratio(bit_seconds, row[0])}
            for *row, bit_seconds in sums.tolist()
        )
        return total, cells

    def _by_cell_sums(self, seen: list[Observation], report: SlotReport) -> Array:
        def summed(by_user: Array) -> Array:
            return np.bincount(report.user_cell, by_user, len(seen))

        sent_bits = report.rates_bps * self.scenario.time.slot_s
        columns: dict[str, Any] = {
            "bits": report.cell_bits,
            "energy_j": report.cell_energy_j,
            "users": report.cell_users,
            "users_in_outage": summed(report.outage),
            "toggles": [np.sum(one.ris_on != self._switched(one).ris_on) for one in seen],
            "offered_bits": summed(report.user_offered_bits),
            "dropped_bits": summed(report.user_dropped_bits),
        }
        bit_seconds = summed(sent_bits * report.user_delay_s)
        return np.column_stack([*(columns[key] for key in _SUMMED), bit_seconds])

    def _after(self, seen: Observation, report: SlotReport) -> Observation:
        """A cell's observation, with its surfaces and queues as the slot left them."""
        rows = [report.user_ids.index(user) for user in seen.user_ids]
        queued = np.where(np.isinf(seen.backlog_bits), np.inf, report.user_backlog_bits[rows])
        return replace(self._switched(seen), backlog_bits=queued)

    def _switched(self, seen: Observation) -> Observation:
        return replace(seen, ris_state=self._world.cells[seen.cell].surfaces.states)

    def _after_last_slot(self) -> None:
        with suppress(ControllerError, InputError):  # a channel file may have no more snapshots
            self._world.observe()  # first, as a failure in `observe` would mark the run as failed
            self._final = self.seen()
        super()._after_last_slot()
