"""Channels from a file: a snapshot a block, for users who stay throughout."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path

from rissim.channel.diagnostics import path_loss_warnings
from rissim.channel.interface import Moment
from rissim.errors import InputError
from rissim.io.array_files import open_arrays
from rissim.io.channel_file import ChannelFile
from rissim.model import Channels
from rissim.model.clock import block_of
from rissim.scenario import Scenario
from rissim.scenario.installed import installed_elements

_log = logging.getLogger(__name__)


class Recorded:
    def __init__(self, scenario: Scenario, block_s: float) -> None:
        self._scenario = scenario
        channel = scenario.channel
        known = {"M": scenario.bs.antennas, "Q": int(scenario.ris_elements.sum())}
        if scenario.users.initial and scenario.mobility.model != "trace":
            known["K"] = scenario.users.initial
        with open_arrays(Path(channel.file)) as file:
            found = ChannelFile.of(file, channel.variables, channel.convention, known)
            if (subbands := found.sizes.get("F", channel.subbands)) != channel.subbands:
                raise InputError(
                    f"{channel.file}: has {subbands} sub-bands, but channel.subbands is "
                    f"{channel.subbands}"
                )
            self._snapshots = found.read(_used(found.sizes["T"], scenario, block_s))
        _log.info("%s", _account(found, scenario))
        self._kept = installed_elements(scenario)
        self._user_ids: tuple[str, ...] | None = None

    def diagnose(self) -> Iterator[str]:
        return path_loss_warnings(self._scenario, self._snapshot(0), self._scenario.channel.file)

    def channels(self, moment: Moment) -> Channels:
        if self._user_ids is None:
            self._user_ids = moment.user_ids
        if moment.user_ids != self._user_ids:
            raise InputError("the users have changed; a file's users must stay throughout")
        return self._snapshot(moment.block if self._scenario.channel.hold_snapshot == "none" else 0)

    def _snapshot(self, index: int) -> Channels:
        every = self._snapshots
        kept = self._kept
        return Channels(
            every.direct[index], every.bs_ris[index][..., kept, :], every.ris_user[index][..., kept]
        )


def _used(snapshots: int, scenario: Scenario, block_s: float) -> slice:
    """The snapshots that the run will play."""
    path = scenario.channel.file
    held = scenario.channel.hold_snapshot
    if held != "none":
        if held >= snapshots:
            raise InputError(
                f"channel.hold_snapshot: {path} has {_count(snapshots, 'snapshot')}, numbered "
                f"from 0, so there is no snapshot {held}"
            )
        return slice(held, held + 1)
    slot_s = scenario.time.slot_s
    needed = block_of(scenario.slot_count - 1, slot_s, block_s) + 1
    if snapshots < needed:
        slots = math.ceil(snapshots * block_s / slot_s - 1e-6)
        advice = (
            f" Set time.duration_s = {slots * slot_s:.12g} or less, or channel.hold_snapshot = 0 "
            "to keep the first for the whole run."
        )
        raise InputError(
            f"{path}: is shorter than the run: it has {_count(snapshots, 'snapshot')}, and the "
            f"run has {needed} blocks of {block_s:g} s.{advice if slots else ''}"
        )
    return slice(0, needed)


def _account(found: ChannelFile, scenario: Scenario) -> str:
    nouns = {"T": "snapshot", "K": "user", "M": "antenna", "Q": "element"}
    sizes = ", ".join(_count(found.sizes[axis], noun) for axis, noun in nouns.items())
    if found.sizes.get("F", 1) > 1:
        sizes = f"{found.sizes['F']} sub-bands, {sizes}"
    renamed = [f"{link} is {name}" for link, name in found.names.items() if name != link]
    missing = [] if "direct" in found.names else ["no direct link"]
    surfaces = _count(scenario.ris.count, "surface")
    return "; ".join([f"Read {found.file.path.name}: {sizes} on {surfaces}", *renamed, *missing])


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
