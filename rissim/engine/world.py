"""All that a controller does not decide: the clock, the users and the cell."""

import math
import numbers
import warnings
from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import simpy

from rissim.channel.csi_estimation import csi_warning, pilot_warning
from rissim.channel.diagnostics import area_warnings
from rissim.channel.fading import coherence_s
from rissim.channel.interface import Moment
from rissim.control.interface import Observation
from rissim.engine.cell import Cell
from rissim.engine.knowledge import SoundedCsi
from rissim.engine.links import open_link
from rissim.engine.station import Station
from rissim.engine.users import UserPool
from rissim.errors import InputError, ScenarioWarning
from rissim.mobility.routes import Standing
from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array
from rissim.model.clock import TICKS_PER_S, ticks
from rissim.model.evaluator import airtime
from rissim.model.user import XY, User
from rissim.scenario import Scenario
from rissim.traffic.qos import per_slot_rate_warning
from rissim.traffic.queues import Delivery, Queues, deadline_warnings

Event = tuple[float, str, str]


class Effects(NamedTuple):
    """What a slot did to the world, for the meter to bill."""

    delivery: Delivery
    outage: Array  # (K,)
    capacities_bps: Array  # (K,)
    toggled: Array  # (L,)
    ris_state: tuple[str, ...]
    events: tuple[Event, ...]
    station: Station
    pilot_share: float


class World:
    """Each slot is `observe`, then `carry_out`. The other methods are for outside programs."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._slot_count, self._slot = scenario, scenario.slot_count, 0
        self._env = simpy.Environment()
        self._events: list[Event] = []
        link, adaptation = open_link(scenario)
        self._users = UserPool(self._env, scenario, adaptation, self._log_event)
        self._population, self._version = self._users.population, -1
        block_s = coherence_s(scenario, self._population.top_speed_mps)
        self.cell = Cell(self._env, scenario, block_s, link, self._log_event)
        self._seen: Observation | None = None
        self.outer_clock_s: Callable[[], float] | None = None  # if a caller's clock drives the run
        self._checks = [csi_warning, pilot_warning, self._overrun_warning]

    def reset(self) -> None:
        """Call once, before the first slot. If it raises, `close` is still due."""
        scenario, feed = self._scenario, self.cell.feed
        feed.reset()
        late = deadline_warnings(scenario.traffic, scenario.time.slot_s)
        for words in (*area_warnings(scenario), *late, *feed.diagnose()):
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
            self._seen = self.cell.observe(self._slot, self.time_s, attached, regrouped)
            self._warn_once()
        return self._seen

    def carry_out(self, decision: Decision, outcome: Outcome) -> Effects:
        """Switch the hardware, serve the queues, and end the slot."""
        toggled, station = self.cell.switch(decision)
        pilot_share = self.cell.csi.pilot_share or 1 - airtime(self.cell.problem, decision.on)
        radiated = self.cell.transmission(decision, outcome)
        delivery, outage, rates_bps = self._users.serve(outcome.rates_bps, outcome.outage, radiated)
        events, self._events = tuple(self._events), []
        self._slot, self._seen = self._slot + 1, None
        return Effects(
            delivery,
            outage,
            rates_bps,
            toggled,
            self.cell.surfaces.states,
            events,
            station,
            pilot_share,
        )

    def close(self) -> None:
        self._slot_count = self._slot
        self.cell.feed.close()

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
            count = len(copy(self.cell.feed.source).channels(moment).direct)
            if count != len(user_ids):
                raise InputError(f"{channel.file}: holds {count} users, not {len(user_ids)}")

    def add_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route, name = _standing(position_m, speed_mps), user_name(user)
        if name in self.present():
            raise InputError(f"user {name!r} is already present")
        self._population.check_place(route.position_m(0), f"user {name!r}")
        self._population.join(name, route)

    def move_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route, found = _standing(position_m, speed_mps), self._find(user)
        self._population.check_place(route.position_m(0), f"user {found.id!r}")
        found.route = route

    def remove_user(self, user: str | int) -> None:
        self._population.leave(self._find(user))

    def offer_traffic(self, user: str | int, bits: float) -> None:
        if not isinstance(self._users.traffic, Queues) or self._scenario.traffic.model != "packets":
            raise InputError('offering traffic needs traffic.model = "packets"')
        self._users.traffic.offer(self._find(user), within("bits", bits, 0, 1e18))

    def set_broken(self, ris: int, broken: bool) -> None:
        count = self._scenario.ris.count
        if not isinstance(ris, numbers.Integral) or isinstance(ris, bool) or not 0 <= ris < count:
            raise InputError(f"there is no surface {ris!r}; the {count} are numbered from 0")
        self._catch_up()
        self.cell.surfaces.set_broken(int(ris), broken)

    def _overrun_warning(self, scenario: Scenario, problem: Problem) -> str | None:
        csi = self.cell.csi
        if not (isinstance(csi, SoundedCsi) and csi.sounding.overrun_symbols):
            return None
        return (
            f"the engine's sounding takes {csi.sounding.overrun_symbols} symbols, which fill the "
            "block, so no data is sent. Raise csi.group or csi.block_symbols."
        )

    def _warn_once(self) -> None:
        for check in tuple(self._checks):
            if words := check(self._scenario, self.cell.estimate):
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

    def _find(self, user: str | int) -> User:
        if (name := user_name(user)) not in self.present():
            raise InputError(f"user {name!r} is not present")
        return self._population.present[name]


def _rate_warning(scenario: Scenario, problem: Problem) -> str | None:
    return per_slot_rate_warning(scenario, problem.user_count)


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
