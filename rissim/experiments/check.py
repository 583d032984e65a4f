"""Tries a controller on the cases that controllers most often get wrong."""

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any

from rissim.channel.layout import Layout
from rissim.control.cells.network_state import NetworkState
from rissim.engine.driver import has_train
from rissim.engine.setup import OPTIONS, controller_for, resolve
from rissim.engine.simulation import Simulation
from rissim.errors import ControllerError, InputError, ScenarioWarning, user_frame
from rissim.model import Decision
from rissim.results.result import Result
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.sections import AWAKE, WAKING

Case = tuple[dict[str, Any], str]  # settings, and a hint for those who fail

SMALL_CELL = {"bs.antennas": 4, "ris.elements": 8}
_STILL = {"users.arrival_rate_hz": 0, "users.mean_stay_s": float("inf")}
_TWINS = (
    "Take random numbers from context.rng, which reset(context) receives, and let reset forget "
    "everything from an earlier run."
)
_CELLS = (
    "Each cell has its own instance, and its own number of users and surfaces, which may be 0. "
    "Keep no state in the class or the module."
)
_ONE_FOR_ALL = (
    "One instance decides for all cells. Each has its own number of users, antennas and surfaces: "
    "build its decision from its own observation.problem."
)
_SMALL_NETWORK = {
    "network.sites_m": [[-100, 0], [100, 0], [0, 120]],
    "ris.positions_m": [[-60, 30], [60, -30], [-60, -30]],
    "ris.cell": [0, 1, 0],
}


@dataclass(frozen=True)
class CheckReport:
    """`failures` maps each case that failed to its explanation. Print the report to read it."""

    cases: tuple[str, ...]
    failures: dict[str, str]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return "\n".join(
            f"FAILED  {case}: {self.failures[case]}" if case in self.failures else f"passed  {case}"
            for case in self.cases
        )


def check_controller(
    controller: Any, scenario: ScenarioLike | None = None, **options: Any
) -> CheckReport:
    """Test a controller for a few slots in each of several edge cases.

    They are: no users, one user, overload, changing users, sleep, and repeating a run. A controller
    with `train` meets each under pilots too. Given a network, it meets them in one cell alone, and
    then runs in all cells together. A controller with `decide_network` also meets the edge cases
    of a small network, whatever the scenario.

    Args:
        controller: A name, "file.py:Class", a class or an object.
        scenario: Gives the cell. Default: a small one.
        **options: For the controller's constructor.
    """
    settings = {f"{OPTIONS}.{key}": value for key, value in options.items()}
    base = resolve(
        scenario or "default", controller, None, settings | ({} if scenario else SMALL_CELL)
    )
    made = controller_for(base, controller)  # a wrong name is bad input, not a failed case
    if made is not controller and hasattr(made, "close"):
        made.close()

    # A path map fixes its cells, so none of them can be run alone.
    cell = _one_cell(base) if base.network.is_laid_out and base.channel.model != "paths" else base
    cases = _cases(cell)
    failures = {}
    if has_train(made) and base.csi.model != "pilots" and not base.relay.enabled:
        cases |= _with_pilots(cases)
    places = dict.fromkeys(cases, cell)
    is_central = hasattr(made, "decide_network")
    if base.cell_count > 1:
        hint = _ONE_FOR_ALL if is_central else _CELLS
        cases["network"] = {"time.duration_s": 4 * base.time.slot_s}, hint
        places["network"] = base
    if is_central:
        choice = {"controller.name": base.controller.name, OPTIONS: base.controller.options}
        network = load_scenario("default", SMALL_CELL | _SMALL_NETWORK | choice)
        network_cases = _network_cases(network.time.slot_s, has_train(made))
        cases |= network_cases
        places |= dict.fromkeys(network_cases, network)
    for name, (overrides, hint) in cases.items():
        try:
            tried = load_scenario(places[name], overrides)
            fault = _fault(name.partition(",")[0], tried, controller)
        except (ControllerError, InputError) as error:
            fault = f"{error}{user_frame(error)}"
        if fault:
            failures[name] = f"{fault}. {hint}"
    return CheckReport(tuple(cases), failures)


def _one_cell(network: Scenario) -> Scenario:
    """The one with most surfaces, alone. A channel source takes a lone cell for cell 0."""
    layout = Layout(network)
    counts = [len(surfaces) for surfaces in layout.surfaces_by_cell.rows]
    return layout.cell_scenario(counts.index(max(counts)) if network.channel.is_statistical else 0)


