"""A PettingZoo parallel environment, with an agent for each cell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rissim.errors import InputError, did_you_mean, missing_extra
from rissim.model.arrays import Array
from rissim.results.result import Result
from rissim.scenario import ScenarioLike, load_scenario

try:
    from gymnasium.spaces import Space, Tuple, flatten, flatten_space
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(missing_extra("pettingzoo", "The PettingZoo environment")) from error

from rissim.cosim.agents.spaces import Choice
from rissim.cosim.agents.task import Task, warn_of_options, warn_of_rendering

ByAgent = dict[str, Any]


class parallel_env(ParallelEnv[str, dict[str, Array], Any]):  # PettingZoo's customary name
    """The agents "cell_0", "cell_1", ... each control their own cell. An episode is one run.

    The arguments, and each agent's spaces and reward, are those of the Gymnasium environment, for
    its own cell. With `shared_reward`, every agent gets the reward of the whole network instead.
    An agent stays while its cell is off, and its action is then ignored.
    """

    metadata = {"name": "rissim_cells_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        overrides: Mapping[str, Any] | None = None,
        *,
        action: str = "on-off",
        max_users: int = 16,
        slots_per_step: int = 1,
        outage_penalty: float = 10.0,
        drop_penalty: float = 10.0,
        delay_penalty: float = 0.0,
        shared_reward: bool = False,
        render_mode: None = None,
        station_actions: Sequence[str] = (),
        channel_scales: bool = False,
    ) -> None:
        if not isinstance(shared_reward, bool):
            raise InputError(f"shared_reward must be True or False, not {shared_reward!r:.60}")
        self.scenario = load_scenario(scenario, overrides)
        self._is_shared = shared_reward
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
        self.possible_agents = [f"cell_{cell}" for cell in range(self.scenario.cell_count)]
        self.agents: list[str] = []
        self._spaces = self._named(self._task.spaces)
        self.observation_spaces = self._named([one.observation for one in self._task.spaces])
        self.action_spaces = self._named([one.action for one in self._task.spaces])
        self._all_observations = Tuple(self.observation_spaces.values())
        self.state_space = flatten_space(self._all_observations)
        # None until seeded, so that copies do not share their episodes.
        self._rng: np.random.Generator | None = None

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        warn_of_options(options)
        rng = self._rng or np.random.default_rng()
        used = int(rng.integers(2**63)) if seed is None else seed
        self._task.reset(used)
        seen = self._named(self._task.observe())
        self.agents = list(self.possible_agents)
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        return seen, {agent: {"seed": used} for agent in self.agents}

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        task = self._task
        agents = self.possible_agents
        task.check_running()
        total, infos = task.step(self._choices(actions))
        self.agents = [] if task.done else self.agents
        return (
            self._named(task.observe()),
            self._named([task.reward(total if self._is_shared else info) for info in infos]),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, task.done),
            self._named(infos),
        )

    def state(self) -> Array:
        """All agents' latest observations as one vector in `state_space`, for a central critic."""
        return np.asarray(flatten(self._all_observations, tuple(self._task.observe())))

    def close(self) -> None:
        """End the episode and close its channel sources. `result` and `reset` still work."""
        self._task.close()
        self.agents = []

    def result(self) -> Result:
        """The episode so far, as any other run."""
        return self._task.result()

    def _named(self, by_cell: list[Any]) -> ByAgent:
        return dict(zip(self.possible_agents, by_cell, strict=True))

    def _choices(self, actions: Any) -> list[Choice]:
        if not isinstance(actions, Mapping):
            raise InputError('the actions must be a dict by agent, as in {"cell_0": ...}')
        for agent in (str(agent)[:40] for agent in actions if agent not in self._spaces):
            raise InputError(f"unknown agent {agent!r}. {did_you_mean(agent, self._spaces)}")
        choices = []
        for agent, spaces in self._spaces.items():
            if agent not in actions:
                raise InputError(f"{agent}: has no action; every agent needs one")
            try:
                choices.append(spaces.decode(actions[agent]))
            except InputError as error:
                raise InputError(f"{agent}: {error}") from None
        return choices
