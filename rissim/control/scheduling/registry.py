"""From `controller.options.scheduler` to a scheduler."""

from typing import Any

from rissim.control.scheduling import DEFAULT
from rissim.control.scheduling.allocation import Scheduler
from rissim.control.scheduling.efficient import Efficient, SchedulerParameters
from rissim.control.scheduling.weighted import MaxWeight, Own, ProportionalFair, RoundRobin
from rissim.errors import InputError, did_you_mean
from rissim.scenario.plugins import load_object

BUILT_IN: dict[str, type[Scheduler]] = {
    "round-robin": RoundRobin,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
}


def make_scheduler(choice: Any, parameters: SchedulerParameters) -> Scheduler:
    """`choice` is a name, "file.py:name", a function, or a class or object that can be called."""
    if isinstance(choice, str) and choice == DEFAULT:
        return Efficient(parameters)
    if isinstance(choice, str) and choice in BUILT_IN:
        return BUILT_IN[choice]()
    if isinstance(choice, str) and ":" not in choice:
        raise InputError(
            f"controller.options.scheduler: unknown scheduler {choice!r}. "
            f"{did_you_mean(choice, [DEFAULT, *BUILT_IN])} Name your own as 'file.py:name'."
        )
    rule = load_object(choice) if isinstance(choice, str) else choice
    rule = rule() if isinstance(rule, type) else rule
    if not callable(rule):
        raise InputError(
            "controller.options.scheduler: must be a name, a function of the observation, or a "
            f"class with __call__(self, observation), not {choice!r:.80}"
        )
    return Own(rule)
