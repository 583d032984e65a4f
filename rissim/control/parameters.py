"""The policies' tunable numbers, which `controller.options` sets by name."""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from typing import Any, Self, TypeVar

from pydantic import ValidationError

from rissim.errors import InputError, did_you_mean
from rissim.scenario.sections import Section

Function = TypeVar("Function", bound=Callable[..., Any])


class Parameters(Section):
    """The parameters of one policy. Each field is a `key`, and is listed in docs/controllers.md."""

    @classmethod
    def among(cls, options: Mapping[str, Any], table: str = "controller.options") -> Self:
        """Build from the `options` that belong to this policy, and ignore the others."""
        try:
            return cls(**{name: options[name] for name in cls.model_fields if name in options})
        except ValidationError as failure:
            error = failure.errors()[0]
            wanted = error["msg"].removeprefix("Input should be ")
            raise InputError(
                f"{table}.{error['loc'][0]} must be {wanted}, not {error['input']!r:.60}"
            ) from None


def tunable(*policies: type[Parameters]) -> Callable[[Function], Function]:
    """Let a constructor's `**parameters` accept the fields of these `policies`, and no others."""

    names = [name for policy in policies for name in policy.model_fields]

    def decorate(constructor: Any) -> Any:
        arguments = list(inspect.signature(constructor).parameters)
        known = arguments[1:-1] + names  # without `self` and `**parameters`

        @wraps(constructor)
        def checked(self: Any, *arguments: Any, **options: Any) -> None:
            check_known(options, known, type(self).__name__)
            constructor(self, *arguments, **options)

        vars(checked)["option_names"] = names
        return checked

    return decorate


def check_known(options: Mapping[str, Any], names: Collection[str], owner: str) -> None:
    for name in options.keys() - set(names):
        raise InputError(f"{owner} has no option {name!r}. {did_you_mean(name, names)}")
