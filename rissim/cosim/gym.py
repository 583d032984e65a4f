"""The Gymnasium environment "rissim/RisControl-v0", which importing this module registers."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rissim.control.directed import Directed
from rissim.control.interface import Observation
from rissim.cosim.peak_users import likely_most_users
from rissim.cosim.protocol import flat_numbers
from rissim.engine.simulation import Simulation
from rissim.engine.world import within
from rissim.errors import ControllerError, InputError, ScenarioWarning, did_you_mean, missing_extra
from rissim.model.arrays import Array, numbers
from rissim.model.units import to_db
from rissim.results.result import Result
from rissim.results.summary import ratio
from rissim.scenario import Scenario, ScenarioLike, load_scenario
from rissim.scenario.plugins import takes_option

try:
    import gymnasium
    from gymnasium import spaces
except ImportError as error:
    raise ImportError(missing_extra("gym", "The Gymnasium environment")) from error

_ACTIONS = ("on-off", "on-off-phases", "on-off-phases-flat")
_MOST_DB = 200.0
_SUMMED = (
    "bits",
    "energy_j",
    "users",
    "users_in_outage",
    "toggles",
    "offered_bits",
    "dropped_bits",
)


class _Episode(Simulation):
    """A simulation with one extra observation, so that an agent can bootstrap at truncation."""

    final: Observation | None = None

    def _after_last_slot(self) -> None:
        with suppress(ControllerError, InputError):  # a channel file may have no more snapshots
            self.final = self._world.observe()
        super()._after_last_slot()


class RisControlEnv(gymnasium.Env[Any, Any]):
    """An episode is one run. docs/cosimulation.md lists the observation's entries.

    The reward is the step's efficiency in Mbit/J, less `outage_penalty` times the share of its
    users in outage, `drop_penalty` times the share of bits dropped among those that left the
    queues, and `delay_penalty` times their mean delay in seconds. `reset(seed=n)` gives the world
    of `simulate(scenario, seed=n)`.

    `action` is "on-off" (a bit for each surface), "on-off-phases" (a Dict of those bits and each
    element's phase) or "on-off-phases-flat" (both in one Box, as Stable-Baselines3 needs). The
    observation shows at most `max_users` users, but the reward counts all; more give a warning.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        overrides: Mapping[str, Any] | None = None,
        action: str = "on-off",
        max_users: int = 16,
        slots_per_step: int = 1,
        outage_penalty: float = 10.0,
        render_mode: None = None,
        drop_penalty: float = 10.0,
        delay_penalty: float = 0.0,
    ) -> None:
        if action not in _ACTIONS:
            raise InputError(f"unknown action {action!r}. {did_you_mean(str(action), _ACTIONS)}")
        self.scenario, self._with_phases = load_scenario(scenario, overrides), action != "on-off"
        self._is_flat = action == "on-off-phases-flat"
        self._max_users = users = int(within("max_users", max_users, 1, 1000))
        self._slots_per_step = int(within("slots_per_step", slots_per_step, 1, 1e8))
        self._outage_penalty = within("outage_penalty", outage_penalty, 0, 1e12)
        self._drop_penalty = within("drop_penalty", drop_penalty, 0, 1e12)
        self._delay_penalty = within("delay_penalty", delay_penalty, 0, 1e12)
        surfaces, antennas = self.scenario.ris.count, self.scenario.bs.antennas
        elements = int(self.scenario.ris_elements.sum())
        if not surfaces:
            raise InputError("ris.count: an agent needs at least one surface to control")
        self._options = _options_in_use(self.scenario)
        if (crowd := likely_most_users(self.scenario)) > users:
            _warn_of_unseen(f"the scenario is likely to have up to {crowd}", users)
        self._has_overflowed = False

        entries: dict[str, spaces.Space[Any]] = {
            "mask": spaces.MultiBinary(users),
            "positions_m": _box(1e8, users, 2),
            "backlog_bits": spaces.Box(0, 1e18, (users,)),
            "direct_snr_db": _box(_MOST_DB, users),
            "ris_snr_db": _box(_MOST_DB, users, surfaces),
            "ris_on": spaces.MultiBinary(surfaces),
            "ris_ready": spaces.MultiBinary(surfaces),
        }
        self.action_space = spaces.MultiBinary(surfaces)
        if self._with_phases:
            entries["direct"] = _box(1, users, antennas, 2)
            entries["bs_ris"] = _box(1, elements, antennas, 2)
            entries["ris_user"] = _box(1, users, elements, 2)
            self.action_space = spaces.Dict(on=self.action_space, phases=_box(1, elements))
        if self._is_flat:
            self.action_space = _box(1, surfaces + elements)
        self.observation_space = spaces.Dict(entries)
        self._shapes = {name: (space.shape, space.dtype) for name, space in entries.items()}
        self._seed: int | None = None
        self._actions: list[tuple[Array, Array | None]] = []
        self._running: tuple[_Episode, Directed] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        super().reset(seed=seed)
        self._end_episode()
        self._seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._actions, self._running = [], None
        return self._encode(self._episode()[0].observe()), {"seed": self._seed}

    def step(self, action: Any) -> tuple[dict[str, Array], float, bool, bool, dict[str, Any]]:
        simulation, choice = self._episode()[0], self._decode(action)
        if simulation.done:
            raise gymnasium.error.ResetNeeded("the episode has ended; call reset")
        last, info = self._play(*choice)
        self._actions.append(choice)
        reward = info["bits"] / 1e6 / (info["energy_j"] or np.inf)
        reward -= self._outage_penalty * info["users_in_outage"] / max(info["users"], 1)
        reward -= self._drop_penalty * ratio(
            info["dropped_bits"], info["dropped_bits"] + info["bits"]
        )
        reward -= self._delay_penalty * info["delay_s"]
        seen = simulation.final or last if simulation.done else simulation.observe()
        return self._encode(seen), reward, False, simulation.done, info

    def close(self) -> None:
        """End the episode and close its channel source. `result` and `reset` still work."""
        self._end_episode()

    def result(self) -> Result:
        """The episode so far, as any other run."""
        return self._episode()[0].result()

    def __getstate__(self) -> dict[str, Any]:
        # SimPy's generators cannot be pickled; a copy replays the episode's actions instead.
        return vars(self) | {"_running": None, "_actions": list(self._actions)}

    def _end_episode(self) -> None:
        if self._running is not None:
            self._running[0].close()

    def _episode(self) -> tuple[_Episode, Directed]:
        if self._seed is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        if self._running is None:
            directed = Directed(**self._options)
            self._running = _Episode(self.scenario, directed, self._seed), directed
            for choice in self._actions:
                self._play(*choice)
        return self._running

    def _play(self, on: Array, phases: Array | None) -> tuple[Observation, dict[str, float]]:
        simulation, directed = self._episode()
        directed.direct(on, phases)
        info = dict.fromkeys(_SUMMED, 0.0)
        bit_seconds = 0.0
        for _ in range(self._slots_per_step):
            last, report = simulation.observe(), simulation.step()
            for key in info:
                info[key] += getattr(report, key)
            bit_seconds += report.bits * report.delay_s
            if simulation.done:
                break
        if simulation.done:
            queued = np.where(np.isinf(last.backlog_bits), np.inf, report.user_backlog_bits)
            last = replace(last, ris_state=report.ris_state, backlog_bits=queued)
        return last, info | {"delay_s": ratio(bit_seconds, info["bits"])}

    def _decode(self, action: Any) -> tuple[Array, Array | None]:
        """Which surfaces are on, and the phases in radians if the agent sets them."""
        surfaces, elements = self.scenario.ris.count, int(self.scenario.ris_elements.sum())
        if not self._with_phases:
            return _bits("the action", action, surfaces), None
        if isinstance(action, Mapping) and not self._is_flat:
            if action.keys() != {"on", "phases"}:
                raise InputError('the action must be a dict with "on" and "phases"')
            phases = _vector("phases", action["phases"], elements)
            return _bits("on", action["on"], surfaces), np.pi * phases
        on, phases = np.split(_vector("the action", action, surfaces + elements), [surfaces])
        if self._is_flat:
            return on > 0, np.pi * phases
        # Gymnasium flattens the Dict's bits to a Box from 0 to 1.
        if on.min() < 0 or on.max() > 1:
            raise InputError(
                f"the first {surfaces} numbers of a flattened action must be from 0 to 1. "
                'For numbers from -1 to 1, use action="on-off-phases-flat"'
            )
        return on > 0.5, np.pi * phases

    def _encode(self, seen: Observation) -> dict[str, Array]:
        problem, shown = seen.problem, slice(self._max_users)
        if problem.user_count > self._max_users and not self._has_overflowed:
            self._has_overflowed = True
            _warn_of_unseen(f"at {seen.time_s:g} s there are {problem.user_count}", self._max_users)
        direct, ris_user = problem.direct[shown], problem.ris_user[shown]
        per_gain = problem.max_power_w / problem.noise_w
        paths = abs(ris_user) * np.linalg.norm(problem.bs_ris, axis=1)
        aligned = np.add.reduceat(paths, problem.elements.cumsum() - problem.elements, axis=1)
        values = {
            "mask": np.ones(len(direct)),
            "positions_m": seen.positions_m[shown].clip(-1e8, 1e8),
            "backlog_bits": np.nan_to_num(seen.backlog_bits[shown], posinf=0).clip(0, 1e18),
            "direct_snr_db": to_db(per_gain * (abs(direct) ** 2).sum(axis=1)).clip(
                -_MOST_DB, _MOST_DB
            ),
            "ris_snr_db": to_db(per_gain * aligned**2).clip(-_MOST_DB, _MOST_DB),
            "ris_on": seen.ris_on,
            "ris_ready": problem.ready,
        }
        if self._with_phases:
            for name, channel in (
                ("direct", direct),
                ("bs_ris", problem.bs_ris),
                ("ris_user", ris_user),
            ):
                scaled = channel / abs(channel).max(initial=1e-300)
                values[name] = np.stack([scaled.real, scaled.imag], axis=-1)
        encoded = {
            name: np.zeros(shape or (), kind) for name, (shape, kind) in self._shapes.items()
        }
        for name, value in values.items():
            encoded[name][: len(value)] = value
        return encoded


def _options_in_use(scenario: Scenario) -> dict[str, Any]:
    """The controller options that still apply with an agent in charge. Others give a warning."""
    options = scenario.controller.options
    used = {key: value for key, value in options.items() if takes_option(Directed, key)}
    for key in sorted(options.keys() - used.keys()):
        warnings.warn(
            f"controller.options.{key} has no effect, as the agent replaces the controller.",
            ScenarioWarning,
            stacklevel=3,
        )
    return used


def _warn_of_unseen(how_many: str, max_users: int) -> None:
    warnings.warn(
        f"max_users is {max_users}, but {how_many} users at once. The agent sees only the "
        f"{max_users} who arrived first, while its reward counts all. Raise max_users.",
        ScenarioWarning,
        stacklevel=3,
    )


def _vector(name: str, value: Any, size: int) -> Array:
    return flat_numbers(name, numbers(name, value, float).tolist(), size)


def _bits(name: str, value: Any, size: int) -> Array:
    return numbers(name, _vector(name, value, size), bool)


def _box(bound: float, *shape: int) -> spaces.Box:
    return spaces.Box(-bound, bound, shape)


gymnasium.register("rissim/RisControl-v0", entry_point=f"{__name__}:RisControlEnv")
