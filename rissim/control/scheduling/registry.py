"""From `controller.options.scheduler` to a scheduler."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

from rissim.control.parameters import check_known
from rissim.control.scheduling import DEFAULT
from rissim.control.scheduling.allocation import Scheduler
from rissim.control.scheduling.efficient import Efficient, SchedulerParameters
from rissim.control.scheduling.weighted import MaxWeight, Own, ProportionalFair, RoundRobin
from rissim.errors import InputError, did_you_mean
from rissim.scenario.assignments import parse_controller
from rissim.scenario.plugins import build, load_object

BUILT_IN: dict[str, type[Scheduler]] = {
    "round-robin": RoundRobin,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
}


def make_scheduler(choice: Any, parameters: Mapping[str, Any]) -> Scheduler:
    """`choice` is a name, "file.py:name", a function, or a class or object that can be called.

    Options may follow a name, as in "mine.py:Edf(n=2)". `parameters` are the controller's.
    """
    label = "controller.options.scheduler"
    options = dict[str, Any]()
    if isinstance(choice, str):
        _, choice, options = parse_controller(choice)
        if choice == DEFAULT:
            check_known(options, SchedulerParameters.model_fields, label)
            return Efficient(SchedulerParameters.among({**parameters, **options}))
        if choice in BUILT_IN:
            return build(BUILT_IN[choice], options, label, "allocate")
        if ":" not in choice:
            raise InputError(
                f"{label}: unknown scheduler {choice!r}. "
                f"{did_you_mean(choice, [DEFAULT, *BUILT_IN])} Name your own as 'file.py:name'."
            )
        choice = load_object(choice)
    if options and inspect.isfunction(choice):
        check_known(options, list(inspect.signature(choice).parameters)[1:], label)
        return Own(partial(choice, **options))
    rule = build(choice, options, label, "__call__")
    if not callable(rule):
        raise InputError(
            f"{label}: must be a name, a function of the observation, or a class with "
            f"__call__(self, observation), not {choice!r:.80}"
        )
    return Own(rule)
