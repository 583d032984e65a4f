"""Asks for a slot's decisions: of a controller in each cell, or of one for the whole network."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from rissim.control.interface import Context, Observation
from rissim.control.registry import controller_name
from rissim.engine.driver import Driver, copied
from rissim.engine.setup import controller_for
from rissim.engine.threads import CellThreads
from rissim.engine.world import World
from rissim.errors import InputError
from rissim.model import Decision
from rissim.scenario import Scenario


class Answer(NamedTuple):
    given: Decision
    applied: Decision  # what the hardware makes of it
    decide_s: float


class Controllers:
    """The controllers of one run. `parts` closes them.

    Attributes:
        drivers: One for each cell; or a single one, if it has `decide_network`.
    """

    def __init__(
        self, scenario: Scenario, controller: Any, world: World, threads: int, parts: ExitStack
    ) -> None:
        self._world = world
        self._threads = CellThreads(threads)
        self._last_slots = [-1] * len(world.cells)
        name = controller_name(controller or scenario.controller.name)
        first = controller_for(scenario, controller)
        has_several = len(world.cells) > 1
        self._is_central = hasattr(first, "decide_network") and (
            has_several or not hasattr(first, "decide")
        )
        contexts = tuple(
            Context(cell.scenario, cell.scenario.seed, number)
            for number, cell in enumerate(world.cells)
        )
        self.drivers = [Driver(first, name, has_several)]
        parts.callback(self.drivers[0].close)
        if self._is_central:
            world.keep_network_state()
            map_cells = partial(self._threads.map, "decide")
            contexts = (Context(scenario, scenario.seed, 0, contexts, map_cells),)
        for _ in contexts[1:]:
            made = controller_for(scenario, controller)
            made = copied(made, name) if made is controller else made
            self.drivers.append(Driver(made, name, has_several))
            parts.callback(self.drivers[-1].close)
        parts.callback(self._threads.close)  # before the controllers that its threads call
        for driver, context in zip(self.drivers, contexts, strict=True):
            driver.reset(context)

    def ask(self, cells: Sequence[int]) -> dict[int, Answer]:
        """Raises `ControllerError`, which names the slot and the cell."""
        if self._is_central:
            return self._ask_central(cells) if cells else {}
        return dict(zip(cells, self._threads.map("decide", self._ask_cell, cells), strict=True))

    def _ask_cell(self, cell: int) -> Answer:
        driver = self.drivers[cell]
        seen, train_s = self._show(driver, cell)
        decision, decide_s = driver.call("decide", seen.slot, cell, seen)
        return self._answer(driver, cell, decision, train_s + decide_s)

    def _ask_central(self, cells: Sequence[int]) -> dict[int, Answer]:
        (driver,) = self.drivers
        slot = self._world.slot
        show = partial(self._show, driver)
        # A user's own controller may share state among its cells, so it is never run on threads.
        is_safe = getattr(driver.controller, "_trains_cells_apart", False)
        shown = self._threads.map("train", show, cells) if is_safe else list(map(show, cells))
        observations = {cell: seen for cell, (seen, _) in zip(cells, shown, strict=True)}
        state = self._world.network_state()
        decisions, decide_s = driver.call("decide_network", slot, None, dict(observations), state)
        if not isinstance(decisions, Mapping):
            words = f"must return a dict of decisions by cell, not {type(decisions).__name__}"
            raise driver.fault(slot, None, f"decide_network {words}")
        for cell in decisions.keys() - set(range(len(self._world.cells))):
            raise driver.fault(slot, None, f"decide_network: there is no cell {cell!r:.60}")
        for cell in observations.keys() - decisions.keys():
            words = "gave it no decision. For silence, give Decision.idle(observation.problem)"
            raise driver.fault(slot, cell, f"decide_network {words}")
        for cell in (cell for cell in cells if not isinstance(decisions[cell], Decision)):
            words = f"must give it a rissim.Decision, not {type(decisions[cell]).__name__}"
            raise driver.fault(slot, cell, f"decide_network {words}")
        return {
            cell: self._answer(driver, cell, decisions[cell], train_s + decide_s / len(cells))
            for cell, (_, train_s) in zip(cells, shown, strict=True)
        }

    def _show(self, driver: Driver, cell: int) -> tuple[Observation, float]:
        """A cell's observation, after any training; and the seconds that this took."""
        csi = self._world.cells[cell].csi
        slot = self._world.slot
        is_next = (
            slot == self._last_slots[cell] + 1
        )  # it may have been off, or stepped from outside
        self._last_slots[cell] = slot
        train_s = 0.0

        def caught_up(seen: Observation) -> Observation:
            return seen if is_next else replace(seen, changed=True)

        def train(seen: Observation, sound: Any) -> None:
            nonlocal train_s
            train_s = driver.call("train", slot, cell, caught_up(seen), sound)[1]

        try:
            seen = csi.train(train) if driver.trains else csi.view()
        except InputError as error:
            raise driver.fault(slot, cell, str(error)) from None
        return caught_up(seen), train_s

    def _answer(self, driver: Driver, cell: int, decision: Any, decide_s: float) -> Answer:
        try:
            return Answer(decision, self._world.cells[cell].applied(decision), decide_s)
        except InputError as error:
            raise driver.fault(self._world.slot, cell, str(error)) from None
