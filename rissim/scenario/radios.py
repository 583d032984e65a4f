"""Radios: named sets of the keys of [bs], which the stations of a scenario may share."""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, SerializerFunctionWrapHandler, create_model, model_serializer

from rissim.errors import did_you_mean
from rissim.model.units import dbm_to_w, to_db
from rissim.scenario.sections import BUILT_IN_POWER, MOST_ANTENNAS, BaseStation, Section

_RATING_TOLERANCE = 1.02  # so that a rating that was rounded to 0.1 dB passes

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


@cache
def shipped_radios() -> dict[str, Radio]:
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text())
    return {
        name: Radio.model_validate(keys | {"sleep_states": tuple(keys["sleep_states"])})
        for name, keys in tables.items()
    }


def rating_warnings(hardware: Iterable[BaseStation], radios: Mapping[str, Radio]) -> Iterator[str]:
    """For each shipped radio whose chains must radiate more than its power model covers."""
    for bs in dict.fromkeys(hardware):
        name = bs.radio
        while name in radios:
            name = radios[name].radio or ""
        if name not in shipped_radios() or bs.power_model != BUILT_IN_POWER:
            continue
        rated = given_keys(shipped_radios()[name])
        rated_w = dbm_to_w(rated["max_power_dbm"]) / rated["antennas"]
        chain_w = dbm_to_w(bs.max_power_dbm) / bs._chain_count
        if chain_w > _RATING_TOLERANCE * rated_w:
            most_dbm = to_db(1e3 * rated_w * bs._chain_count)
            yield (
                f"max_power_dbm = {bs.max_power_dbm:g} with {bs.antennas} antennas is "
                f"{chain_w:.3g} W a chain, past the rating of {name!r}, {rated_w:.3g} W. Its power "
                f"model does not hold there. Use at most {most_dbm:.1f} dBm."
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
    known = {**radios, **shipped_radios()}
    keys: Settings = {}
    seen: list[str] = []
    while name:
        if name in seen:
            raise ValueError(f"the radio {name!r} is built on itself")
        if not isinstance(name, str) or name not in known:
            raise ValueError(f"there is no radio {name!r:.60}. {did_you_mean(str(name), known)}")
        seen.append(name)
        radio = known[name]
        own = given_keys(radio) if isinstance(radio, Radio) else dict(radio)
        name = own.pop("radio", "")
        keys = with_array_keys(own) | keys
    return keys


def keys_from_radio(settings: Mapping[str, Any]) -> Settings:
    """What `bs.radio` gives in unchecked settings. If they are faulty, a later check says so."""
    try:
        return radio_keys(settings["bs"]["radio"], settings.get("radios", {}))
    except (KeyError, TypeError, ValueError):
        return {}


def station_hardware(row: Radio, radios: Mapping[str, Radio], bs: BaseStation) -> BaseStation:
    """A row's own keys win over its radio's, and those over [bs]."""
    keys = radio_keys(row.radio, radios)
    return bs.model_copy(update=keys | with_array_keys(given_keys(row)))


def with_array_keys(keys: Settings) -> Settings:
    """An array alone sets the number of antennas. That number alone drops an inherited array."""
    array = keys.get("array")
    if "antennas" in keys:
        return {"array": ()} | keys
    is_shape = isinstance(array, list | tuple) and len(array) == 3
    if is_shape and all(isinstance(size, Real) and 1 <= float(size) < 1e4 for size in array or ()):
        return keys | {"antennas": min(int(math.prod(array or ())), MOST_ANTENNAS)}
    return keys
