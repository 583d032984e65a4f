"""From a name, a "file.py:Class" or an object to a controller."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from rissim.control.interface import Context, Controller, Observation
from rissim.errors import ControllerError, InputError, did_you_mean
from rissim.model import Decision, Problem
from rissim.scenario.plugins import build, load_object

# Given as import paths, so that listing or resolving names does not import numba.
BUILT_IN = {
    "adaptive": "rissim.control.built_in:Adaptive",
    "joint": "rissim.control.built_in:Joint",
    "all-on": "rissim.control.built_in:AllOn",
    "no-ris": "rissim.control.built_in:NoRis",
    "full-power": "rissim.control.full_power:FullPower",
    "random-phase": "rissim.control.built_in:RandomPhase",
    "exhaustive": "rissim.control.built_in:Exhaustive",
    "paper": "rissim.control.built_in:Paper",
    "composed": "rissim.control.composed:Composed",
}


def solve(
    problem: Problem, controller: str | Controller = "joint", *, seed: int = 0, **options: Any
) -> Decision:
    """Decide one slot from a cold start.

    Args:
        problem: The slot, from `Problem.from_arrays` or from an observation.
        controller: A name, "file.py:Class", a class or an object.
        seed: For controllers that draw random numbers.
        **options: For the controller's constructor.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem, not {type(problem).__name__}")
    made = make_controller(controller, options)
    if not hasattr(made, "decide"):
        raise InputError("solve needs a controller with decide; this one has only decide_network")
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
    if controller.endswith(".py"):
        raise InputError(f"say which class in the file to use: '{controller}:ClassName'")
    if controller in BUILT_IN or ":" in controller:
        return load_object(BUILT_IN.get(controller, controller))
    known = registered()
    if controller not in known:
        raise InputError(f"unknown controller {controller!r}. {did_you_mean(controller, known)}")
    return load_object(known[controller])


def make_controller(controller: Any, options: Mapping[str, Any]) -> Controller:
    name = f"controller {controller_name(controller)!r}"
    found = find_controller(controller)
    made = build(found, options, name, main_method(found))
    if not callable(getattr(made, main_method(made), None)):
        raise InputError(f"{name} has no decide(observation) method, nor decide_network")
    return made


def main_method(controller: Any) -> str:
    return "decide_network" if hasattr(controller, "decide_network") else "decide"


def controller_name(controller: Any) -> str:
    if isinstance(controller, str):
        return controller
    return getattr(controller, "__name__", type(controller).__name__)
