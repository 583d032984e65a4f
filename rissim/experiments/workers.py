"""Execute one run of a study in a worker process, from the copies of its input files."""

import copy
import hashlib
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rissim.analysis.series import cut_warmup, default_warmup_s, windowed
from rissim.engine.setup import controller_for
from rissim.engine.simulation import simulate
from rissim.engine.world import World
from rissim.errors import ControllerError, InputError, ScenarioWarning
from rissim.experiments.process_pool import Process, ProcessLostError
from rissim.experiments.serialisation import unpack
from rissim.mobility.steady import has_steady_state, steady_loads
from rissim.results.batch_means import batch_count, file_wait_s
from rissim.results.folder import library_versions
from rissim.results.study import STEADY_LOADS, Entry
from rissim.results.summary import note_statistics
from rissim.scenario import Scenario, load_scenario
from rissim.scenario.files import map_paths
from rissim.scenario.importing import from_copies
from rissim.scenario.loading import validate
from rissim.scenario.plugins import close_quietly
from rissim.version import __version__

_LEAST_STEADY_SLOTS = 100  # steady runs share the run's length, but are no shorter than this

Stamp = tuple[int, int] | None


@dataclass(frozen=True)
class Copies:
    """Maps original paths to the copies in a bundle's folder."""

    names: dict[str, str]
    homes: dict[str, str]  # original code folders; empty if a worker may not see them
    modules: dict[str, str]
    live: dict[str, Stamp]  # files that are read in place, and must not change


@dataclass(frozen=True)
class Task:
    point: bytes | tuple[Scenario, Any]  # the scenario and the controller, pickled if possible
    seed: int
    copies: Copies
    warmup_s: float
    time_limit_s: float | None
    keep_tables: bool
    has_steady_year: bool = False  # if the run covers less than its load's period


def run_task(process: Process, task: Task, folder: Path) -> Entry:
    """Run a task from the copies in `folder`. A failure is returned as an "error" entry."""
    try:
        if not isinstance(task.point, bytes):
            return run(task, folder)
        if task.time_limit_s:
            process.call(_compile)
        return process.call(run, task, folder, limit_s=task.time_limit_s)
    except (ProcessLostError, RuntimeError) as error:
        return {"error": str(error)}


def run(task: Task, folder: Path) -> Entry:
    try:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory(prefix="rissim-") as scratch:
            warnings.simplefilter("ignore", ScenarioWarning)  # the sweep has already shown them
            # One BLAS thread suits small matrices, and gives the same digits wherever it runs.
            with threadpool_limits(1), _opened(task, folder) as (scenario, controller):
                out = Path(scratch) if task.keep_tables else None
                result = simulate(scenario, controller, task.seed, out=out)
            files = [path for path in Path(scratch).rglob("[!.]*") if path.is_file()]
            tables = {path.relative_to(scratch).as_posix(): path.read_bytes() for path in files}
        _check_unchanged(task.copies)
        result = cut_warmup(result, task.warmup_s)
        summary = result._summary()
        batches = batch_count(scenario, summary["duration_s"], wait_s=file_wait_s(summary))
        year = {}
        if task.has_steady_year and summary["load_period_fraction"] < 1:
            year = _add_steady_year(task, folder, scenario, summary)
        return (
            year
            | {
                "summary": summary,
                "reach": {"batches": batches, "surfaces": scenario.surface_count},
                "series": windowed(result).to_dict("list"),
                "notes": note_statistics(result.batches("notes"))["mean"].to_dict(),
                "versions": library_versions(),
            }
            | ({"tables": tables} if tables else {})
        )
    except (InputError, ControllerError) as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _add_steady_year(
    task: Task, folder: Path, scenario: Scenario, summary: dict[str, Any]
) -> Entry:
    """Replace the summary's kWh a year by a weighted mean of runs at steady loads."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ScenarioWarning)
        if not has_steady_state(scenario):
            return {}
        loads = steady_loads(scenario)
        least_slots = min(scenario.slot_count, _LEAST_STEADY_SLOTS)
        duration_s = max(scenario.slot_count // len(loads), least_slots) * scenario.time.slot_s
        kwh = 0.0
        for share, overrides in loads:
            with _opened(task, folder) as (whole, controller):  # a new controller for each run
                steady = load_scenario(whole, overrides | {"time.duration_s": duration_s})
                result = simulate(steady, controller, task.seed)
            kwh += share * cut_warmup(result, default_warmup_s(steady))._summary()["kwh_per_year"]
    summary["kwh_per_year"] = kwh
    return {STEADY_LOADS: len(loads)}


def dry_run(task: Task, folder: Path, with_world: bool) -> list[tuple[str, bool]]:
    """Build the controller and read the inputs. Returns (text, is a ScenarioWarning) pairs."""
    with warnings.catch_warnings(record=True) as caught, _opened(task, folder) as point:
        warnings.simplefilter("always", ScenarioWarning)
        try:
            if (made := controller_for(*point)) is not point[1]:
                close_quietly(made, "the controller")
            if with_world:
                with closing(World(point[0])) as world:
                    world.reset()
        except (InputError, ControllerError) as error:
            words = str(error)
            for original, name in task.copies.names.items():
                words = words.replace(str(folder / name), original)
            raise InputError(words) from error
    return [(str(one.message), one.category is ScenarioWarning) for one in caught]


def stamp(path: str | Path) -> Stamp:
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


@cache
def build() -> str:
    """The version, and a digest of the source, as a clone's version does not change with edits."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    source = b"".join(path.read_bytes() for path in files).replace(b"\r", b"")
    return f"{__version__} (source {hashlib.sha256(source).hexdigest()[:8]})"


@contextmanager
def _opened(task: Task, folder: Path) -> Iterator[tuple[Scenario, Any]]:
    copies = task.copies
    _check_unchanged(copies)
    if not isinstance(task.point, bytes):
        yield task.point[0], copy.deepcopy(task.point[1])
        return
    homes = {folder / name: Path(home) for home, name in copies.homes.items()}
    with from_copies(homes, {module: folder / name for module, name in copies.modules.items()}):
        scenario, controller = unpack(task.point)
        moved = {original: str(folder / name) for original, name in copies.names.items()}
        settings = map_paths(
            scenario._as_settings(), lambda _, path: moved.get(path, path), known=moved
        )
        yield validate(settings, ""), controller


def _check_unchanged(copies: Copies) -> None:
    for path, then in copies.live.items():
        if stamp(path) != then:
            raise InputError(f"{path}: has changed since the study began")


@cache
def _compile() -> None:
    """Compile the kernels first, so that compilation does not count against the time limit."""
    short = {"time.duration_s": 0.05, "ris.phase_bits": 1, "users.min_rate_bps": 2e7}
    simulate(load_scenario("default", short))
