"""Parse KEY=VALUE, KEY=V1,V2 and NAME(OPTION=VALUE), as typed on a command line."""

import os
import re
import tomllib
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

from rissim.errors import InputError

MOST_POINTS = 10_000  # the most points in a sweep's grid
_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{1,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(
    rf"(?P<first>{_NUMBER})\.\.(?P<last>{_NUMBER})(?::(?P<times>x)?(?P<step>{_NUMBER}))?"
)
_CALL = re.compile(r"(?<=\w)\((\s*|\s*\w+\s*=.*)\)\s*$", re.DOTALL)


class Named(NamedTuple):
    """A controller's label, name and options, parsed from text."""

    label: str
    name: str
    options: dict[str, Any]


def parse_setting(text: str) -> tuple[str, Any]:
    """Parse KEY=VALUE. The value is read as TOML, or else as text, so that names need no quotes."""
    key, value = _split(text, "KEY=VALUE, as in time.duration_s=10")
    return key, _value(key, value)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Parse KEY=V1,V2,... Commas in brackets or quotes do not split, and a value may be a range."""
    key, values = _split(text, "KEY=V1,V2, as in ris.count=4,8")
    return key, [value for piece in _pieces(key, values) for value in _values(key, piece)]


def parse_controller(text: str) -> Named:
    """Parse `name` or `name(option=value, ...)`, optionally preceded by `label=`."""
    call = _CALL.search(text)
    head = text[: call.start()] if call else text
    options = {}
    for piece in _pieces(text, call[1]) if call and call[1].strip() else ():
        key, value = _split(piece, f"option=value in {text!r}")
        if key in options:
            raise InputError(f"{text}: {key} is given twice")
        options[key] = _value("", value)
    label, _, name = head.rpartition("=")
    if not label or os.path.isfile(head.rpartition(":")[0]):  # noqa: PTH113 (a path may hold "=")
        return Named(text, head, options)
    return Named(label.strip(), name.strip(), options)


def _pieces(key: str, values: str) -> list[str]:
    commas = [-1]
    depth = 0
    quote = ""
    for at, character in enumerate(values):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character in "([{}])":
            depth += 1 if character in "([{" else -1
        elif character == "," and depth == 0:
            commas.append(at)
    pieces = [values[left + 1 : right].strip() for left, right in pairwise([*commas, len(values)])]
    if not all(pieces):
        raise InputError(f"{key}: an empty value in {values!r}")
    return pieces


def _values(key: str, text: str) -> list[Any]:
    """Expand a range: `2..8:2` is 2, 4, 6, 8, and `1..100:x10` is 1, 10, 100."""
    if not (found := _RANGE.fullmatch(text)):
        is_free = key.startswith(("controller", "name", "description")) or ".options" in key
        if not is_free and re.fullmatch(rf"{_NUMBER}(:{_NUMBER}){{1,2}}", text):
            raise InputError(f"{key}: write a range as FIRST..LAST:STEP, as in 2..8:2, not {text}")
        return [_value(key, text)]
    # Decimal arithmetic makes 0.1 + 0.2 equal to a 0.3 typed in another command.
    value, last, step = (Decimal(found[name] or 1) for name in ("first", "last", "step"))
    grows = step > 1 and value > 0 if found["times"] else step > 0
    if not grows or value > last:
        raise InputError(f"{key}: the range {text} must rise from its first value to its last")
    whole = not re.search("[.eE]", found["first"] + (found["step"] or ""))
    values = []
    while value <= last:
        values.append(int(value) if whole else float(value))
        value = value * step if found["times"] else value + step
        if len(values) > MOST_POINTS:
            raise InputError(f"{key}: the range {text} has over {MOST_POINTS:,} values, the limit")
    return values


def _split(text: str, form: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected {form}; got {text!r}")
    return key.strip(), value.strip()


def _value(key: str, text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if key in ("name", "description") and not text.startswith(('"', "'")):
        return text
    try:
        if "#" in text and not text.startswith(('"', "'", "[", "{")):
            return text  # TOML would read "#" as a comment
        parsed = tomllib.loads(f"value = {text}")
        return parsed["value"] if len(parsed) == 1 else text
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)  # such as .5, which TOML refuses
    except ValueError:
        return text
