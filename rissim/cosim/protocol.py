"""The JSON-lines message format of both protocols: one object per line, with a "type"."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from rissim.errors import InputError, did_you_mean
from rissim.model.arrays import Array

VERSION = 1
LONGEST_LINE = 2**24


def encode(kind: str, **fields: Any) -> str:
    return (
        json.dumps({"type": kind} | _plain(fields), allow_nan=False, separators=(",", ":")) + "\n"
    )


def decode(line: bytes, kinds: Mapping[str, Iterable[str]]) -> dict[str, Any]:
    """Parse and check one message. `kinds` maps each acceptable type to its allowed keys."""
    if len(line) >= LONGEST_LINE:
        raise InputError(f"a line must be shorter than {LONGEST_LINE:,} bytes")
    try:
        message = json.loads(line.decode("utf-8-sig"))
    except (ValueError, RecursionError):
        raise InputError(f"not JSON: {excerpt(line)}") from None
    if not isinstance(message, dict) or not isinstance(message.get("type"), str):
        raise InputError(f'expected an object with a "type", not {excerpt(line)}')
    if (kind := message["type"]) not in kinds:
        raise InputError(f"unexpected type {kind[:40]!r}. {did_you_mean(kind[:40], kinds)}")
    check_keys(message, ["type", *kinds[kind]])
    return message


def check_keys(message: Mapping[str, Any], known: list[str]) -> None:
    for key in message:
        if key not in known:
            raise InputError(f"unknown key {key[:40]!r}. {did_you_mean(key[:40], known)}")


def excerpt(line: bytes) -> str:
    return repr(line[:200].strip()[:80].decode(errors="replace"))


def flat_numbers(name: str, value: Any, size: int) -> Array:
    """Parse a list of `size` finite numbers. MATLAB writes a list of one as a bare number."""
    values = value if isinstance(value, list) else [value]
    if len(values) != size:
        raise InputError(f"{name} must be a flat list of {size} numbers, not {len(values)}")
    if not all(isinstance(entry, int | float) and abs(entry) < 1e300 for entry in values):
        raise InputError(f"{name} must hold only finite numbers")
    return np.array(values, float)


def _plain(value: Any) -> Any:
    """Convert to JSON types: infinity to null, and a complex matrix to its shape, re and im."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "c":
            flat = value.ravel()
            return {"shape": value.shape, "re": flat.real.tolist(), "im": flat.imag.tolist()}
        if value.dtype.kind == "f" and np.isfinite(value).all():
            return value.tolist()
        value = value.tolist()
    if is_dataclass(value):
        value = {name: one for name, one in vars(value).items() if not name.startswith("_")}
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value
