"""Calls a cell's channel source, and checks what it returns."""

import warnings
from typing import Any

from rissim.channel.diagnostics import path_loss_warnings
from rissim.channel.interface import Moment, Source
from rissim.channel.layout import Layout
from rissim.channel.sources.recorded import Recorded
from rissim.errors import ControllerError, InputError, ScenarioWarning
from rissim.model import Channels
from rissim.model.arrays import Array, finite, frozen
from rissim.model.channels import checked_links
from rissim.scenario.context import SourceContext
from rissim.scenario.installed import installed_elements, only_installed
from rissim.scenario.plugins import build, close_quietly, load_object


class Feed:
    """One cell's source. A fault is raised as `ControllerError`, naming the source and block."""

    def __init__(self, layout: Layout, cell: int, block_s: float) -> None:
        self._scenario = scenario = layout.cell_scenario(cell)
        channel = scenario.channel
        self._is_ours = channel.model in ("file", "paths")
        self._name = f"channel source {channel.file if self._is_ours else channel.model!r}"
        # A user's own source gives every listed surface, so that `ris.use` changes no draw.
        given = only_installed(scenario) if self._is_ours else scenario
        self._antennas = scenario.bs.antennas
        self._surfaces = given.ris.count
        self._elements = int(given.ris_elements.sum())
        self._is_cut = given.ris.use != "all"
        self._is_unchecked = not self._is_ours  # it may yet turn out to lack path loss
        self.source: Any = self._open(layout, cell, block_s)

    def reset(self) -> None:
        """Call once, before `channels`. If it raises, `close` is still due."""
        if hasattr(self.source, "reset"):
            try:
                self.source.reset(SourceContext(self._scenario, self._scenario.seed))
            except InputError:
                raise
            except (Exception, SystemExit) as error:
                raise ControllerError(f"{self._name}, reset: {error!r}") from error

    def diagnose(self) -> list[str]:
        return list(self.source.diagnose()) if self._is_ours else []

    def channels(self, moment: Moment) -> Channels:
        """The source's channels, checked, as read-only copies."""
        place = f"{self._name}, block {moment.block}"
        try:
            given = self.source.channels(moment)
        except InputError as error:
            raise ControllerError(f"{place}: {error}") from error
        except (Exception, SystemExit) as error:
            raise ControllerError(
                f"{place}: channels raised {type(error).__name__}: {error}"
            ) from error
        try:
            checked = self._checked(given, len(moment.user_ids))
        except InputError as error:
            raise ControllerError(f"{place}: {error}") from None
        if self._is_unchecked and moment.user_ids:
            self._is_unchecked = False
            for words in path_loss_warnings(self._scenario, checked, self._name):
                warnings.warn(words, ScenarioWarning, stacklevel=2)
        return self._installed(checked) if self._is_cut else checked

    def close(self) -> None:
        close_quietly(self.source, self._name)

    def _open(self, layout: Layout, cell: int, block_s: float) -> Source:
        channel = self._scenario.channel
        if channel.model == "file":
            return Recorded(self._scenario, block_s)
        if channel.model == "paths":
            from rissim.channel.sources.ray_traced import RayTraced  # it loads the compiler

            return RayTraced(layout, cell)
        source = build(load_object(channel.model), channel.options, self._name, "channels")
        if not callable(getattr(source, "channels", None)):
            raise InputError(f"{self._name} has no channels(moment) method")
        return source

    def _installed(self, whole: Channels) -> Channels:
        surfaces = self._scenario.installed_surfaces
        elements = installed_elements(self._scenario)
        links = whole.user_gains
        hops = whole.bs_ris_gains
        return Channels(
            whole.direct,
            frozen(whole.bs_ris.compress(elements, axis=-2)),
            frozen(whole.ris_user.compress(elements, axis=-1)),
            None if links is None else frozen(links.take([0, *(1 + surfaces)], axis=1)),
            None if hops is None else frozen(hops[surfaces]),
        )

    def _checked(self, given: Any, count: int) -> Channels:
        if not isinstance(given, Channels):
            raise InputError(f"channels must return a rissim.Channels, not {type(given).__name__}")
        scenario = self._scenario
        direct, bs_ris, ris_user = checked_links(
            given.direct,
            given.bs_ris,
            given.ris_user,
            count * scenario.users.antennas,
            self._antennas,
            self._elements,
            scenario.channel.subbands,
        )
        return Channels(
            direct,
            bs_ris,
            ris_user,
            _gains("user_gains", given.user_gains, users=count, links=1 + self._surfaces),
            _gains("bs_ris_gains", given.bs_ris_gains, surfaces=self._surfaces),
        )


def _gains(name: str, value: Any, **axes: int) -> Array | None:
    if value is None:
        return None
    gains = finite(name, value, float, **axes)
    if gains.min(initial=0.0) < 0:
        raise InputError(f"{name} must not be negative; they are not in decibels")
    return gains
