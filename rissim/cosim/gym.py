"""The Gymnasium environment "rissim/RisControl-v0", which importing this module registers."""

from collections.abc import Mapping, Sequence
from typing import Any

from rissim.errors import InputError, missing_extra
from rissim.model.arrays import Array
from rissim.results.result import Result
from rissim.scenario import ScenarioLike, load_scenario

try:
    import gymnasium
except ImportError as error:
    raise ImportError(missing_extra("gym", "The Gymnasium environment")) from error

from rissim.cosim.agents.task import Task, warn_of_options, warn_of_rendering

_ASSIGNED = -1  # Gymnasium's `np_random_seed`, once `np_random` has been set directly


class RisControlEnv(gymnasium.Env[Any, Any]):
    """An episode is one run. docs/cosimulation.md lists the observation's entries.

    The reward is the step's efficiency in Mbit/J, less `outage_penalty` times the share of its
    users in outage, `drop_penalty` times the share of bits dropped among those that left the
    queues, and `delay_penalty` times their mean delay in seconds. `reset(seed=n)` gives the world
    of `simulate(scenario, seed=n)`, and fixes the later episodes. Until then, each copy of the
    environment draws its own. `reset` has no options, and warns of any.

    `action` is "on-off" (a bit for each surface), "on-off-phases" (a Dict of those bits and each
    element's phase) or "on-off-phases-flat" (both in one Box, as Stable-Baselines3 needs). The
    observation shows at most `max_users` users, but the reward counts all; more give a warning.

    `station_actions` lists what the agent sets at the base station too: any of "power", "chains"
    and "sleep". `channel_scales` adds the scale of each normalised channel to the observation.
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
        *,
        station_actions: Sequence[str] = (),
        channel_scales: bool = False,
    ) -> None:
        self.scenario = load_scenario(scenario, overrides)
        if (cells := self.scenario.cell_count) > 1:
            raise InputError(
                f"network: the Gymnasium environment controls one cell, and this scenario has "
                f"{cells}. For an agent in each, use rissim.cosim.pettingzoo.parallel_env"
            )
        warn_of_rendering(render_mode)
        penalties = outage_penalty, drop_penalty, delay_penalty
        self._task = Task(
            self.scenario,
            action,
            max_users,
            slots_per_step,
            *penalties,
            station_actions,
            channel_scales,
        )
        (self._spaces,) = self._task.spaces
        self.observation_space = self._spaces.observation
        self.action_space = self._spaces.action
        self._is_seeded = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, Any]]:
        warn_of_options(options)
        super().reset(seed=seed)
        self._is_seeded |= seed is not None
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._task.reset(seed)
        return self._task.observe()[0], {"seed": seed}

    def step(self, action: Any) -> tuple[dict[str, Array], float, bool, bool, dict[str, Any]]:
        task = self._task
        task.check_running()
        info, _ = task.step([self._spaces.decode(action)])
        return task.observe()[0], task.reward(info), False, task.done, info

    def close(self) -> None:
        """End the episode and close its channel source. `result` and `reset` still work."""
        self._task.close()

    def result(self) -> Result:
        """The episode so far, as any other run."""
        return self._task.result()

    def __getstate__(self) -> dict[str, Any]:
        # A generator that the user neither seeded nor assigned would give copies the same episodes.
        if self._is_seeded or self.np_random_seed == _ASSIGNED:
            return vars(self)
        return vars(self) | {"_np_random": None, "_np_random_seed": None}


gymnasium.register("rissim/RisControl-v0", entry_point=f"{__name__}:RisControlEnv")
