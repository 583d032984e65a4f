"""Checked, read-only arrays, so that a controller cannot change what it is given."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rissim.errors import InputError

Array = NDArray[Any]


def frozen(array: Array) -> Array:
    array.setflags(write=False)
    return array


@lru_cache(maxsize=256, typed=True)
def constant(value: float, size: int) -> Array:
    """(size,), shared by all who ask. It is a view, so that none can make it writable."""
    return frozen(np.full(size, value))[:]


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


def finite(name: str, value: ArrayLike, dtype: type, **axes: int) -> Array:
    """As `numbers`, with no NaN or infinity, and these axes. Any empty array fits empty axes."""
    array = numbers(name, value, dtype)
    shape = tuple(axes.values())
    if not array.size and not math.prod(shape):
        return array.reshape(shape)
    check_shape(name, array, **axes)
    check_finite(name, array)
    return array


def check_shape(name: str, array: Array, **axes: int) -> None:
    if array.shape != (shape := tuple(axes.values())):
        names = ", ".join(axes)
        if len(axes) == 1:
            names += ","  # as Python writes a tuple of one
        raise InputError(f"{name} has shape {array.shape}, expected ({names}) = {shape}")


def check_finite(name: str, array: Array) -> None:
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise InputError(f"{name} holds NaN or infinity; it must be finite")


def summed_powers(amplitudes: Array) -> Array:
    """The squared magnitudes, summed over the last axis."""
    return np.vecdot(amplitudes, amplitudes).real


def marked(indices: Any, size: int) -> Array:
    """(size,) booleans, true at these `indices`."""
    marks = np.zeros(size, bool)
    marks[indices] = True
    return marks


def same(one: Array, other: Array) -> bool:
    """`np.array_equal` for arrays of one type, in a tenth of the time if they are small."""
    return one is other or (one.shape == other.shape and one.tobytes() == other.tobytes())
