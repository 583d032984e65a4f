"""What the engine needs of a network's channels, whatever their source."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rissim.channel.interface import Moment, Source
from rissim.channel.network.layout import NetworkLayout
from rissim.model import Decision, Problem
from rissim.model.arrays import Array


class Sending(NamedTuple):
    """One cell in one slot."""

    problem: Problem  # its true channels
    decision: Decision


class NetworkChannels:
    """After `renew`, the attributes describe the moment's K users, C cells and R surfaces."""

    direct: Array  # (K, C): the mean gain from one antenna
    reflected: Array  # (K, R): that of one element's whole path, from its own cell's antenna
    own_hops: Array  # (R,): that of its first hop alone
    offsets_m: Array  # (K, S, 2): from each site

    def __init__(self, layout: NetworkLayout) -> None:
        self.layout = layout
        self.rows: dict[str, int] = {}

    def reset(self) -> None:
        """Call once, before `renew`."""

    def close(self) -> None:
        pass

    def diagnose(self) -> Iterator[str]:
        return iter(())

    def renew(self, moment: Moment) -> None:
        raise NotImplementedError

    def source(self, cell: int) -> Source:
        """Of the channels from a cell to the users whom it serves."""
        raise NotImplementedError

    def interference_w(self, cells: Sequence[Sending], serving: Array) -> Array:
        """(K,): what each user hears of all cells but the one that is `serving` it."""
        raise NotImplementedError

    def at_surfaces_w(self, decisions: Sequence[Decision]) -> Array:
        """(R,): what reaches one element of each surface from the cells that do not own it."""
        return np.zeros(len(self.layout.owner))

    def assistance(self, antennas: int, gains: Array) -> Array:
        """(K, R): what each surface adds to `direct` at these (R,) gains, if aligned for a user."""
        return np.pi / 4 * self.layout.elements**2 * gains * self.reflected / antennas
