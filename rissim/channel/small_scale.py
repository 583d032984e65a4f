"""What the drawn channels need of a model of small-scale fading."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from rissim.channel.interface import Moment
from rissim.channel.model import Statistics
from rissim.channel.propagation import LinkGains
from rissim.channel.reflection import Sending
from rissim.model import Channels
from rissim.model.arrays import Array
from rissim.model.partition import Partition
from rissim.model.receivers import Interference


class SmallScale(ABC):
    """After each `renew`, the other methods describe that moment."""

    @abstractmethod
    def renew(self, moment: Moment, places_m: Array, links: LinkGains) -> LinkGains:
        """For all users. Gives `links`, with the mean gains that this fading has."""

    @abstractmethod
    def of_cell(self, moment: Moment, users: Partition) -> Channels:
        """As `ChannelModel.of_cell`."""

    @abstractmethod
    def statistics(self, cell: int) -> Statistics:
        """As `ChannelModel.statistics`."""

    @abstractmethod
    def add_interference(
        self, heard: Interference, cells: Sequence[Sending], serving: Array
    ) -> None:
        """Add what reaches each user directly from the cells that are not `serving` it."""
