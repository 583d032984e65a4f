"""A copy of a study's code and input files, taken at its start and used by every run."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib

from rissim.control.registry import BUILT_IN, controller_name
from rissim.errors import InputError, ScenarioWarning
from rissim.experiments.grid_points import GridPoint
from rissim.experiments.process_pool import Process, ProcessLostError
from rissim.experiments.resuming import Settings, settings_of
from rissim.experiments.serialisation import Payload, pack
from rissim.experiments.workers import Copies, Task, dry_run, stamp
from rissim.results.bundle import MOST_BYTES_KEPT, Bundle
from rissim.results.study import StudyPlan, point_name
from rissim.scenario import Scenario
from rissim.scenario.files import referenced_files, referenced_modules
from rissim.traffic.qos import per_slot_rate_warning


class Snapshot:
    """The copied inputs. For `remote` workers, every file is included, however large."""

    def __init__(self, points: list[GridPoint], remote: bool) -> None:
        self._points = points
        self._remote = remote
        self.bundle = Bundle(math.inf if remote else MOST_BYTES_KEPT)
        self._payloads = [pack(tuple(point)) for point in points]
        if any(payload.content is None for payload in self._payloads):
            trouble = "a controller or one of its options cannot be pickled"
            if remote:
                raise InputError(f"{trouble}, so it cannot go to a cluster. Pass its class.")
            warnings.warn(
                f"{trouble}, so it runs in this process, with no time limit.", stacklevel=2
            )
        self.settings = [self._take(*pair) for pair in zip(points, self._payloads, strict=True)]
        self._copies = [self._copies_for(point.scenario) for point in points]

    def task(self, point: int, seed: int, *settings: Any) -> Task:
        return Task(self.packed(point) or self._points[point], seed, self._copies[point], *settings)

    def packed(self, point: int) -> bytes | None:
        """The point's scenario and controller, if they can be pickled."""
        return self._payloads[point].content

    def kept_files(self, plan: StudyPlan) -> dict[str, bytes]:
        """The files to store in the study's folder: each point's scenario, and the inputs."""
        files = {
            name: one for name, one in self.bundle.files.items() if len(one) <= MOST_BYTES_KEPT
        }
        kept = Bundle(
            names={path: name for path, name in self.bundle.names.items() if name in files}
        )
        for labels, (scenario, _) in zip(plan.points(), self._points, strict=True):
            files[f"points/{point_name(labels)}.toml"] = kept.toml(scenario, "../").encode()
        return files | {"scenario.toml": kept.toml(self._points[0].scenario).encode()}

    def dry_run(self, folder: Path, time_limit_s: float | None) -> None:
        """Dry run: build each controller and read each input once, to report problems early."""
        troubles = (per_slot_rate_warning(one, _expected_users(one)) for one, _ in self._points)
        said = [(words, True) for words in filter(None, troubles)][:1]
        for point, with_world in self._distinct():
            arguments = self.task(point, 0, 0.0, None, False), folder, with_world
            if self._payloads[point].content is None or not self._has_users_code(point):
                said += dry_run(*arguments)
                continue
            try:
                with Process.get() as process:
                    said += process.call(
                        dry_run, *arguments, limit_s=time_limit_s and time_limit_s + 60
                    )
            except ProcessLostError:
                pass  # its runs will fail, and say why
        for words, is_ours in dict.fromkeys(said):
            warnings.warn(words, ScenarioWarning if is_ours else UserWarning, stacklevel=2)

    def _distinct(self) -> Iterator[tuple[int, bool]]:
        worlds = set()
        controllers = set()
        for point, settings in enumerate(self.settings):
            parts = {key: "controller" in key for key in settings}
            world = repr([value for key, value in settings.items() if not parts[key]])
            controller = repr([value for key, value in settings.items() if parts[key]])
            if world not in worlds or controller not in controllers:
                yield point, world not in worlds
            worlds.add(world)
            controllers.add(controller)

    def _has_users_code(self, point: int) -> bool:
        scenario = self._points[point].scenario
        named = (path.suffix == ".py" for path in referenced_files(scenario).values())
        ours = scenario.controller.name in BUILT_IN and not referenced_modules(scenario)
        return not ours or any(named) or bool(self._payloads[point].code)

    def _take(self, point: GridPoint, payload: Payload) -> Settings:
        scenario, controller = point
        self.bundle.add(scenario)
        settings = settings_of(scenario, self.bundle)
        if controller is not None:
            settings["the controller object"] = _state(controller)
        modules = sorted(referenced_modules(scenario) | payload.modules)
        if code := list(filter(None, [*map(self.bundle.add_module, modules), payload.code])):
            settings["the code of the controller or channel source"] = code
        return settings

    def _copies_for(self, scenario: Scenario) -> Copies:
        """The copies that a run uses. Without `inputs.files`, code keeps its original `__file__`,
        so that it can find the data beside it.
        """
        bundle = self.bundle
        moves_whole = self._remote or bool(scenario.inputs.files)
        names = {}
        live = {}
        for key, path in referenced_files(scenario).items():
            if path in bundle.names and (moves_whole or "options.command" not in key):
                names[str(path)] = bundle.names[path]
            else:
                live[str(path)] = stamp(path)
        homes = {} if moves_whole else {str(home): name for home, name in bundle.homes.items()}
        return Copies(names, homes, bundle.modules, live)


def _expected_users(scenario: Scenario) -> int:
    """In one cell, on average."""
    peak_hz = scenario.users.arrival_rate_hz * max(scenario.load.profile, default=1.0)
    crowd = 0 if scenario.mobility.model == "trace" else scenario.expected_crowd(peak_hz)
    return round(crowd / scenario.cell_count)


def _state(controller: Any) -> str:
    try:
        return str(joblib.hash(controller))
    except Exception:  # it holds a lambda or the like, which has no stable form
        return controller_name(controller)
