"""A run's arguments, resolved into the one scenario that repeats it."""

from typing import Any

from rissim.control.registry import (
    controller_name,
    find_controller,
    make_controller,
    takes_option,
)
from rissim.control.seam import Controller
from rissim.scenario import Scenario, ScenarioLike, load_scenario


def resolve(scenario: ScenarioLike, controller: Any, seed: int | None) -> Scenario:
    """The scenario with this controller's name and this seed in it."""
    scenario = load_scenario(scenario)
    overrides: dict[str, Any] = {} if seed is None else {"seed": seed}
    if controller is not None:
        overrides["controller.name"] = controller_name(controller)
        if options := scenario.controller.options:
            # Options that only the scenario's own controller takes were meant for that one.
            wanted, own = find_controller(controller), _own_controller(scenario)
            overrides["controller.options"] = {
                key: value
                for key, value in options.items()
                if takes_option(wanted, key) or (own is not None and not takes_option(own, key))
            }
    return load_scenario(scenario, overrides)


def controller_for(scenario: Scenario, controller: Any) -> Controller:
    """After `resolve`: a name is taken from the scenario, where its path is made absolute."""
    named = controller is None or isinstance(controller, str)
    return make_controller(
        scenario.controller.name if named else controller, scenario.controller.options
    )


def _own_controller(scenario: Scenario) -> Any:
    try:
        return find_controller(scenario.controller.name)
    except ValueError:  # an earlier run's object, known only by its class's name
        return None
