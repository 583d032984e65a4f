"""The policies' tunable numbers, which `controller.options` sets by name."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

from pydantic import ValidationError

from rissim.errors import InputError, did_you_mean
from rissim.scenario.sections import Section

Function = TypeVar("Function", bound=Callable[..., Any])


class Parameters(Section):
    """One policy's. Each field is a `key`, from which docs/controllers.md lists it."""

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> Self:
        """From those of the `options` that are this policy's."""
        try:
            return cls(**{name: options[name] for name in cls.model_fields if name in options})
        except ValidationError as failure:
            error = failure.errors()[0]
            wanted = error["msg"].removeprefix("Input should be ")
            raise InputError(
                f"controller.options.{error['loc'][0]} must be {wanted}, not {error['input']!r:.60}"
            ) from None


def tunable(*policies: type[Parameters]) -> Callable[[Function], Function]:
    """Says which names a constructor's `**parameters` stands for, so that others are refused."""

    def mark(constructor: Any) -> Any:
        constructor.option_names = [name for one in policies for name in one.model_fields]
        return constructor

    return mark


def check_known(options: Mapping[str, Any], constructor: Any) -> None:
    for name in options.keys() - set(constructor.option_names):
        hint = did_you_mean(name, constructor.option_names)
        raise InputError(f"the controller has no option {name!r}. {hint}")
