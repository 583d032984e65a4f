"""Arrivals, stays and blockage, as SimPy processes."""

import itertools
from collections import Counter
from collections.abc import Callable, Generator, Sequence

import simpy

from rissim.errors import InputError
from rissim.io.traces.tracks import Track
from rissim.mobility.load import LoadProfile
from rissim.mobility.routes import Sampled, random_route
from rissim.mobility.street_map import StreetMap
from rissim.mobility.town_walk import town_route
from rissim.mobility.trace import load_tracks, most_at_once
from rissim.model.arrays import Array
from rissim.model.clock import TICKS_PER_S, ticks
from rissim.model.streams import stream
from rissim.model.user import XY, Route, User
from rissim.scenario import Scenario
from rissim.scenario.network_size import check_network_size
from rissim.scenario.sites import town_of

Process = Generator[simpy.Event, None, None]


class Population:
    """The users present. `present` maps ids to users in arrival order; `version` counts changes.

    With a load for each cell, `cell_areas_m` lists the places that each cell covers.
    """

    def __init__(
        self,
        env: simpy.Environment,
        scenario: Scenario,
        log_event: Callable[[float, str, str], None],
        cell_areas_m: Sequence[Array] = (),
    ) -> None:
        self._cell_areas_m = cell_areas_m
        self._town = town_of(scenario)
        self._env = env
        self._scenario = scenario
        self._log_event = log_event
        self.present: dict[str, User] = {}
        self.version = 0
        self._visits: Counter[str] = Counter()
        self._numbers = itertools.count()
        self._tracks = tracks = (
            load_tracks(scenario) if scenario.mobility.model == "trace" else None
        )
        self._street_map = _street_map(scenario, tracks or [])
        if tracks is not None:
            check_network_size(scenario, "", most_at_once(tracks))
            env.process(self._follow(tracks))
            return
        self._profile = profile = LoadProfile.of(scenario)
        self._check_crowd(scenario.expected_crowd(max(profile.rates_hz)), "load.file: expect")
        places = scenario.users.positions_m
        for index, place_m in enumerate(places):
            self.check_place(place_m, f"users.positions_m: user {index}")
        initial = scenario.users.initial
        if scenario.load.steady:  # the stationary number of an M/M/infinity queue
            mean_users = profile.rate_hz(0) * scenario.users.mean_stay_s
            self._check_crowd(mean_users, "load.steady: expect")
            initial = int(stream(scenario.seed, "initial users").poisson(mean_users))
        for index in range(initial):
            self._generate(places[index] if index < len(places) else None)
        env.process(self._arrivals(profile))

    def top_speed_mps(self) -> float:
        mobility = self._scenario.mobility
        if self._tracks:
            return max(track.top_speed_mps() for track in self._tracks)
        return mobility.max_speed_mps if mobility.model == "random-waypoint" else 0.0

    def check_place(self, place_m: XY, who: str) -> None:
        if self._street_map:
            self._street_map.layout.check_on_map(place_m, who)

    def join(self, user_id: str, route: Route) -> User:
        """Add a user from a trace or an outside program."""
        self._check_crowd(len(self.present) + 1, f"user {user_id!r} makes")
        self._visits[user_id] += 1
        return self._add(User(user_id, f"{user_id}\0{self._visits[user_id]}", route))

    def leave(self, user: User, late_ticks: int = 0) -> None:
        if self._is_here(user):
            del self.present[user.id]
            self.version += 1
            self._log_event((self._env.now - late_ticks) / TICKS_PER_S, "departure", user.id)

    def _check_crowd(self, users: float, cause: str) -> None:
        try:
            self._scenario.check_crowd(users, cause)
        except ValueError as error:
            raise InputError(str(error)) from None
        check_network_size(self._scenario, "", users)

    def _is_here(self, user: User) -> bool:
        return self.present.get(user.id) is user

    def _add(self, user: User) -> User:
        self.present[user.id] = user
        self.version += 1
        self._log_event(self._env.now / TICKS_PER_S, "arrival", user.id)
        blockage = self._scenario.blockage
        if self._scenario.channel.is_statistical and blockage.loss_db > 0:
            user.blocked = blockage.fraction == 1
            if 0 < blockage.fraction < 1:
                self._env.process(self._blockage(user))
        return user

    def _generate(self, start_m: XY | None) -> None:
        scenario = self._scenario
        user_id = next(name for name in map(str, self._numbers) if name not in self._visits)
        rng = stream(scenario.seed, "route", user_id)
        now_s = self._env.now / TICKS_PER_S
        if self._cell_areas_m and not start_m:
            cell = rng.choice(len(self._cell_areas_m), p=self._profile.cell_shares(now_s))
            start_m = tuple(rng.choice(self._cell_areas_m[cell]).tolist())
        if self._street_map:
            route = self._street_map.random_route(rng, now_s, start_m)
        elif self._town:
            route = town_route(scenario, self._town, rng, now_s, start_m)
        else:
            route = random_route(scenario, rng, now_s, start_m)
        user = self._add(User(user_id, user_id, route))
        stay_s = scenario.users.mean_stay_s * stream(scenario.seed, "stay", user_id).exponential()
        if stay_s < 2 * scenario.time.duration_s:
            self._env.process(self._stay(user, ticks(stay_s)))

    def _arrivals(self, profile: LoadProfile) -> Process:
        """Non-homogeneous Poisson arrivals, by Lewis and Shedler's thinning at the peak rate."""
        rng = stream(self._scenario.seed, "arrivals")
        peak_hz = max(profile.rates_hz)
        while peak_hz > 0:
            yield self._env.timeout(ticks(rng.exponential() / peak_hz))
            if rng.random() * peak_hz < profile.rate_hz(self._env.now / TICKS_PER_S):
                self._generate(None)

    def _stay(self, user: User, stay_ticks: int, late_ticks: int = 0) -> Process:
        yield self._env.timeout(stay_ticks + late_ticks)
        self.leave(user, late_ticks)

    def _follow(self, tracks: list[Track]) -> Process:
        for track in tracks:
            yield self._env.timeout(max(ticks(track.times_s[0]) - self._env.now, 0))
            if track.id in self.present:
                continue  # an outside program has added a user with this id
            user = self.join(track.id, Sampled(track.times_s, track.x_m, track.y_m))
            if not track.stays:
                # A slot that starts exactly at the last sample still sees the user.
                stay_ticks = ticks(track.times_s[-1]) - int(self._env.now)
                self._env.process(self._stay(user, max(stay_ticks, 0), late_ticks=1))

    def _blockage(self, user: User) -> Process:
        """A two-state Markov blockage process, started in its stationary distribution."""
        blockage = self._scenario.blockage
        rng = stream(self._scenario.seed, "blockage", user.key)
        clear_s = blockage.mean_blocked_s * (1 - blockage.fraction) / blockage.fraction
        user.blocked = rng.random() < blockage.fraction
        while self._is_here(user):
            self.version += 1
            spell_s = rng.exponential() * (blockage.mean_blocked_s if user.blocked else clear_s)
            yield self._env.timeout(ticks(spell_s))
            user.blocked = not user.blocked


def _street_map(scenario: Scenario, tracks: list[Track]) -> StreetMap | None:
    if scenario.channel.model != "paths":
        return None
    town = StreetMap(scenario)
    for track in tracks:
        town.check_track(track)
    return town
