"""The slot loop, to run to its end or to step from outside."""

from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn, Self

import simpy

from rissim.control.interface import Observation
from rissim.engine.deciding import Controllers
from rissim.engine.meter import Meter, mean_notes
from rissim.engine.setup import check_runnable, resolve, warn_of_standby_power
from rissim.engine.threads import MOST_THREADS
from rissim.engine.world import World
from rissim.errors import ControllerError, InputError, whole_number
from rissim.model import Decision
from rissim.model.clock import TICKS_PER_S
from rissim.model.user import XY
from rissim.progress import Progress, follower
from rissim.results.folder import RUN_MANIFEST, PathLike, check_free
from rissim.results.recorder import Recorder
from rissim.results.result import Result
from rissim.results.schema import SlotReport
from rissim.scenario import ScenarioLike
from rissim.scenario.unused_keys import warn_of_unused_keys


def simulate(
    scenario: ScenarioLike = "default",
    controller: Any = None,
    seed: int | None = None,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | bool | None = None,
    threads: int = 1,
) -> Result:
    """Run a scenario to its end.

    Args:
        scenario: A built-in's name, a TOML file, a run folder to repeat, or a `Scenario`.
        controller: A name, "file.py:Class", a class or an object. Default: the scenario's.
            Options may follow a name, as in "adaptive(margin=0.01)".
        seed: Fixes users, channels and traffic. Default: the scenario's.
        out: A folder to write the run to as it goes. Default: keep it in memory.
        overwrite: Replace a run that is already in `out`.
        overrides: Settings to change, as for `load_scenario`: {"time.duration_s": 5}.
        progress: True for a bar; or a function, called as `progress(done, total)` with slots.
        threads: The most cells of a network to solve at once. The numbers do not depend on it,
            unless the copies of your own controller share something.

    Raises:
        InputError: A setting, file or argument cannot be used.
        ControllerError: The controller or channel source failed. Its `result` has the slots done.
    """
    following = follower(progress, "Slots")
    made = Simulation(
        scenario,
        controller,
        seed,
        out=out,
        overwrite=overwrite,
        overrides=overrides,
        threads=threads,
    )
    with made, following as tell:
        tell(0, total := made.scenario.slot_count)
        while not made.done:
            tell(made.step().slot + 1, total)
    return made.result()


class _CopyError(InputError, TypeError):
    """Also what `copy` and `pickle` usually raise."""


