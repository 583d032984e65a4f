"""Arrays that callers hand in and controllers must not change."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rissim.errors import InputError

Array = NDArray[Any]


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


def numbers(name: str, value: ArrayLike, dtype: type) -> Array:
    """A read-only copy of `value` as `dtype`: bool, float or complex."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise InputError(f"{name} must hold {kind}, not {array.dtype}")
    if dtype is bool and array.dtype.kind != "b" and not ((array == 0) | (array == 1)).all():
        raise InputError(f"{name} must hold only true and false, or 0 and 1")
    return frozen(array.astype(dtype, order="C"))
