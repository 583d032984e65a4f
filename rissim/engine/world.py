"""All that a controller does not decide: the clock, the users and the cells."""

import math
import numbers
import reprlib
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import simpy

from rissim.channel.csi_estimation import csi_warning, pilot_warning
from rissim.channel.fading import coherence_s
from rissim.channel.interface import Moment
from rissim.channel.network.layout import NetworkLayout
from rissim.channel.site_checks import site_warnings
from rissim.control.interface import Observation
from rissim.engine.cell import Cell
from rissim.engine.knowledge import SoundedCsi
from rissim.engine.links import Links, open_links
from rissim.engine.station import Station
from rissim.engine.users import Attached, UserPool
from rissim.errors import InputError, ScenarioWarning
from rissim.model import Decision, Outcome
from rissim.model.arrays import Array
from rissim.model.clock import TICKS_PER_S, ticks
from rissim.model.user import XY, Standing, User
from rissim.scenario import Scenario
from rissim.traffic.qos import per_slot_rate_warning
from rissim.traffic.queues import Delivery, Queues, deadline_warnings

Event = tuple[float, str, str]
_CHECK_SLOTS = 3  # between checks for something to warn of, unless the users change


class Effects(NamedTuple):
    """What a slot did to the world, for the meter to bill."""

    outcome: Outcome
    delivery: Delivery
    outage: Array  # (K,)
    capacities_bps: Array  # (K,)
    toggled: Array  # (L,)
    ris_state: tuple[str, ...]
    events: tuple[Event, ...]
    station: Station
    pilot_share: float
    network: Mapping[str, Any] = {}  # the report's fields for cells


class World:
    """Of one cell. Each slot is `observe`, then `carry_out`.

    The methods after `close` are for outside programs.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._slot_count = scenario.slot_count
        self._slot = 0
        self._env = simpy.Environment()
        self._events: list[Event] = []
        links = open_links(scenario)
        self._users = UserPool(self._env, scenario, links.adaptation, self._log_event)
        self._population = self._users.population
        self._version = -1
        block_s = coherence_s(scenario, self._population.top_speed_mps)
        self._layout = NetworkLayout(scenario)
        self.cells = self._make_cells(block_s, links)
        self._seen: Observation | None = None
        self.outer_clock_s: Callable[[], float] | None = None  # if a caller's clock drives the run
        self._checks = [_csi_warning, _pilot_warning]

    def _make_cells(self, block_s: float, links: Links) -> list[Cell]:
        return [Cell(self._env, self._scenario, block_s, links, self._log_surface)]

    def _reset_channels(self) -> Iterable[str]:
        """Gives what there is to warn of."""
        self.cells[0].feed.reset()
        return self.cells[0].feed.diagnose()

    def reset(self) -> None:
        """Call once, before the first slot. If it raises, `close` is still due."""
        late = deadline_warnings(self._scenario.traffic, self._scenario.time.slot_s)
        for words in (*site_warnings(self._layout), *self._reset_channels(), *late):
            warnings.warn(words, ScenarioWarning, stacklevel=2)
        self._warn_once()  # what is known before anyone arrives
        self._checks.append(_rate_warning)

    @property
    def time_s(self) -> float:
        return self._tick() / TICKS_PER_S

    @property
    def has_ended(self) -> bool:
        return self._slot >= self._slot_count

    def observe(self) -> Observation:
        if self._seen is None:
            self._advance(self._tick())
            attached = self._users.begin_slot(self._slot, self.time_s)
            regrouped = self._version != self._population.version
            self._version = self._population.version
            self._seen = self._observe(attached, regrouped)
            if regrouped or self._slot % _CHECK_SLOTS == 0:
                self._warn_once()
        return self._seen

    def _observe(self, attached: Attached, regrouped: bool) -> Observation:
        return self.cells[0].observe(self._slot, self.time_s, attached, regrouped)

    def running(self) -> Sequence[int]:
        """The cells that need a decision in the slot that was observed."""
        return (0,)

    def carry_out(self, decisions: Mapping[int, Decision]) -> Effects:
        """Switch, serve the queues and end the slot, with each running cell's applied decision."""
        cell = self.cells[0]
        decision = decisions[0]
        outcome = cell.outcome(decision, cell.problem)
        toggled, station = cell.switch(decision)
        served = self._users.serve(
            outcome.rates_bps, outcome.outage, cell.transmission(decision, outcome)
        )
        states = cell.surfaces.states
        events = self._end_slot()
        return Effects(
            outcome, *served, toggled, states, events, station, cell.pilot_share(decision)
        )

    def joined(self, decisions: Mapping[int, Decision]) -> Decision:
        """All cells' decisions as one, with the phases that the hardware set."""
        return replace(decisions[0], phases=self.cells[0].problem.quantised(decisions[0].phases))

    def _end_slot(self) -> tuple[Event, ...]:
        events = tuple(self._events)
        self._events = []
        self._slot = self._slot + 1
        self._seen = None
        return events

    def close(self) -> None:
        self._slot_count = self._slot
        self.cells[0].feed.close()

    def present(self) -> dict[str, User]:
        self._catch_up()
        return self._population.present

    def check_users(self, user_ids: tuple[str, ...], places_m: dict[str, XY]) -> None:
        """Raise `InputError` if the channels cannot serve these users, or these new places."""
        for name, place_m in places_m.items():
            self._population.check_place(place_m, f"user {name!r}")
        if (channel := self._scenario.channel).model == "file":
            # Ask a copy, as the source keeps to the first users that it is asked for.
            moment = Moment(0.0, 0, user_ids, np.zeros((len(user_ids), 2)), ())
            count = len(copy(self.cells[0].feed.source).channels(moment).direct)
            if count != len(user_ids):
                raise InputError(f"{channel.file}: holds {count} users, not {len(user_ids)}")

    def add_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route = _standing(position_m, speed_mps)
        name = user_name(user)
        if name in self.present():
            raise InputError(f"user {name!r} is already present")
        self._population.check_place(route.position_m(0), f"user {name!r}")
        self._population.join(name, route)

    def move_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route = _standing(position_m, speed_mps)
        found = self._find(user)
        self._population.check_place(route.position_m(0), f"user {found.id!r}")
        found.route = route

    def remove_user(self, user: str | int) -> None:
        self._population.leave(self._find(user))

    def offer_traffic(self, user: str | int, bits: float) -> None:
        if not isinstance(self._users.traffic, Queues) or self._scenario.traffic.model != "packets":
            raise InputError('offering traffic needs traffic.model = "packets"')
        self._users.traffic.offer(self._find(user), within("bits", bits, 0, 1e18))

    def set_broken(self, ris: int, broken: bool) -> None:
        place = installed_place(self._scenario, ris)
        self._catch_up()
        self._set_broken(place, broken)

    def _set_broken(self, ris: int, broken: bool) -> None:
        self.cells[0].surfaces.set_broken(ris, broken)

    def _warn_once(self) -> None:
        for check, cell in product(tuple(self._checks), self.cells):
            if check in self._checks and (words := check(self._scenario, cell)):
                self._checks.remove(check)
                warnings.warn(words, ScenarioWarning, stacklevel=2)

    def _tick(self) -> int:
        return ticks(self._slot * self._scenario.time.slot_s)

    def _catch_up(self) -> None:
        """Bring the world to the time at which an outside change happens."""
        if self._seen is None and not self.has_ended:
            now = ticks(self.outer_clock_s()) if self.outer_clock_s else self._tick()
            self._advance(min(now, self._tick()))

    def _advance(self, tick: int) -> None:
        """Play everything up to and including `tick`."""
        env = self._env
        if tick > env.now:
            env.timeout(tick - env.now)
        while env.peek() <= tick:
            env.step()

    def _log_event(self, time_s: float, kind: str, subject: str) -> None:
        self._events.append((time_s, kind, subject))

    def _log_surface(self, time_s: float, kind: str, place: str) -> None:
        self._log_event(time_s, kind, str(self._scenario.installed_surfaces[int(place)]))

    def _find(self, user: str | int) -> User:
        if (name := user_name(user)) not in self.present():
            raise InputError(f"user {name!r} is not present")
        return self._population.present[name]


