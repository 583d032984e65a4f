"""All that a controller does not decide: the clock, the cell and the hardware's state."""

import math
import numbers
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import simpy

from rissim.control.interface import Observation
from rissim.engine.station import Station
from rissim.engine.surfaces import Surfaces
from rissim.errors import InputError, ScenarioWarning
from rissim.model import Decision, Outcome, Problem
from rissim.model.arrays import Array
from rissim.model.decision import radiated_w
from rissim.model.evaluator import is_affordable, score
from rissim.scenario import Scenario
from rissim.scenario.sections import AWAKE
from rissim.world.cell import Cell
from rissim.world.channels.estimation import estimate_trouble, pilot_trouble
from rissim.world.clock import TICKS_PER_S, ticks
from rissim.world.doubts import area_doubts
from rissim.world.mobility import XY, Standing
from rissim.world.population import User
from rissim.world.service import per_slot_rate_trouble
from rissim.world.traffic import Delivery, Queues, deadline_doubts

Event = tuple[float, str, str]


class Effects(NamedTuple):
    """What a slot did to the world, for the meter to bill."""

    delivery: Delivery
    outage: Array  # (K,)
    toggled: Array  # (L,)
    ris_state: tuple[str, ...]
    events: tuple[Event, ...]
    station: Station


class World:
    """Each slot is `observe`, `assess`, `carry_out`. The other methods are for outside programs."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._slot_count, self._slot = scenario, scenario.slot_count, 0
        self._env = simpy.Environment()
        self._events: list[Event] = []
        self._cell = Cell(self._env, scenario, self._log_event)
        self._surfaces = Surfaces(self._env, scenario, self._log_event)
        self._station, self._bs_state_seen = Station(), AWAKE
        self._seen: Observation | None = None
        self.outer_clock_s: Callable[[], float] | None = None  # if a caller's clock drives the run
        self._checks = [estimate_trouble, pilot_trouble]

    def reset(self) -> None:
        """Call once, before the first slot. If it raises, `close` is still due."""
        scenario, feed = self._scenario, self._cell.feed
        feed.reset()
        for doubt in (*area_doubts(scenario), *deadline_doubts(scenario), *feed.doubts()):
            warnings.warn(doubt, ScenarioWarning, stacklevel=2)
        self._warn_once()  # what is known before anyone arrives
        self._checks.append(_rate_trouble)

    @property
    def time_s(self) -> float:
        return self._tick() / TICKS_PER_S

    @property
    def has_ended(self) -> bool:
        return self._slot >= self._slot_count

    def observe(self) -> Observation:
        if self._seen is None:
            cell, surfaces = self._cell, self._surfaces
            self._advance(self._tick())
            surfaces.begin_slot()
            changed = cell.begin_slot(self._slot, self.time_s, surfaces.ready, surfaces.failed)
            self._warn_once()
            self._seen = Observation(
                problem=cell.estimate,
                changed=changed or self._station.state != self._bs_state_seen,
                slot=self._slot,
                time_s=cell.moment.time_s,
                block=cell.moment.block,
                user_ids=cell.moment.user_ids,
                positions_m=cell.moment.positions_m,
                backlog_bits=cell.backlog_bits,
                ris_state=surfaces.states,
                received_bits=cell.service.received_bits,
                window_bits=cell.service.window_bits,
                oldest_age_s=cell.traffic.oldest_age_s(len(cell.backlog_bits), self._slot),
                due_bits=cell.due_bits(),
                bs_state=self._station.state,
            )
            self._bs_state_seen = self._station.state
        return self._seen

    def assess(self, decision: Any) -> tuple[Decision, Outcome]:
        """What the hardware makes of a decision, and what that gives on the true channels.

        Changes nothing. Raises `InputError`, naming the field, if it cannot be carried out.
        """
        problem, failed = self._cell.problem, self._surfaces.failed
        _check(problem, decision)
        if decision.notes:  # the one part that its owner can still change: check it, and copy it
            decision = replace(decision)
        station = self._station.after(decision.sleep, self._scenario)
        if failed.any():
            decision = replace(decision, on=decision.on & ~failed)
        if station.state != AWAKE:
            problem = replace(problem, bs_sleep_w=station.power_w)
            if decision.beamformers.any():
                decision = replace(decision, beamformers=0 * decision.beamformers)
        return decision, score(problem, decision)

    def carry_out(self, decision: Decision, outcome: Outcome) -> Effects:
        """Switch the hardware, serve the queues, and end the slot."""
        toggled = self._surfaces.switch(decision.on)
        station = self._station.after(decision.sleep, self._scenario)
        self._station = station.next_slot()
        delivery, outage = self._cell.serve(outcome)
        events, self._events = tuple(self._events), []
        self._slot, self._seen = self._slot + 1, None
        return Effects(delivery, outage, toggled, self._surfaces.states, events, station)

    def close(self) -> None:
        self._slot_count = self._slot
        self._cell.feed.close()

    def present(self) -> dict[str, User]:
        self._catch_up()
        return self._cell.population.present

    def check_users(self, user_ids: tuple[str, ...], places_m: dict[str, XY]) -> None:
        """Raise `InputError` if the channels cannot serve these users, or these new places."""
        for name, place_m in places_m.items():
            self._cell.population.check_place(place_m, f"user {name!r}")
        if (channel := self._scenario.channel).model == "file":
            # Ask a copy, as the source keeps to the first users that it is asked for.
            moment = replace(self._cell.moment, block=0, user_ids=user_ids)
            count = len(copy(self._cell.feed.source).channels(moment).direct)
            if count != len(user_ids):
                raise InputError(f"{channel.file}: holds {count} users, not {len(user_ids)}")

    def add_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route, name = _standing(position_m, speed_mps), user_name(user)
        if name in self.present():
            raise InputError(f"user {name!r} is already present")
        self._cell.population.check_place(route.position_m(0), f"user {name!r}")
        self._cell.population.join(name, route)

    def move_user(self, user: str | int, position_m: XY, speed_mps: float) -> None:
        route, found = _standing(position_m, speed_mps), self._find(user)
        self._cell.population.check_place(route.position_m(0), f"user {found.id!r}")
        found.route = route

    def remove_user(self, user: str | int) -> None:
        self._cell.population.leave(self._find(user))

    def offer_traffic(self, user: str | int, bits: float) -> None:
        if not isinstance(self._cell.traffic, Queues):
            raise InputError('offering traffic needs traffic.model = "packets"')
        self._cell.traffic.offer(self._find(user), within("bits", bits, 0, 1e18))

    def set_broken(self, ris: int, broken: bool) -> None:
        count = self._scenario.ris.count
        if not isinstance(ris, numbers.Integral) or isinstance(ris, bool) or not 0 <= ris < count:
            raise InputError(f"there is no surface {ris!r}; the {count} are numbered from 0")
        self._catch_up()
        self._surfaces.set_broken(int(ris), broken)

    def _warn_once(self) -> None:
        for check in tuple(self._checks):
            if words := check(self._scenario, self._cell.estimate):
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
        return self._cell.population.present[name]


def _rate_trouble(scenario: Scenario, problem: Problem) -> str | None:
    return per_slot_rate_trouble(scenario, problem.user_count)


def _check(problem: Problem, decision: Any) -> None:
    if not isinstance(decision, Decision):
        raise InputError(f"decide must return a rissim.Decision, not {type(decision).__name__}")
    decision.check_against(problem)
    if not is_affordable(problem, sent_w := radiated_w(decision.beamformers)):
        raise InputError(
            f"beamformers radiate {sent_w:.7g} W, "
            f"over the power budget of {problem.max_power_w:.7g} W"
        )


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
