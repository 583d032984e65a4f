"""The slot loop, to run to its end or to step from outside."""

import time
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn, Self

import simpy

from rissim.control.registry import controller_name
from rissim.control.seam import Context, Observation
from rissim.engine.meter import Meter
from rissim.engine.setup import controller_for, resolve
from rissim.engine.world_handle import WorldHandle
from rissim.errors import ControllerError, InputError
from rissim.model import Decision
from rissim.results.folder import RUN_MANIFEST, PathLike, check_free
from rissim.results.recorder import Recorder
from rissim.results.result import Result
from rissim.results.schema import SlotReport
from rissim.scenario import ScenarioLike
from rissim.world.clock import TICKS_PER_S, ticks


def simulate(
    scenario: ScenarioLike = "default",
    controller: Any = None,
    seed: int | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Result:
    """Run a scenario. `controller` is a name, "file.py:Class", a class or an object.

    Controller and seed default to the scenario's. With `out`, a run folder is written as it goes.
    """
    return Simulation(scenario, controller, seed, out=out, overwrite=overwrite).run()


class Simulation(WorldHandle):
    """A run that you advance: `observe` and `step`, or `process` in your own SimPy environment.

    It takes `simulate`'s arguments, and closes itself after the last slot.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        controller: Any = None,
        seed: int | None = None,
        *,
        out: PathLike | None = None,
        overwrite: bool = False,
    ) -> None:
        scenario, folder = resolve(scenario, controller, seed), None if out is None else Path(out)
        if folder:
            check_free(folder, RUN_MANIFEST, overwrite)
        super().__init__(scenario)
        self._meter = Meter(scenario, self._cell)
        self._slot, self._slot_count, self._closed = 0, scenario.slot_count, False
        self._observation: Observation | None = None
        self._decision: Decision | None = None
        self._controller_is_behind = False
        self._outer_clock_s: Callable[[], float] | None = None
        self._name = controller_name(controller or scenario.controller.name)
        self._controller = controller_for(scenario, controller)
        try:
            self._reset_controller()
            self._recorder = Recorder(scenario, self._name, folder, overwrite)
        except BaseException:
            self._close_controller()
            raise

    @property
    def done(self) -> bool:
        return self._closed

    @property
    def time_s(self) -> float:
        """When the next slot to be stepped starts."""
        return self._tick() / TICKS_PER_S

    def observe(self) -> Observation:
        """The next slot as a controller sees it. It is fixed until `step`."""
        if self._observation is None:
            if self._closed:
                raise InputError("the simulation has ended")
            cell, surfaces, tick = self._cell, self._surfaces, self._tick()
            self._advance(tick)
            surfaces.begin_slot()
            time_s = tick / TICKS_PER_S
            changed = cell.begin_slot(self._slot, time_s, surfaces.ready, surfaces.failed)
            self._observation = Observation(
                cell.estimate,
                changed,
                self._slot,
                time_s,
                cell.block,
                cell.user_ids,
                cell.positions_m,
                cell.backlog_bits,
                surfaces.states,
            )
        return self._observation

    def step(self, decision: Decision | None = None) -> SlotReport:
        """Play one slot, with your decision or else the controller's.

        A bad decision of yours raises `InputError` and changes nothing, so you may try again.
        """
        seen, decide_s = self.observe(), 0.0
        if decision is None:
            started_s = time.perf_counter()
            decision = self._ask(seen)
            decide_s = time.perf_counter() - started_s
            try:
                reading = self._meter.read(decision, self._surfaces.failed)
            except InputError as error:
                self._fail(str(error), None)
        else:
            reading = self._meter.read(decision, self._surfaces.failed)
            if not self._controller_is_behind:
                self._controller_is_behind = True
                self._recorder.credit("stepped from outside")
        toggled = self._surfaces.switch(reading.on)
        report = self._meter.bill(
            seen,
            reading,
            toggled,
            solver_failures=0 if decision is self._decision else decision.solver_failures,
            decide_s=decide_s,
            ris_state=self._surfaces.states,
            events=tuple(self._events),
        )
        self._events.clear()
        self._decision = decision
        self._slot, self._observation = self._slot + 1, None
        self._recorder.add(report)
        if self._slot == self._slot_count:
            self._stop("")
        return report

    def run(self) -> Result:
        """Play the remaining slots with the controller."""
        with self:
            while not self._closed:
                self.step()
        return self.result()

    def process(
        self, env: simpy.Environment, on_slot: Callable[[SlotReport], object] | None = None
    ) -> Generator[simpy.Event, None, Result]:
        """For `env.process`, with `env.now` in seconds. The process's value is the result."""
        origin_s = env.now - self.time_s
        self._outer_clock_s = lambda: env.now - origin_s
        with self:
            while not self._closed:
                # Half a tick late, to come after the caller's own events of this instant.
                due_s = origin_s + self.time_s + 0.5 / TICKS_PER_S
                yield env.timeout(max(due_s - env.now, 0.0))
                report = self.step()
                if on_slot:
                    on_slot(report)
        return self.result()

    def result(self, lazy: bool = False) -> Result:
        """The slots so far. `lazy` is as for `load_result`."""
        return self._recorder.result(lazy)

    def close(self, complete: bool = False) -> None:
        """End the run before its last slot. It is marked incomplete, unless you say it is not."""
        self._stop("" if complete else "it was closed early")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if error is None:
            self.close()
            return
        with suppress(OSError):  # a full disk must not hide the first error
            self._stop("it was interrupted" if kind is KeyboardInterrupt else repr(error))

    def _tick(self) -> int:
        return ticks(self._slot * self.scenario.time.slot_s)

    def _catch_up(self) -> None:
        if self._observation is None and not self._closed:
            now = ticks(self._outer_clock_s()) if self._outer_clock_s else self._tick()
            self._advance(min(now, self._tick()))

    def _reset_controller(self) -> None:
        try:
            if hasattr(self._controller, "reset"):
                self._controller.reset(Context(self.scenario, self.scenario.seed))
        except (InputError, ControllerError):
            raise
        except Exception as error:
            raise ControllerError(f"controller {self._name!r}, reset: {error!r}") from error

    def _ask(self, seen: Observation) -> Decision:
        if self._controller_is_behind:
            seen, self._controller_is_behind = replace(seen, changed=True), False
        try:
            return self._controller.decide(seen)
        except (ControllerError, InputError) as error:
            self._fail(str(error), error)
        except (Exception, SystemExit) as error:
            self._fail(f"decide raised {type(error).__name__}: {error}", error)

    def _fail(self, fault: str, cause: BaseException | None) -> NoReturn:
        error = ControllerError(f"controller {self._name!r}, slot {self._slot}: {fault}")
        self._stop(str(error))
        error.result = self.result(lazy=True)
        raise error from cause

    def _stop(self, reason: str) -> None:
        if not self._closed:
            self._closed, self._observation = True, None
            try:
                self._recorder.finish(reason)
            finally:
                self._close_controller()

    def _close_controller(self) -> None:
        if hasattr(self._controller, "close"):
            self._controller.close()
