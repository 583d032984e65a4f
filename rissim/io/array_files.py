"""Named arrays from .npz, .mat and HDF5 files. Shapes are known before any data is read."""

import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rissim.errors import InputError
from rissim.model.arrays import Array

Shapes = dict[str, tuple[int, ...]]
_COMPLEX_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"))  # HDF5 has no one standard
_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    shapes: Shapes
    read: Callable[[str], Any]
    is_matlab: bool  # MATLAB and Octave drop trailing axes of length 1 when they save

    def numbers(self, name: str) -> Array:
        with _reading(self.path):
            array = np.asarray(self.read(name))
        if array.dtype.kind not in "iufc":
            raise InputError(f"{self.path}: {name} must hold numbers, not {array.dtype}")
        return array

    def text(self, name: str) -> str:
        with _reading(self.path):
            text = np.asarray(self.read(name)).item()
        text = text.decode(errors="replace") if isinstance(text, bytes) else str(text)
        return "".join(letter if letter.isprintable() else " " for letter in text)

    def check_size(self, names: Iterable[str], most: int) -> None:
        if (count := sum(math.prod(self.shapes[name]) for name in names)) > most:
            raise InputError(f"{self.path}: holds {count:,} numbers; the limit is {most:,}")


@contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """Open an array file, detecting its format from its content. Nothing is ever unpickled."""
    with ExitStack() as stack:
        with _reading(path):
            with path.open("rb") as file:
                head = file.read(520)
            if head.startswith(b"PK"):
                opened = _npz(path, stack)
            elif head.startswith(b"MATLAB 7.3") or _HDF5 in (head[:8], head[512:]):
                opened = _hdf5(path, stack, head.startswith(b"MATLAB"))
            elif head[126:128] in (b"IM", b"MI"):
                opened = _mat(path)
            else:
                raise InputError(
                    f"{path}: is not a .npz, .mat or HDF5 file. Write it with numpy.savez, or in "
                    "MATLAB or Octave with save -v7."
                )
        yield opened


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library raises its own exception types for a damaged file
        raise InputError(f"{path}: is damaged or cannot be read: {error}") from None


def _npz(path: Path, stack: ExitStack) -> ArrayFile:
    archive = stack.enter_context(zipfile.ZipFile(path))
    shapes = {}
    pickled = set()
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            header = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )
            shapes[member[:-4]], _, kind = header(file)
        if kind.hasobject or kind.itemsize > 2**16:
            pickled.add(member[:-4])

    def read(name: str) -> Array:
        if name in pickled:
            raise InputError(f"{path}: {name} holds Python objects, which are never unpickled")
        with archive.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return ArrayFile(path, shapes, read, is_matlab=False)


def _mat(path: Path) -> ArrayFile:
    from scipy.io import loadmat, whosmat

    shapes = {name: tuple(shape) for name, shape, _ in whosmat(path)}
    return ArrayFile(path, shapes, lambda name: loadmat(path, variable_names=[name])[name], True)


def _hdf5(path: Path, stack: ExitStack, has_matlab_header: bool) -> ArrayFile:
    """Open an HDF5 file. MATLAB's -v7.3 and Octave's -hdf5 store axes in reverse order.

    An array in a group is named "group/array".
    """
    import h5py

    file = stack.enter_context(h5py.File(path, "r", locking=False))
    arrays: dict[str, Any] = {}
    reversed_names = set()

    def visit(name: str, entry: Any) -> None:
        # External storage would read other files than the one named. No link is followed either.
        if not isinstance(entry, h5py.Dataset) or entry.external or entry.is_virtual:
            return
        if entry.shape is None or name.startswith("#"):  # empty, or MATLAB's own bookkeeping
            return
        by_octave = "OCTAVE_NEW_FORMAT" in entry.parent.attrs
        if by_octave:  # a variable is a group, with its numbers in "value"
            if not name.endswith("/value"):
                return
            name = name.removesuffix("/value").replace("/value/", "/")
        arrays[name] = entry
        if by_octave or has_matlab_header or "MATLAB_class" in entry.attrs:
            reversed_names.add(name)

    def read(name: str) -> Array:
        array = np.asarray(arrays[name][()])
        array = array.T if name in reversed_names else array
        parts = {part.lower(): part for part in array.dtype.names or ()}
        for real, imaginary in _COMPLEX_PARTS:
            if parts.keys() == {real, imaginary}:
                return array[parts[real]] + 1j * array[parts[imaginary]]
        return array

    file.visititems(visit)
    shapes = {
        name: one.shape[::-1] if name in reversed_names else one.shape
        for name, one in arrays.items()
    }
    return ArrayFile(path, shapes, read, is_matlab=bool(reversed_names))