def _csi_warning(scenario: Scenario, cell: Cell) -> str | None:
    return csi_warning(scenario, cell.estimate)


def _pilot_warning(scenario: Scenario, cell: Cell) -> str | None:
    if isinstance(cell.csi, SoundedCsi) and (symbols := cell.csi.sounding.overrun_symbols):
        return (
            f"the engine's sounding takes {symbols} symbols, which fill the block, so no data is "
            "sent. Raise csi.group or csi.block_symbols."
        )
    return pilot_warning(scenario, cell.estimate)


def _rate_warning(scenario: Scenario, cell: Cell) -> str | None:
    return per_slot_rate_warning(scenario, cell.estimate.user_count)


def installed_place(scenario: Scenario, ris: Any) -> int:
    """Where surface number `ris` comes among the installed ones."""
    installed = scenario.installed_surfaces.tolist()
    if not isinstance(ris, numbers.Integral) or isinstance(ris, bool) or ris not in installed:
        known = f"the {len(installed)} are numbered from 0"
        if scenario.ris.use != "all":
            known = f"ris.use installs {reprlib.repr(installed)}"
        raise InputError(f"there is no surface {ris!r:.60}; {known}")
    return installed.index(ris)


def user_name(user: Any) -> str:
    name = str(user) if isinstance(user, str | numbers.Integral) else ""
    if isinstance(user, bool) or not 0 < len(name) <= 200 or not name.isprintable():
        raise InputError(f"a user's id is 1 to 200 printable characters, not {str(user)[:60]!r}")
    return name


def within(name: str, value: Any, least: float, most: float) -> float:
    number: Any = (
        value if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    )
    if not least <= number <= most:
        raise InputError(
            f"{name} must be a number from {least:g} to {most:g}, not {str(value)[:60]}"
        )
    return float(number)


def _standing(position_m: Any, speed_mps: Any) -> Standing:
    try:
        x_m, y_m = position_m
    except (TypeError, ValueError):
        raise InputError(f"position_m must be (x, y), not {position_m!r}") from None
    place_m = within("x_m", x_m, -1e8, 1e8), within("y_m", y_m, -1e8, 1e8)
    return Standing(place_m, within("speed_mps", speed_mps, 0, 1000))