def _cases(base: Scenario) -> dict[str, Case]:
    slot_s = base.time.slot_s
    common = {
        "time.duration_s": 4 * slot_s,
        "time.coherence_s": 2 * slot_s,
        "mobility.model": "random-waypoint",
        "users.positions_m": (),
        "load.profile": (),
    }
    turnover = {
        "time.duration_s": 30 * slot_s,
        "users.initial": 2,
        "users.arrival_rate_hz": min(0.4 / slot_s, 1e4),
        "users.mean_stay_s": 5 * slot_s,
    }
    most_antennas = max(bs.antennas for bs in base._hardware)
    sleepy = {
        "time.duration_s": 12 * slot_s,
        "users.initial": 2,
        "users.rate_window_s": 0,
        "traffic.model": "full-buffer",
        "bs.sleep_states": [state.model_dump() for state in base.bs.sleep_states]
        or [{"name": "deep", "power_w": 0.5, "wake_s": 2 * slot_s, "wake_j": 0.1}],
    }
    return {
        "no users": (
            common | _STILL | {"users.initial": 0},
            "With K = 0 the beamformers have shape (M, 0); Decision.idle(problem) will do.",
        ),
        "one user": (
            common | _STILL | {"users.initial": 1},
            "With K = 1 arrays keep both axes: the beamformers have shape (M, 1).",
        ),
        "overload": (
            common | _STILL | {"users.initial": most_antennas + 2, "users.min_rate_bps": 8e6},
            "There are more users than antennas, and not every demand can be met. Serve those you "
            "can within the power budget, and give the others a column of zeros.",
        ),
        "changing users": (
            common | turnover,
            "Users come and go, and rows shift: keep state by observation.user_ids, not by row.",
        ),
        "sleep": (
            common | _STILL | sleepy,
            "The base station was put to sleep, as observation.bs_state says. It wakes once a "
            "decision has no `sleep`.",
        ),
        "twin runs": (common | _STILL | {"users.initial": 2}, _TWINS),
    }


def _network_cases(slot_s: float, trains: bool) -> dict[str, Case]:
    """For `_SMALL_NETWORK`, whose cells have two surfaces, one and none."""
    beside_stations_m = [[-100, 20], [100, 20], [0, 100]]
    common = {"time.duration_s": 4 * slot_s, "time.coherence_s": 2 * slot_s, "users.initial": 3}
    one_each = common | _STILL | {"users.positions_m": beside_stations_m}
    turnover = {
        "time.duration_s": 20 * slot_s,
        "users.arrival_rate_hz": 0.6 / slot_s,
        "users.mean_stay_s": 5 * slot_s,
    }
    switching = {
        "time.duration_s": 12 * slot_s,
        "network.policy": f"{__name__}:{_BrieflyOff.__name__}",
        "network.options": {"from_s": 1.5 * slot_s, "until_s": 5.5 * slot_s},
        "network.wake_s": slot_s,
        "network.interruption_s": 2 * slot_s,
    }
    cases: dict[str, Case] = {
        "unequal cells": (one_each, _ONE_FOR_ALL),
        "empty network": (
            common | _STILL | {"users.initial": 0},
            "With no users, state.gains has shape (0, C). Every cell still needs a decision.",
        ),
        "empty cell": (
            one_each | {"users.initial": 2, "users.positions_m": beside_stations_m[:2]},
            "A cell with no users needs a decision too; Decision.idle(problem) will do.",
        ),
        "cell switched off": (
            one_each | switching,
            "A cell that is off or starting up has no observation, so loop over "
            "observations.items(). A user in a handover is in the state, but in no observation.",
        ),
        "changing users, in a network": (
            common | turnover,
            "The state's rows are the whole network's users, and an observation's are its cell's. "
            "Both shift: match them by user_ids.",
        ),
        "twin runs, in a network": (one_each, _TWINS),
    }
    if trains:
        cases |= _with_pilots({"cell switched off": cases["cell switched off"]})
    return cases


@dataclass
class _BrieflyOff:
    """A policy that switches cell 0 off for a while."""

    from_s: float
    until_s: float

    def cells_on(self, state: NetworkState) -> list[bool]:
        return [not self.from_s < state.time_s < self.until_s, True, True]


def _with_pilots(cases: dict[str, Case]) -> dict[str, Case]:
    """The same cases again, so that `train` is called."""
    advice = "In train, keep within sound.symbols_left, which is 0 while the station sleeps."
    return {
        f"{name}, with pilots": (overrides | {"csi.model": "pilots"}, f"{hint} {advice}")
        for name, (overrides, hint) in cases.items()
    }


def _fault(case: str, scenario: Scenario, controller: Any) -> str:
    """Run one case. Returns a description of any fault other than an exception, or ""."""
    result = _run(scenario, controller, asleep=case == "sleep")
    if case == "twin runs":
        return _first_difference(result, _run(scenario, controller))
    if case == "sleep" and not result.slots.bs_state.isin([AWAKE, WAKING]).any():
        return "it never woke the base station, though users were waiting"
    return ""


def _run(scenario: Scenario, controller: Any, asleep: bool = False) -> Result:
    # An object with no `reset` keeps its state, so each run gets a copy.
    fresh = controller if hasattr(controller, "reset") else copy.deepcopy(controller)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ScenarioWarning)
        with Simulation(scenario, fresh) as simulation:
            if asleep:
                naps = [
                    replace(
                        Decision.idle(simulation.observe(cell).problem),
                        sleep=bs.sleep_states[0].name if bs.sleep_states else None,
                    )
                    for cell, bs in enumerate(scenario._hardware)
                ]
                simulation.step(dict(enumerate(naps)) if len(naps) > 1 else naps[0])
            return simulation.run()


def _first_difference(one: Result, other: Result) -> str:
    ours, theirs = (result.slots.drop(columns="decide_s") for result in (one, other))
    differs = ours != theirs
    if not differs.any(axis=None):
        return ""
    slot = int(differs.any(axis=1).idxmax())
    return f"two runs with one seed first differ in slot {slot}, in {differs.loc[slot].idxmax()}"
