"""Radios: named sets of the keys of [bs], which the stations of a scenario may share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, SerializerFunctionWrapHandler, create_model, model_serializer

from rissim.errors import did_you_mean
from rissim.scenario.sections import BaseStation, Section

Settings = dict[str, Any]
RadioName = Annotated[str, Field(pattern=r"^[\w-]{1,60}$")]


class PartialSection(Section):
    """A key that is not given is None, and is left out when the section is saved."""

    @model_serializer(mode="wrap")
    def _given_keys(self, serialise: SerializerFunctionWrapHandler) -> Settings:
        return {name: value for name, value in serialise(self).items() if value is not None}


if TYPE_CHECKING:

    class Radio(PartialSection):
        """Any keys of [bs]."""

        radio: str | None
else:
    Radio = create_model(
        "Radio",
        __base__=PartialSection,
        __module__=__name__,
        **{
            name: (field.rebuild_annotation(), None)
            for name, field in BaseStation.model_fields.items()
        },
    )


def given_keys(radio: Radio) -> Settings:
    """Those of [bs] that it sets."""
    values = ((name, getattr(radio, name)) for name in BaseStation.model_fields)
    return {name: value for name, value in values if value is not None}


def radio_keys(name: Any, radios: Mapping[str, Any]) -> Settings:
    """The keys that a radio gives, with those of any radio that it names in turn.

    `radios` may be checked already, or still as in a file. Raises `ValueError` if `name` is
    unknown.
    """
    keys: Settings = {}
    seen: list[str] = []
    while name:
        if name in seen:
            raise ValueError(f"the radio {name!r} is built on itself")
        if not isinstance(name, str) or name not in radios:
            hint = did_you_mean(str(name), radios) if radios else "[radios] is empty."
            raise ValueError(f"there is no radio {name!r:.60}. {hint}")
        seen.append(name)
        radio = radios[name]
        own = given_keys(radio) if isinstance(radio, Radio) else dict(radio)
        name = own.pop("radio", "")
        keys = own | keys
    return keys


def keys_from_radio(settings: Mapping[str, Any]) -> Settings:
    """What `bs.radio` gives in unchecked settings. If they are faulty, a later check says so."""
    try:
        return radio_keys(settings["bs"]["radio"], settings.get("radios", {}))
    except (KeyError, TypeError, ValueError):
        return {}


def station_hardware(row: Radio, radios: Mapping[str, Radio], bs: BaseStation) -> BaseStation:
    """A row's own keys win over its radio's, and those over [bs]."""
    return bs.model_copy(update=radio_keys(row.radio, radios) | given_keys(row))
