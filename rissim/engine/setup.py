"""A run's arguments, resolved into the one scenario that repeats it."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from rissim.control.interface import Controller
from rissim.control.registry import controller_name, find_controller, main_method, make_controller
from rissim.errors import InputError, ScenarioWarning
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.assignments import parse_controller
from rissim.scenario.plugins import takes_option

OPTIONS = "controller.options"
MOST_RELAY_ANTENNAS = 8192


def resolve(
    source: ScenarioLike,
    controller: Any = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """The scenario with `overrides`, this controller's name and this seed in it."""
    settings = dict(overrides or {}) | ({} if seed is None else {"seed": seed})
    if controller is None:
        return load_scenario(source, settings)
    if isinstance(controller, str):
        _, controller, own = parse_controller(controller)
        for key, value in ((f"{OPTIONS}.{name}", value) for name, value in own.items()):
            if key in settings:
                raise InputError(f"{key}: is also given in the brackets after {controller}")
            settings[key] = value
    # The controller is chosen before its options are laid on, as a new choice drops the old ones.
    options = {key: settings.pop(key) for key in list(settings) if str(key).startswith(OPTIONS)}
    scenario = load_scenario(source, settings)
    choice = {
        "controller.name": controller_name(controller),
        OPTIONS: _inherited(scenario, controller),
    }
    return load_scenario(load_scenario(scenario, choice), options)


def controller_for(scenario: Scenario, controller: Any) -> Controller:
    """After `resolve`: a name is taken from the scenario, where its path is made absolute."""
    named = controller is None or isinstance(controller, str)
    choice = scenario.controller
    return make_controller(choice.name if named else controller, choice.options)


def check_runnable(scenario: Scenario) -> None:
    """Limits that bind a new run alone, so that a stored one beyond them still opens."""
    if scenario.relay.enabled and (antennas := scenario.ris_elements.sum()) > MOST_RELAY_ANTENNAS:
        raise InputError(
            f"ris.elements: with relay.enabled these are {antennas:,} relay antennas in all; "
            f"the limit is {MOST_RELAY_ANTENNAS:,}"
        )


def warn_of_standby_power(scenarios: Iterable[Scenario]) -> None:
    """A baseline that pays for surfaces which it never uses flatters every other controller."""
    for scenario in scenarios:
        ris = scenario.ris
        choice = scenario.controller
        rule = choice.options.get("on_off") if choice.name == "composed" else choice.name
        if rule == "no-ris" and (count := scenario.surface_count) * ris.sleep_power_w:
            warnings.warn(
                f"no-ris is billed {count * ris.sleep_power_w:g} W for the standby power of "
                f"{count} surfaces that it never uses. For a site with none, set ris.use = [].",
                ScenarioWarning,
                stacklevel=3,
            )
            return


def _inherited(scenario: Scenario, controller: Any) -> dict[str, Any]:
    """The scenario's options, less those that were clearly meant for its own controller."""
    if not scenario.controller.options:
        return {}
    wanted = find_controller(controller)
    try:
        own = find_controller(scenario.controller.name)
    except InputError:  # an earlier run's object, known only by its class's name
        own = None
    return {
        key: value
        for key, value in scenario.controller.options.items()
        if takes_option(wanted, key, main_method(wanted))
        or (own is not None and not takes_option(own, key))
    }
