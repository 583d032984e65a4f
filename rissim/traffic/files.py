"""FTP model 3 (TR 36.872): follows each file of one user from its arrival to its last bit."""

from dataclasses import dataclass
from math import nan
from typing import NamedTuple

_ROUNDING = 1e-9  # the share of a file that sums of floats may leave over


class FileRecord(NamedTuple):
    """A row of the `files` table."""

    user: str
    arrival_s: float
    finish_s: float  # NaN unless every bit was delivered
    bits: float  # delivered
    throughput_bps: float


@dataclass
class _File:
    size_bits: float
    left_bits: float  # neither delivered nor dropped
    delivered_bits: float = 0.0


class Files:
    """The queue knows bits by the slot of their arrival. Within a slot, files go in order.

    A file's throughput is its delivered bits over the time for which it was open. An unfinished
    file therefore counts with what it has got so far, as in TR 36.889, annex A.1.1.

    Args:
        user: The user's id.
        slot_s: A slot's length.
        closed: Each file's record is appended to this when the file closes.
    """

    def __init__(self, user: str, slot_s: float, closed: list[FileRecord]) -> None:
        self._user = user
        self._slot_s = slot_s
        self._closed = closed
        self._open: dict[int, list[_File]] = {}

    def arrive(self, slot: int, sizes_bits: list[float], refused_bits: float) -> None:
        """The buffer refuses the last `refused_bits` of them."""
        files = [_File(bits, bits) for bits in sizes_bits]
        for file in reversed(files):
            refused = min(refused_bits, file.left_bits)
            file.left_bits -= refused
            refused_bits -= refused
        self._open[slot] = files
        self._close_settled(slot, slot + 1)

    def settle(self, arrival: int, bits: float, end_slot: int, is_delivered: bool) -> None:
        """Bits that came in the slot `arrival` were delivered or dropped, before `end_slot`."""
        for file in self._open.get(arrival, ()):
            part_bits = min(bits, file.left_bits)
            file.left_bits -= part_bits
            file.delivered_bits += part_bits * is_delivered
            bits -= part_bits
        self._close_settled(arrival, end_slot)

    def unfinished(self, end_slot: int) -> list[FileRecord]:
        return [
            self._record(arrival, file, end_slot)
            for arrival, files in self._open.items()
            for file in files
        ]

    def _close_settled(self, arrival: int, end_slot: int) -> None:
        still_open = []
        for file in self._open.get(arrival, ()):
            if file.left_bits > _ROUNDING * file.size_bits:
                still_open.append(file)
            else:
                self._closed.append(self._record(arrival, file, end_slot))
        if still_open:
            self._open[arrival] = still_open
        else:
            self._open.pop(arrival, None)

    def _record(self, arrival: int, file: _File, end_slot: int) -> FileRecord:
        is_whole = file.delivered_bits >= (1 - 2 * _ROUNDING) * file.size_bits
        bits = file.size_bits if is_whole else file.delivered_bits
        open_s = max(end_slot - arrival, 1) * self._slot_s
        finish_s = end_slot * self._slot_s if is_whole else nan
        return FileRecord(self._user, arrival * self._slot_s, finish_s, bits, bits / open_s)
