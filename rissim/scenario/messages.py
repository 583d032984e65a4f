"""Turn pydantic's validation errors into one plain sentence."""

import re
import reprlib
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from rissim.errors import did_you_mean
from rissim.io.toml_hints import in_keys_unit
from rissim.scenario.network_keys import CellRow
from rissim.scenario.radios import Radio
from rissim.scenario.ris_keys import ElementState
from rissim.scenario.schema import Scenario
from rissim.scenario.sections import HotSpot, SleepState

Location = tuple[int | str, ...]

# Keys whose value is a list of tables, and the keys of those tables.
_ENTRIES = {
    "hot_spots": HotSpot.model_fields,
    "sleep_states": SleepState.model_fields,
    "states": ElementState.model_fields,
}
_PHRASES = {
    "tuple_type": "a list",
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
}
_BARE_FORMS = {
    "float_type": r"[+-]?(\d+(\.\d+)?(e[+-]?\d+)?|inf)",
    "int_type": r"[+-]?\d+(\.0+)?(e\+?\d+)?",
    "bool_type": "true|false",
}
# Keys whose value is a list of positions, and the key of the height that goes with them.
_HEIGHT_KEYS = {
    "network.sites_m": "bs.height_m",
    "ris.positions_m": "ris.height_m",
    "users.positions_m": "users.height_m",
}


def all_keys() -> Iterator[tuple[str, Any]]:
    """Each dotted key, with its pydantic field."""
    for name, field in Scenario.model_fields.items():
        section = field.annotation
        if isinstance(section, type) and issubclass(section, BaseModel):
            yield from ((f"{name}.{inner}", entry) for inner, entry in section.model_fields.items())
        else:
            yield name, field


def explain(failure: ValidationError) -> str:
    errors = failure.errors(include_url=False)
    first = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    if not first["loc"]:
        return first["msg"].removeprefix("Value error, ")
    if first["type"] == "extra_forbidden":
        return _unknown(first["loc"], first["input"])
    key = _key(first["loc"])
    # A union type gives one error per alternative; prefer the one matching the value.
    about = [error for error in errors if _key(error["loc"]) == key]
    misfits = (*_PHRASES, "literal_error")
    error = next((error for error in about if error["type"] not in misfits), None)
    if error is None:
        deepest = max(about, key=lambda error: len(error["loc"]))
        kinds = [error for error in about if error["input"] is deepest["input"]]
        wanted = " or ".join(dict.fromkeys(_wanted(error) for error in kinds))
        if key in _HEIGHT_KEYS and deepest["type"] == "tuple_type":
            wanted = "a list of positions, [[x, y], ...]"
        text = deepest["input"]
        hint = _text_hint(key, text, kinds) if isinstance(text, str) else ""
        return f"{key}: must be {wanted}, not {reprlib.repr(deepest['input'])}{hint}"
    if "[key]" in error["loc"]:
        return f"radios: a name has letters, digits, _ and -, unlike {reprlib.repr(error['input'])}"
    if error["type"] == "value_error":
        return f"{key}: {error['msg'].removeprefix('Value error, ')}"
    # Positions are the only lists of a fixed length.
    is_short = error["type"] == "missing" and isinstance(error["loc"][-1], int)
    if key.endswith("_m") and (is_short or error["type"] == "too_long"):
        message = f"{key}: a position is [x, y]; got {reprlib.repr(list(error['input']))}"
        height_key = _HEIGHT_KEYS.get(key, "height_m" * key.startswith("network.cells."))
        if height_key and len(error["input"]) == 3:
            message += f". The height goes in {height_key}"
        return message
    if error["type"] == "missing":
        return f"{key}: is missing"
    return f"{key}: must be {_wanted(error)}, not {reprlib.repr(error['input'])}"


def _text_hint(key: str, text: str, errors: list[Any]) -> str:
    """What to write in place of `text`. `errors` has one for each type that the key allows."""
    if number := in_keys_unit(key, text):
        return f". Write: {key} = {number}"
    bare = text.strip().lower()
    if any(_would_fit(bare, error) for error in errors):
        return f". Write {bare} without quotes"
    literals = [error["ctx"]["expected"] for error in errors if error["type"] == "literal_error"]
    choices = [choice for expected in literals for choice in expected.split("'")[1::2]]
    guess = did_you_mean(text, choices)
    # The message already lists what is allowed, so only a near miss adds to it.
    return f". {guess}" if guess.startswith("Did") else ""


def _would_fit(bare: str, error: Any) -> bool:
    """Whether `bare`, were it not text, would be of the type that `error` asks for."""
    if error["type"] == "literal_error":
        return bare in re.split(", | or ", error["ctx"]["expected"])
    form = _BARE_FORMS.get(error["type"])
    return bool(form and len(bare) < 40 and re.fullmatch(form, bare))


def _wanted(error: Any) -> str:
    return _PHRASES.get(error["type"]) or error["msg"].removeprefix("Input should be ")


def _table_depth(location: Location) -> int:
    """How many parts name the table: a section, a radio, or a row of `network.cells`."""
    return 3 if location[:2] == ("network", "cells") else 2 if location[0] == "radios" else 1


def _key(location: Location) -> str:
    depth = _table_depth(location) + 1
    inner = _ENTRIES.get(str(location[depth - 1]), {}) if len(location) > depth else {}
    parts = [*location[:depth], *(part for part in location[depth:] if part in inner)]
    return ".".join(map(str, parts))


def _unknown(parts: Location, value: Any) -> str:
    location = [str(part) for part in parts]
    name = location[-1]
    keys = [key for key, _ in all_keys()]
    depth = _table_depth(parts)
    if len(location) > depth + 1:
        hint = did_you_mean(name, _ENTRIES.get(location[depth], {}))
        return f"{_key(parts[: depth + 1])}: unknown key {name!r}. {hint}"
    if depth > 1:
        known = (Radio if location[0] == "radios" else CellRow).model_fields
        return f"{'.'.join(location)}: unknown key. {did_you_mean(name, known)}"
    dotted = ".".join(location)
    if name == "base":
        return f"{dotted}: unknown key. 'base' belongs at the top of a scenario file."
    if elsewhere := [key for key in keys if key.endswith(f".{name}") or key == name]:
        return f"{dotted}: unknown key. Did you mean {' or '.join(map(repr, elsewhere))}?"
    if len(location) == 1:
        if isinstance(value, dict) and len(value) == 1:
            dotted = f"{name}.{next(iter(value))}"
            return (
                f"{dotted}: unknown section {name!r}. {did_you_mean(name, Scenario.model_fields)}"
            )
        return f"{dotted}: unknown key. {did_you_mean(name, [*Scenario.model_fields, 'base'])}"
    siblings = [key.partition(".")[2] for key in keys if key.startswith(f"{location[0]}.")]
    hint = did_you_mean(name, siblings).replace("mean '", f"mean '{location[0]}.")
    if location[0] == "controller":
        hint += f" A controller's own settings go in controller.options.{name}."
    return f"{dotted}: unknown key. {hint}"
