"""What an outside program may do to a running world."""

import math
import numbers
from typing import Any

import simpy

from rissim.engine.surfaces import Surfaces
from rissim.errors import InputError
from rissim.scenario import Scenario
from rissim.world.cell import Cell
from rissim.world.mobility import XY, Standing
from rissim.world.population import User


class WorldHandle:
    """Each change is seen from the next slot that has not been observed yet."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._env = simpy.Environment()
        self._events: list[tuple[float, str, str]] = []
        self._cell = Cell(self._env, scenario, self._log_event)
        self._cell.channels.propagation.warn_if_surfaces_cannot_matter()
        self._surfaces = Surfaces(self._env, scenario, self._log_event)

    @property
    def user_ids(self) -> tuple[str, ...]:
        """Who is present now."""
        self._catch_up()
        return tuple(self._cell.population.present)

    def add_user(self, user: str | int, position_m: XY, speed_mps: float = 0.0) -> None:
        """The user stays where it is put, until moved or removed. Speed only sets its Doppler."""
        route, name = _standing(position_m, speed_mps), user_name(user)
        if name in self.user_ids:
            raise InputError(f"user {name!r} is already present")
        self._cell.population.join(name, route)

    def move_user(self, user: str | int, position_m: XY, speed_mps: float = 0.0) -> None:
        """From now on this user, wherever it came from, moves only when told to."""
        self._find(user).route = _standing(position_m, speed_mps)

    def remove_user(self, user: str | int) -> None:
        self._cell.population.leave(self._find(user))

    def offer_traffic(self, user: str | int, bits: float) -> None:
        """Add bits to a user's queue, beside those that `traffic.rate_bps` generates."""
        if self._cell.queues is None:
            raise InputError('offering traffic needs traffic.model = "packets"')
        self._cell.queues.offer(self._find(user), within("bits", bits, 0, 1e18))

    def fail_surface(self, ris: int) -> None:
        """It goes off without a toggle, and stays off whatever the controller asks."""
        self._surfaces.set_broken(self._surface(ris), True)

    def repair_surface(self, ris: int) -> None:
        self._surfaces.set_broken(self._surface(ris), False)

    def _catch_up(self) -> None:
        """Bring the world to the time at which an outside change happens."""
        raise NotImplementedError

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
        if (name := user_name(user)) not in self.user_ids:
            raise InputError(f"user {name!r} is not present")
        return self._cell.population.present[name]

    def _surface(self, ris: int) -> int:
        count = self.scenario.ris.count
        if not isinstance(ris, numbers.Integral) or isinstance(ris, bool) or not 0 <= ris < count:
            raise InputError(f"there is no surface {ris!r}; the {count} are numbered from 0")
        self._catch_up()
        return int(ris)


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
