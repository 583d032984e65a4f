"""What kernels share: records, inputs of one type, and sorting."""

import numpy as np

from rissim.compiler import inner_kernel
from rissim.model.arrays import Array, frozen


def record(*names: str) -> np.dtype:
    """Kernels read its fields as `users[k].sinr`, and plain Python as `users["sinr"]`."""
    return np.dtype([(name, float) for name in names])


def as_input(array: Array) -> Array:
    """A read-only, contiguous view. A kernel is compiled again for each other kind of array."""
    return frozen(np.ascontiguousarray(array)[:])


@inner_kernel
def rising_order(keys: Array) -> Array:
    """The indices that sort `keys`. Ties keep their order."""
    return np.argsort(keys, kind="mergesort")


@inner_kernel
def sorted_by(order: Array, keys: Array) -> Array:
    """The indices in `order`, sorted by their `keys`. Ties keep their order."""
    own_keys = np.empty(len(order))
    for place in range(len(order)):
        own_keys[place] = keys[order[place]]
    found = rising_order(own_keys)
    for place in range(len(order)):
        found[place] = order[found[place]]
    return found
