"""Energy efficiency over time in a downlink with distributed reconfigurable surfaces."""

import importlib
from typing import TYPE_CHECKING, Any

from rissim.version import __version__

if TYPE_CHECKING:
    from rissim import analysis
    from rissim.control.cells.network_state import NetworkState
    from rissim.control.composed import Composed
    from rissim.control.interface import Context, Controller, Observation
    from rissim.control.registry import solve
    from rissim.control.training.sounding import Sounder
    from rissim.engine.coverage import coverage
    from rissim.engine.simulation import Simulation, simulate
    from rissim.errors import ControllerError, InputError, ScenarioWarning
    from rissim.experiments.check import check_controller
    from rissim.experiments.grid import compare, sweep
    from rissim.model import Channels, Decision, Outcome, Problem, Relay, evaluate
    from rissim.model.estimation import lmmse
    from rissim.planning.break_even import BreakEven, break_even
    from rissim.planning.placement import place
    from rissim.planning.service.ranking import Ranking, rank
    from rissim.results.result import Result, load_result
    from rissim.results.schema import SlotReport
    from rissim.results.study import Study, load_study
    from rissim.scenario import Scenario, load_scenario

# Each name loads its module on first use, which keeps `import rissim` and `--help` quick.
_HOMES = {
    "control.composed": ["Composed"],
    "control.registry": ["solve"],
    "control.training.sounding": ["Sounder"],
    "model.estimation": ["lmmse"],
    "control.cells.network_state": ["NetworkState"],
    "engine.coverage": ["coverage"],
    "control.interface": ["Context", "Controller", "Observation"],
    "engine.simulation": ["Simulation", "simulate"],
    "results.schema": ["SlotReport"],
    "errors": ["ControllerError", "InputError", "ScenarioWarning"],
    "experiments.check": ["check_controller"],
    "experiments.grid": ["compare", "sweep"],
    "model": ["Channels", "Decision", "Outcome", "Problem", "Relay", "evaluate"],
    "planning.break_even": ["BreakEven", "break_even"],
    "planning.placement": ["place"],
    "planning.service.ranking": ["Ranking", "rank"],
    "results.result": ["Result", "load_result"],
    "results.study": ["Study", "load_study"],
    "scenario": ["Scenario", "load_scenario"],
}

__all__ = [
    "BreakEven",
    "Channels",
    "Composed",
    "Context",
    "Controller",
    "ControllerError",
    "Decision",
    "InputError",
    "NetworkState",
    "Observation",
    "Outcome",
    "Problem",
    "Ranking",
    "Relay",
    "Result",
    "Scenario",
    "ScenarioWarning",
    "Simulation",
    "SlotReport",
    "Sounder",
    "Study",
    "__version__",
    "analysis",
    "break_even",
    "check_controller",
    "compare",
    "coverage",
    "evaluate",
    "lmmse",
    "load_result",
    "load_scenario",
    "load_study",
    "place",
    "rank",
    "simulate",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return importlib.import_module("rissim.analysis")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"rissim.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'rissim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
