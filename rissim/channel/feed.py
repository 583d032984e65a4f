"""Calls the scenario's channel source when channels are due, and checks what it returns."""

import math
import warnings
from typing import Any

import numpy as np

from rissim.channel.diagnostics import path_loss_warnings
from rissim.channel.interface import Moment, Source
from rissim.channel.recorded import Recorded
from rissim.channel.statistical import Statistical
from rissim.errors import ControllerError, InputError, ScenarioWarning
from rissim.model import Channels
from rissim.model.arrays import Array, finite, frozen
from rissim.scenario import Scenario
from rissim.scenario.context import SourceContext
from rissim.scenario.installed import installed_elements, only_installed
from rissim.scenario.plugins import build, close_quietly, load_object

# Within a block, a user's channel is renewed once it has moved this far.
_RENEW_M = 1.0


class Feed:
    """A fault of the source is raised as `ControllerError`, with the source and block named."""

    def __init__(self, scenario: Scenario, block_s: float, source: Source | None = None) -> None:
        """A network gives each cell its `source`."""
        channel = scenario.channel
        from_file = channel.model in ("file", "paths")
        self._name = f"channel source {channel.file if from_file else channel.model!r}"
        self._is_ours = ":" not in channel.model
        # A user's own source gives every listed surface, so that `ris.use` changes no draw.
        is_whole = not (self._is_ours or source)
        given = scenario if is_whole else only_installed(scenario)
        self._antennas = scenario.bs.antennas
        self._surfaces = given.ris.count
        self._elements = int(given.ris_elements.sum())
        self._is_cut = given.ris.use != "all"
        self.source = source or _open(scenario, block_s, self._name)
        self._scenario = scenario
        self._is_drawn = isinstance(self.source, Statistical)  # so its arrays are new, and fit
        self._is_unchecked = is_whole  # it may yet turn out to lack path loss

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
        source: Any = self.source
        return list(source.diagnose()) if self._is_ours and not self._is_drawn else []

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
        if self._is_drawn:
            return Channels(*(frozen(np.ascontiguousarray(one)) for one in vars(given).values()))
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

    def _installed(self, whole: Channels) -> Channels:
        surfaces = self._scenario.installed_surfaces
        elements = installed_elements(self._scenario)
        links = whole.user_gains
        hops = whole.bs_ris_gains
        return Channels(
            whole.direct,
            frozen(whole.bs_ris[elements]),
            frozen(whole.ris_user.compress(elements, axis=1)),
            None if links is None else frozen(links.take([0, *(1 + surfaces)], axis=1)),
            None if hops is None else frozen(hops[surfaces]),
        )

    def _checked(self, given: Any, count: int) -> Channels:
        if not isinstance(given, Channels):
            raise InputError(f"channels must return a rissim.Channels, not {type(given).__name__}")
        antennas = self._antennas
        elements = self._elements
        return Channels(
            finite("direct", given.direct, complex, users=count, antennas=antennas),
            finite("bs_ris", given.bs_ris, complex, elements=elements, antennas=antennas),
            finite("ris_user", given.ris_user, complex, users=count, elements=elements),
            _gains("user_gains", given.user_gains, users=count, links=1 + self._surfaces),
            _gains("bs_ris_gains", given.bs_ris_gains, surfaces=self._surfaces),
        )


def anchor(moment: Moment, new_block: bool) -> bool:
    """Note where each user is whose channel is due for renewal. Says whether any is."""
    moved = False
    for user, (x_m, y_m) in zip(moment.users, moment.positions_m.tolist(), strict=True):
        place_m = x_m, y_m
        if new_block or user.anchor_m is None or math.dist(user.anchor_m, place_m) > _RENEW_M:
            user.anchor_m = place_m
            moved = True
    return moved


def _gains(name: str, value: Any, **axes: int) -> Array | None:
    if value is None:
        return None
    gains = finite(name, value, float, **axes)
    if gains.min(initial=0.0) < 0:
        raise InputError(f"{name} must not be negative; they are not in decibels")
    return gains


def _open(scenario: Scenario, block_s: float, name: str) -> Source:
    channel = scenario.channel
    if channel.is_statistical:
        return Statistical(scenario, block_s)
    if channel.model == "file":
        return Recorded(scenario, block_s)
    if channel.model == "paths":
        from rissim.channel.ray_traced import RayTraced  # it loads the compiler

        return RayTraced(scenario)
    source = build(load_object(channel.model), channel.options, name, "channels")
    if not callable(getattr(source, "channels", None)):
        raise InputError(f"{name} has no channels(moment) method")
    return source
