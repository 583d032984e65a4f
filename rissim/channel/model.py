"""What the engine needs of its channels, whether they are drawn or come from a source."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from rissim.channel.interface import Moment
from rissim.channel.layout import Layout
from rissim.channel.reflection import Incident, Reflection, Sending, reflections, with_incident
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.partition import Partition
from rissim.model.receivers import Interference

# From the (K, 2) errors of the users' believed positions to the mean channels, and the variances
# of the users' links, (K, 1 + L), and of the first hops, (L,).
Statistics = Callable[[Array], tuple[Channels, Array, Array]]


class MeanGains(NamedTuple):
    """Of K users, C cells and R surfaces."""

    direct: Array  # (K, C): from one antenna
    reflected: Array  # (K, R): of one element's whole path, from an antenna of its own cell
    first_hops: Array  # (R,): of that path's first hop alone


class ChannelModel(ABC):
    """Call `reset` once. After each `renew`, the other methods describe that moment."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def reset(self) -> Iterator[str]:
        """Gives what there is to warn of. If it raises, `close` is still due."""
        return iter(())

    def close(self) -> None:  # noqa: B027
        pass

    @abstractmethod
    def renew(self, moment: Moment) -> None:
        """For all users."""

    @abstractmethod
    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        """From `moment.cell` to its own users, whom `moment` describes as that cell knows them.

        A user has a row for each of its antennas. A flat channel may lack the axis of sub-bands.
        """

    @abstractmethod
    def mean_gains(self) -> MeanGains:
        """Call it at most once for each `renew`."""

    def statistics(self, cell: int) -> Statistics | None:
        """For the channels that `of_cell` last gave. None if the model knows no means."""
        return None

    def check_users(self, user_ids: tuple[str, ...]) -> None:  # noqa: B027
        """Raise `InputError` if there can be no channels for these users."""

    def interfere(self, cells: list[Sending], serving: Array) -> tuple[list[Sending], Interference]:
        """Let the cells' beams meet.

        Returns:
            The cells, with the others' interference at their amplifiers' inputs; and what each
            user hears of all cells but the one that is `serving` it.
        """
        incidents = self._incidents(cells)
        cells = list(map(with_incident, cells, incidents))
        reflected = [list(one) for one in map(reflections, cells, incidents)]
        scenario = self.layout.scenario
        heard = Interference(len(serving), scenario.channel.subbands, scenario.users.antennas)
        self._add_interference(heard, cells, reflected, serving)
        return cells, heard

    @abstractmethod
    def _incidents(self, cells: Sequence[Sending]) -> list[dict[int, Incident]]:
        """By cell, and then by each of its surfaces that reflects."""

    @abstractmethod
    def _add_interference(
        self,
        heard: Interference,
        cells: Sequence[Sending],
        reflected: Sequence[list[Reflection]],
        serving: Array,
    ) -> None: ...
