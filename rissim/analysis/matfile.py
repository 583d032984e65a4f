"""Writes MAT-files of level 5. SciPy's writer stores text as UTF-8, which Octave cuts short."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, BinaryIO

import numpy as np

# The MAT-file codes of data types and array classes.
_INT8 = 1
_UINT8 = 2
_INT32 = 5
_UINT32 = 6
_DOUBLE = 9
_MATRIX = 14
_COMPRESSED = 15
_INT64 = 12
_UINT64 = 13
_UTF16 = 17
_UTF32 = 18
_CELLS = 1
_STRUCT = 2
_CHARS = 4
_DOUBLES = 6
_LOGICALS = 9 | 0x200
_INTEGERS = {"i": (14, _INT64), "u": (15, _UINT64)}  # class and kind, by NumPy's letter
_FIELD_BYTES = 64


def write_mat(file: BinaryIO, variables: Mapping[str, Any]) -> None:
    """Write a MAT-file. Each value is text, a column of numbers, booleans or texts, or a dict of
    these.
    """
    file.write(b"MATLAB 5.0 MAT-file, written by rissim".ljust(116) + bytes(8) + b"\0\1IM")
    for name, value in variables.items():
        packed = zlib.compress(_array(value, name))
        file.write(struct.pack("<II", _COMPRESSED, len(packed)) + packed)


def struct_bytes(fields: Iterable[str], name: str) -> int:
    """An upper bound on the uncompressed size of a struct with empty columns."""
    padding = 7  # after a column of booleans
    empty = {field: np.zeros(0) for field in fields}
    return len(_array(empty, name)) + padding * len(empty)


def column_bytes(column: Any) -> int:
    """The uncompressed size of a column's rows. Each text has its own array header."""
    if column.dtype != object:
        return int(column.nbytes)
    return sum(count * len(_array(text)) for text, count in Counter(column).items())


def _array(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        # Readers disagree on the length of UTF-16 with surrogate pairs in it.
        kind, codec = (
            (_UTF16, "utf-16-le") if max(value + " ") <= "\uffff" else (_UTF32, "utf-32-le")
        )
        text = _element(kind, value.encode(codec, "replace"))
        return _matrix(_CHARS, (min(len(value), 1), len(value)), name, text)
    if isinstance(value, dict):
        width = struct.pack("<HHi", _INT32, 4, _FIELD_BYTES)
        fields = _element(_INT8, b"".join(key.encode().ljust(_FIELD_BYTES, b"\0") for key in value))
        return _matrix(
            _STRUCT, (1, 1), name, width + fields + b"".join(map(_array, value.values()))
        )
    if value.dtype == object:
        return _matrix(_CELLS, (len(value), 1), name, b"".join(map(cache(_array), value)))
    if value.dtype == bool:
        return _matrix(_LOGICALS, (len(value), 1), name, _element(_UINT8, value.tobytes()))
    if value.dtype.kind in _INTEGERS:
        flags, kind = _INTEGERS[value.dtype.kind]
        whole = value.astype(f"<{value.dtype.kind}8").tobytes()
        return _matrix(flags, (len(value), 1), name, _element(kind, whole))
    numbers = _element(_DOUBLE, np.asarray(value, "<f8").tobytes())
    return _matrix(_DOUBLES, (len(value), 1), name, numbers)


def _matrix(flags: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    head = _element(_UINT32, struct.pack("<II", flags, 0))
    head += _element(_INT32, struct.pack("<ii", *shape)) + _element(_INT8, name.encode())
    return _element(_MATRIX, head + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)
