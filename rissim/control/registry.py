"""From a name, a "file.py:Class" or an object to a controller."""

import hashlib
import importlib
import inspect
import sys
import types
from collections.abc import Mapping
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from rissim.control.seam import Context, Controller, Observation
from rissim.errors import ControllerError, InputError, did_you_mean
from rissim.model import Decision, Problem

# By reference, so that listing or resolving names does not load the compiler.
BUILT_IN = {
    "adaptive": "rissim.control.adaptive:Adaptive",
    "joint": "rissim.control.per_slot:Joint",
    "all-on": "rissim.control.per_slot:AllOn",
    "no-ris": "rissim.control.per_slot:NoRis",
    "random-phase": "rissim.control.per_slot:RandomPhase",
    "exhaustive": "rissim.control.per_slot:Exhaustive",
    "paper": "rissim.control.per_slot:Paper",
    "composed": "rissim.control.parts:Composed",
}


def solve(
    problem: Problem, controller: str | Controller = "joint", *, seed: int = 0, **options: Any
) -> Decision:
    """One slot from a cold start, with any controller. `options` go to its constructor."""
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem, not {type(problem).__name__}")
    made = make_controller(controller, options)
    try:
        if hasattr(made, "reset"):
            made.reset(Context(seed=seed))
        decision = made.decide(Observation.alone(problem))
    finally:
        if hasattr(made, "close"):
            made.close()
    if not isinstance(decision, Decision):
        raise ControllerError(f"decide returned {type(decision).__name__}, not a Decision")
    return decision


def registered() -> dict[str, str]:
    """Every controller's name and "module:Class", those of installed plug-ins included."""
    plugged = {entry.name: entry.value for entry in entry_points(group="rissim.controllers")}
    return BUILT_IN | {name: plugged[name] for name in sorted(plugged) if name not in BUILT_IN}


def find_controller(controller: Any) -> Any:
    """The class, factory or ready object that `controller` names or is."""
    if not isinstance(controller, str):
        return controller
    if controller in BUILT_IN or ":" in controller:
        return load_object(BUILT_IN.get(controller, controller))
    if controller.endswith(".py"):
        raise InputError(f"say which class in the file to use: '{controller}:ClassName'")
    known = registered()
    if controller not in known:
        raise InputError(f"unknown controller {controller!r}. {did_you_mean(controller, known)}")
    return load_object(known[controller])


def make_controller(controller: Any, options: Mapping[str, Any]) -> Controller:
    found, name = find_controller(controller), controller_name(controller)
    for key in options:
        if not takes_option(found, key):
            hint = did_you_mean(key, _parameters(found))
            raise InputError(f"controller {name!r} has no option {key!r}. {hint}")
    if _is_factory(found):
        try:
            found = found(**options)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"controller {name!r} could not be made: {error!r}") from error
    if not callable(getattr(found, "decide", None)):
        raise InputError(f"controller {name!r} has no decide(observation) method")
    return found


def takes_option(found: Any, key: str) -> bool:
    parameters = _parameters(found)
    return key in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def controller_name(controller: Any) -> str:
    if isinstance(controller, str):
        return controller
    return getattr(controller, "__name__", type(controller).__name__)


def load_object(reference: str) -> Any:
    """What "path/to/file.py:name" or "package.module:name" points at."""
    place, _, name = reference.rpartition(":")
    try:
        module = _load_file(Path(place)) if place.endswith(".py") else _import(place)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot load {reference!r}: {_where(error, place)}") from error
    if not hasattr(module, name):
        public = [entry for entry in vars(module) if not entry.startswith("_")]
        raise InputError(f"{place} has no {name!r}. {did_you_mean(name, public)}")
    return getattr(module, name)


_import = cache(importlib.import_module)


def _load_file(path: Path) -> types.ModuleType:
    """Run the file afresh, so that edits count and no state passes from run to run."""
    if not path.is_file():
        raise InputError(f"controller file {path} does not exist")
    path = path.resolve()
    module = types.ModuleType(f"rissim_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look their module up
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # as for a script, its neighbours can be imported
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _where(error: Exception, place: str) -> str:
    trace, line = error.__traceback__, ""
    while trace:
        if Path(trace.tb_frame.f_code.co_filename).name == Path(place).name:
            line = f"line {trace.tb_lineno}: "
        trace = trace.tb_next
    return f"{line}{type(error).__name__}: {error}"


def _is_factory(found: Any) -> bool:
    return isinstance(found, type) or (callable(found) and not hasattr(found, "decide"))


def _parameters(found: Any) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(found).parameters if _is_factory(found) else {}
