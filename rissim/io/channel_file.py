"""Read recorded channel matrices: find each link's array in a file, and interpret its axes."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rissim.errors import InputError, did_you_mean
from rissim.io.array_files import ArrayFile
from rissim.model import Channels
from rissim.model.arrays import Array

MOST_NUMBERS = 2**28  # 4 GiB as complex doubles
LINKS = ("direct", "bs_ris", "ris_user")

Sizes = dict[str, int]  # by axis: T snapshots, K users, M antennas, Q elements in all, F sub-bands

_MATRIX_AXES = {"direct": "KM", "bs_ris": "QM", "ris_user": "KQ"}
# SimRIS 2.0 saves these with snapshots last, for the channel D + G diag(r) H.
_SIMRIS_NAMES = {"direct": "D", "bs_ris": "H", "ris_user": "G"}
_AXIS_WORDS = {"T": "blocks", "K": "users.initial", "M": "bs.antennas", "Q": "elements in all"}


@dataclass(frozen=True)
class ChannelFile:
    """An open file, with its arrays identified. `names` lacks the direct link if there is none."""

    file: ArrayFile
    names: dict[str, str]
    is_simris: bool
    sizes: Sizes

    @classmethod
    def of(
        cls, file: ArrayFile, variables: Mapping[str, str], convention: str, known: Sizes
    ) -> "ChannelFile":
        """Identify the links' arrays, and check their shapes.

        `variables` and `convention` are the scenario's `channel` keys. `known` holds the sizes
        that the scenario requires.
        """
        names, is_simris = _names(file, variables, convention)
        fits = _fits(file, names, is_simris)
        wanted = [sizes for sizes in fits if known.items() <= sizes.items()]
        if not wanted:
            hint = ""
            if not fits and _fits(file, names, not is_simris):
                other, where = ("rissim", "first") if is_simris else ("simris", "last")
                hint = f' If snapshots come {where}, set channel.convention = "{other}".'
            fault = _extra_axes(file, names, is_simris) or _misfit(file, names, is_simris, known)
            raise InputError(f"{file.path}: {fault}{hint}")
        found = cls(file, names, is_simris, wanted[0])
        if "direct" not in {*names, *variables}:
            found._check_no_direct_link()
        return found

    def _check_no_direct_link(self) -> None:
        """Refuse a file that seems to hold the direct link under another name."""
        for name, shape in self.file.shapes.items():
            readings = _readings(shape, "direct", self.is_simris, self.file.is_matlab)
            fits = any(reading.items() <= self.sizes.items() for reading in readings)
            if fits and name not in self.names.values():
                raise InputError(
                    f"{self.file.path}: has no array named direct, but {name} has the shape of "
                    f'one. Set channel.variables.direct = "{name}", or "" for no direct link.'
                )

    def read(self, used: slice) -> Channels:
        """Read the `used` snapshots, with time on the first axis. NaN and infinity are refused."""
        self.file.check_size(self.names.values(), MOST_NUMBERS)
        return Channels(*(self._link(link, used) for link in LINKS))

    def _link(self, link: str, used: slice) -> Array:
        matrix = tuple(self.sizes[axis] for axis in _MATRIX_AXES[link])
        if link in self.names and self.sizes.get("F", 1) > 1:
            has_subbands = len(self.file.shapes[self.names[link]]) > 2
            matrix = (self.sizes["F"], *matrix) if has_subbands else matrix
        shape = (self.sizes["T"], *matrix)
        if link not in self.names:
            return np.broadcast_to(0.0, shape)[used]
        array = self.file.numbers(self.names[link])
        if self.is_simris:
            array = np.moveaxis(array.reshape(*matrix, -1), 2, 0)
            array = array if link == "bs_ris" else array.conj()
        array = array.reshape(-1, *matrix) if array.size else np.zeros(shape)
        is_finite = np.broadcast_to(
            np.isfinite(array).all(axis=tuple(range(1, array.ndim))), shape[:1]
        )
        if not is_finite[used].all():
            raise InputError(
                f"{self.file.path}: {self.names[link]} holds NaN or infinity, first in snapshot "
                f"{used.start + is_finite[used].argmin()}, counting from 0"
            )
        return np.broadcast_to(array, shape)[used]


def settled_sizes(file: ArrayFile, variables: Mapping[str, str], convention: str) -> Sizes:
    """The numbers of users, antennas, elements and sub-bands, where the shapes determine them."""
    fits = _fits(file, *_names(file, variables, convention))
    axes = [axis for axis in "KMQF" if fits and axis in fits[0]]
    return {axis: fits[0][axis] for axis in axes if len({one[axis] for one in fits}) == 1}


def _names(
    file: ArrayFile, variables: Mapping[str, str], convention: str
) -> tuple[dict[str, str], bool]:
    """The name of each link's array, and whether the file uses the SimRIS convention."""
    held = file.shapes.keys()
    for link, name in variables.items():
        if name and name not in held:
            raise InputError(
                f"{file.path}: channel.variables.{link}: the file has no {name!r}. "
                + did_you_mean(name, held)
            )
    names = {link: link for link in LINKS if link in held} | dict(variables)
    # Papers often call the BS-RIS link G, so the names H and G alone are ambiguous.
    is_simris = "D" in held or "direct" in variables or convention == "simris"
    is_simris &= {"H", "G"} <= held and not names.keys() & {"bs_ris", "ris_user"}
    if is_simris:
        names = {link: name for link, name in _SIMRIS_NAMES.items() if name in held} | names
    if not {"bs_ris", "ris_user"} <= names.keys():
        if "points_m" in held:
            raise InputError(f'{file.path}: is a path map; set channel.model = "paths"')
        raise InputError(
            f"{file.path}: must hold direct, bs_ris and ris_user, or SimRIS's H, G and D; it holds "
            f"{', '.join(held) or 'nothing'}. Give your own names as channel.variables = "
            '{direct = "...", bs_ris = "...", ris_user = "..."}.'
        )
    is_simris = is_simris if convention == "auto" else convention == "simris"
    return {link: names[link] for link in LINKS if names.get(link)}, is_simris


