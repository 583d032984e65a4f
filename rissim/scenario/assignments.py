"""KEY=VALUE and KEY=V1,V2 as typed on a command line."""

import tomllib
from itertools import pairwise
from typing import Any

from rissim.errors import InputError


def parse_setting(text: str) -> tuple[str, Any]:
    """The value is read as TOML, or else kept as text, so that names need no quotes."""
    key, value = _split(text, "KEY=VALUE, as in time.duration_s=10")
    return key, _value(key, value)


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Commas inside brackets or quotes stay within one value."""
    key, values = _split(text, "KEY=V1,V2, as in ris.count=4,8")
    commas, depth, quote = [-1], 0, ""
    for at, character in enumerate(values):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character in "[{]}":
            depth += 1 if character in "[{" else -1
        elif character == "," and depth == 0:
            commas.append(at)
    pieces = [values[left + 1 : right] for left, right in pairwise([*commas, len(values)])]
    if not all(piece.strip() for piece in pieces):
        raise InputError(f"{key}: an empty value in {values!r}")
    return key, [_value(key, piece.strip()) for piece in pieces]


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
            return text  # not a comment
        parsed = tomllib.loads(f"value = {text}")
        return parsed["value"] if len(parsed) == 1 else text
    except (ValueError, RecursionError):
        pass
    try:
        return float(text)  # such as .5, which TOML refuses
    except ValueError:
        return text