class Simulation:
    """A run that you advance: `observe` and `step`, or `process` in your own SimPy environment.

    `scenario`, `controller`, `seed`, `out`, `overwrite`, `overrides` and `threads` are as for
    `simulate`. It closes itself after the last slot. A change that you make to its world is seen
    from the next slot that has not been observed yet.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        controller: Any = None,
        seed: int | None = None,
        *,
        out: PathLike | None = None,
        overwrite: bool = False,
        overrides: Mapping[str, Any] | None = None,
        threads: int = 1,
    ) -> None:
        whole_number("threads", threads, 1, MOST_THREADS)
        self.scenario = scenario = resolve(scenario, controller, seed, overrides)
        check_runnable(scenario)
        warn_of_unused_keys([scenario], overrides or ())
        warn_of_standby_power([scenario])
        folder = None if out is None else Path(out)
        if folder:
            check_free(folder, RUN_MANIFEST, overwrite)
        with ExitStack() as parts:
            self._world = world = World(scenario)
            parts.callback(world.close)
            world.reset()
            self._controllers = Controllers(scenario, controller, world, threads, parts)
            first = self._controllers.drivers[0]
            self._recorder = Recorder(scenario, first.name, folder, overwrite)
            self._parts = parts.pop_all()
        self._meter = Meter(world.layout)
        self._closed = False
        self._last_decisions: dict[int, Decision] = {}
        self._shows_statistics = controller is not None and first.trains

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._closed

    @property
    def time_s(self) -> float:
        """When the next slot to be stepped starts."""
        return self._world.time_s

    def observe(self, cell: int | None = None) -> Observation:
        """The next slot as a controller sees it. It is fixed until `step`.

        A network needs the `cell`.

        Under pilots it has the engine's own sounding, which is paid for if you then `step` with a
        decision. If you named a controller that has `train`, it has the statistics alone.
        """
        self._begin_slot()
        csi = self._world.cells[self._cell_number(cell)].csi
        return csi.before_pilots() if self._shows_statistics else csi.view()

    def _cell_number(self, cell: Any) -> int:
        count = len(self._world.cells)
        if cell is None and count > 1:
            raise InputError(
                f"this network has {count} cells: use observe(cell), and step({{cell: decision}})"
            )
        if cell is not None and (isinstance(cell, bool) or cell not in range(count)):
            raise InputError(f"there is no cell {cell!r:.60}; the {count} are numbered from 0")
        return int(cell or 0)

    def _begin_slot(self) -> None:
        if self._closed:
            raise InputError("the simulation has ended")
        try:
            self._world.observe()
        except ControllerError as error:
            self._abort(error)
            raise

    def step(self, decision: Decision | Mapping[int, Decision] | None = None) -> SlotReport:
        """Play one slot, with your `decision` or else the controller's.

        In a network, give a dict by cell; the other cells' controllers decide for them, and a cell
        that is off ignores yours. A bad decision of yours raises `InputError` and changes nothing,
        so you may try again.
        """
        self._begin_slot()
        world = self._world
        decide_s = 0.0
        failures = 0
        given = {} if decision is None else self._by_cell(decision)
        running = world.running()
        applied = {}
        for cell in (cell for cell in running if cell in given):
            self.observe(cell)
            applied[cell] = world.cells[cell].applied(given[cell])
        if given:
            self._recorder.credit("stepped from outside")
        try:
            answers = self._controllers.ask([cell for cell in running if cell not in given])
        except ControllerError as error:
            self._abort(error)
            raise
        for cell, answer in answers.items():
            given[cell], applied[cell], cell_s = answer
            decide_s += cell_s
        for cell in running:
            if given[cell] is not self._last_decisions.get(cell):  # or it was not solved again
                failures += applied[cell].solver_failures
                self._last_decisions[cell] = given[cell]
        kept = world.joined(applied) if self.scenario.log.decisions else None
        report = self._meter.bill(
            world.carry_out(applied),
            solver_failures=failures,
            decide_s=decide_s,
            notes=mean_notes(applied.values()),
        )
        self._recorder.add(report, kept)
        if world.has_ended:
            self._after_last_slot()
        return report

    def _by_cell(self, decision: Any) -> dict[int, Any]:
        pairs = decision.items() if isinstance(decision, Mapping) else [(None, decision)]
        return {self._cell_number(cell): one for cell, one in pairs}

    def _after_last_slot(self) -> None:
        self._stop("")

    def run(self) -> Result:
        """Play the remaining slots with the controller."""
        with self:
            while not self._closed:
                self.step()
        return self.result()

    def process(
        self, env: simpy.Environment, on_slot: Callable[[SlotReport], object] | None = None
    ) -> Generator[simpy.Event, None, Result]:
        """The run as a SimPy process, for `env.process`. Its value is the result.

        Args:
            env: Your environment, with `env.now` in seconds.
            on_slot: Called with each slot's report.
        """
        origin_s = env.now - self.time_s
        self._world.outer_clock_s = lambda: env.now - origin_s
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
        """End the run before its last slot. It is marked incomplete, unless `complete` is true."""
        self._stop("" if complete else "it was closed early")

    @property
    def user_ids(self) -> tuple[str, ...]:
        """Who is present now."""
        return tuple(self._world.present())

    def add_user(self, user: str | int, position_m: XY, speed_mps: float = 0.0) -> None:
        """Add `user` at `position_m`, (x, y), where it stays. `speed_mps` only sets its Doppler."""
        self._world.add_user(user, position_m, speed_mps)

    def move_user(self, user: str | int, position_m: XY, speed_mps: float = 0.0) -> None:
        """Put `user` at `position_m`, with `speed_mps`. From now on it moves only when told to."""
        self._world.move_user(user, position_m, speed_mps)

    def remove_user(self, user: str | int) -> None:
        """The `user` leaves, and what is in its queue is dropped."""
        self._world.remove_user(user)

    def offer_traffic(self, user: str | int, bits: float) -> None:
        """Add `bits` to the queue of `user`, beside those that `traffic.rate_bps` generates."""
        self._world.offer_traffic(user, bits)

    def fail_surface(self, ris: int) -> None:
        """Surface number `ris` goes off without a toggle, and stays off whatever is asked."""
        self._world.set_broken(ris, True)

    def repair_surface(self, ris: int) -> None:
        """Surface number `ris` can be switched on again."""
        self._world.set_broken(ris, False)

    def __reduce__(self) -> NoReturn:
        raise _CopyError(
            "a Simulation cannot be copied or pickled, as SimPy's processes cannot. Make another "
            "from its scenario, which has the seed: the same steps give the same run."
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        if error is None:
            self.close()
            return
        with suppress(OSError):  # a full disk must not hide the first error
            self._stop("it was interrupted" if kind is KeyboardInterrupt else repr(error))

    def _abort(self, error: ControllerError) -> ControllerError:
        self._stop(str(error))
        error.result = self.result(lazy=True)
        return error

    def _stop(self, reason: str) -> None:
        if not self._closed:
            self._closed = True
            with self._parts:
                self._recorder.finish(reason, self._world.unfinished_files())
