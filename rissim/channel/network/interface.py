"""What the engine needs of a network's channels, whatever their source."""

from collections.abc import Iterator, Sequence

import numpy as np

from rissim.channel.interface import Moment, Source
from rissim.channel.network.layout import NetworkLayout
from rissim.channel.network.reflection import (
    Incident,
    Reflection,
    Sending,
    reflections,
    with_incident,
)
from rissim.model.arrays import Array, frozen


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

    def interfere(self, cells: list[Sending], serving: Array) -> tuple[list[Sending], Array]:
        """Let the cells' beams meet.

        Returns:
            The cells, with the others' interference at their amplifiers' inputs; and (K,) what
            each user hears of all cells but the one that is `serving` it.
        """
        if len(cells) == 1:
            return cells, frozen(np.zeros(len(serving)))
        incidents = self._incidents(cells)
        cells = list(map(with_incident, cells, incidents))
        reflected = [list(one) for one in map(reflections, cells, incidents)]
        return cells, frozen(self._interference_w(cells, reflected, serving))

    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        """By cell, and then by each of its surfaces that reflects."""
        raise NotImplementedError

    def _interference_w(
        self, cells: Sequence[Sending], reflected: Sequence[list[Reflection]], serving: Array
    ) -> Array:
        raise NotImplementedError

    def assistance(self, antennas: int, gains: Array) -> Array:
        """(K, R): what each surface adds to `direct` at these (R,) gains, if aligned for a user."""
        return np.pi / 4 * self.layout.elements**2 * gains * self.reflected / antennas
