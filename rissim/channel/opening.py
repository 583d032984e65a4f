"""From a scenario's `channel.model` to its channels."""

from rissim.channel.drawn.channels import DrawnChannels
from rissim.channel.layout import Layout
from rissim.channel.model import ChannelModel
from rissim.channel.sources.channels import SourcedChannels


def open_channels(layout: Layout, block_s: float) -> ChannelModel:
    kind = DrawnChannels if layout.scenario.channel.is_statistical else SourcedChannels
    return kind(layout, block_s)