def _axes(link: str, is_simris: bool) -> str:
    return _MATRIX_AXES[link] + "T" if is_simris else "T" + _MATRIX_AXES[link]


def _without_carrier(shape: tuple[int, ...], is_simris: bool) -> tuple[int, ...]:
    """The shape without an axis of one carrier after the matrix's, as in QuaDRiGa's (K, M, 1, T).

    No other axis of length 1 is dropped: that might turn carriers into snapshots.
    """
    at = 2 if is_simris else 3
    return shape[:at] + shape[at + 1 :] if len(shape) == 4 and shape[at] == 1 else shape


def _readings(
    shape: tuple[int, ...], link: str, is_simris: bool, is_matlab: bool
) -> Iterator[Sizes]:
    """Every interpretation of a link's shape: a stack of snapshots, one matrix, or one vector."""
    shape = _without_carrier(shape, is_simris)
    if len(shape) == 3 or (is_matlab and len(shape) == 2):
        yield dict(zip(_axes(link, is_simris), (*shape, 1), strict=False))
    ones = (1,) * (2 - len(shape))
    for matrix in dict.fromkeys([ones + shape, shape + ones]) if len(shape) < 3 else ():
        yield dict(zip(_MATRIX_AXES[link], matrix, strict=True)) | (
            {} if link == "bs_ris" else {"T": 1}  # only the BS-RIS link may be constant
        )


def _fits(file: ArrayFile, names: dict[str, str], is_simris: bool) -> list[Sizes]:
    """Every assignment of the sizes T, K, M and Q that fits all the arrays."""
    readings = (
        _readings(file.shapes[name], link, is_simris, file.is_matlab)
        for link, name in names.items()
    )
    fits = []
    for choice in itertools.product(*readings):
        sizes = {axis: size for one in choice for axis, size in one.items()}
        if all(one.items() <= sizes.items() for one in choice):
            fits.append(sizes)
    return fits if fits or is_simris else _wideband_fits(file, names)


def _wideband_fits(file: ArrayFile, names: dict[str, str]) -> list[Sizes]:
    """The sizes, if the users' links have the axes (T, F, rows, columns).

    The BS-RIS link may lack T, or both T and F.
    """
    sizes: Sizes = {}
    for link, name in names.items():
        shape = file.shapes[name]
        if len(shape) not in ((2, 3, 4) if link == "bs_ris" else (4,)):
            return []
        for axis, size in zip(("TF" + _MATRIX_AXES[link])[-len(shape) :], shape, strict=True):
            if sizes.setdefault(axis, size) != size:
                return []
    return [sizes] if sizes["F"] > 1 else []


def _extra_axes(file: ArrayFile, names: dict[str, str], is_simris: bool) -> str:
    """An error message for the first array that has too many axes; or "" if none has."""
    for link, name in names.items():
        shape = file.shapes[name]
        if len(_without_carrier(shape, is_simris)) <= 3:
            continue
        wanted = ", ".join(_AXIS_WORDS[axis] for axis in _axes(link, is_simris))
        ones = [str(at + 1) for at, size in enumerate(shape) if size == 1]
        cure = (
            "Pick one carrier, or add up the paths, and drop that axis. In QuaDRiGa's arrays it is "
            "the third. For sub-bands, save (blocks, sub-bands, rows, columns) in rissim's "
            "convention."
        )
        if len(ones) >= len(shape) - 3:
            cure += (
                f" If the other axes are right, squeeze out only what has length 1: see axis "
                f"{' and '.join(ones)}, counting from 1."
            )
        return f"{name} has {len(shape)} axes, {shape}, but needs three: {wanted}. {cure}"
    return ""


def _misfit(file: ArrayFile, names: dict[str, str], is_simris: bool, known: Sizes) -> str:
    """An error message for the first array that contradicts the scenario or an earlier array."""
    for link, name in names.items():
        shape = file.shapes[name]
        axes = _axes(link, is_simris)
        for reading in _readings(shape, link, is_simris, file.is_matlab):
            if all(known.get(axis, size) == size for axis, size in reading.items()):
                known = known | reading
                break
        else:
            whole, matrix = (
                ", ".join(str(known.get(axis, axis)) for axis in some)
                for some in (axes, _MATRIX_AXES[link])
            )
            case = "if it never changes" if link == "bs_ris" else "for one snapshot"
            other = f", or ({matrix}) {case}" if link == "bs_ris" or known.get("T", 1) == 1 else ""
            return (
                f"{name} has shape {shape}, expected ({whole}){other}. "
                f"Its axes are {', '.join(_AXIS_WORDS[axis] for axis in axes)}."
            )
    return "the arrays' shapes do not agree."
