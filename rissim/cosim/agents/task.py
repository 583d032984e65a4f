"""A learning task: its episodes, and each cell's observations, actions and reward."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from gymnasium.error import ResetNeeded

from rissim.channel.layout import Layout
from rissim.control.directed import Directed
from rissim.cosim.agents.episode import Episode, Info
from rissim.cosim.agents.peak_users import likely_most_users
from rissim.cosim.agents.spaces import CellSpaces, Choice
from rissim.cosim.agents.station_actions import checked_names
from rissim.engine.arguments import within
from rissim.errors import InputError, ScenarioWarning
from rissim.model.arrays import Array
from rissim.results.result import Result
from rissim.results.summary import ratio
from rissim.scenario import Scenario
from rissim.scenario.installed import only_installed
from rissim.scenario.plugins import takes_option


class Task:
    """The arguments are those of `RisControlEnv`."""

    def __init__(
        self,
        scenario: Scenario,
        action: str,
        max_users: int,
        slots_per_step: int,
        outage_penalty: float,
        drop_penalty: float,
        delay_penalty: float,
        station_actions: Sequence[str],
        channel_scales: bool,
    ) -> None:
        self._scenario = scenario
        cells = scenario.cell_count
        self._max_users = users = int(within("max_users", max_users, 1, 1000))
        self._slots_per_step = int(within("slots_per_step", slots_per_step, 1, 1e8))
        self._outage_penalty = within("outage_penalty", outage_penalty, 0, 1e12)
        self._drop_penalty = within("drop_penalty", drop_penalty, 0, 1e12)
        self._delay_penalty = within("delay_penalty", delay_penalty, 0, 1e12)
        if not isinstance(channel_scales, bool):
            raise InputError(f"channel_scales must be True or False, not {channel_scales!r:.60}")
        own = [only_installed(one) for one in map(Layout(scenario).cell_scenario, range(cells))]
        names = checked_names(station_actions, [one.bs for one in own])
        if not (scenario.surface_count or names):
            key = "ris.use" if scenario.ris.count else "ris.count"
            raise InputError(
                f"{key}: an agent needs at least one surface to control, or station_actions"
            )
        self.spaces = [
            CellSpaces(one, action, users, cells > 1, names, channel_scales) for one in own
        ]
        self._options = _options_in_use(scenario)
        if (crowd := math.ceil(likely_most_users(scenario) / cells)) > users:
            whole = "the average cell" if cells > 1 else "the scenario"
            _warn_of_unseen(f"{whole} is likely to have up to {crowd}", users)
        self._has_overflowed = False
        self._seed: int | None = None
        self._played: list[Sequence[Choice]] = []
        self._running: Episode | None = None

    @property
    def done(self) -> bool:
        return self._episode().done

    def reset(self, seed: int) -> None:
        self.close()
        self._seed = seed
        self._played = []
        self._running = None

    def observe(self) -> list[dict[str, Array]]:
        episode = self._episode()
        seen = episode.seen()
        fullest = max(seen, key=lambda one: len(one.user_ids))
        if (count := len(fullest.user_ids)) > self._max_users and not self._has_overflowed:
            self._has_overflowed = True
            where = f"in cell {fullest.cell} " if len(seen) > 1 else ""
            _warn_of_unseen(f"{where}at {fullest.time_s:g} s there are {count}", self._max_users)
        return [self.spaces[one.cell].encode(one, episode.is_on(one.cell)) for one in seen]

    def check_running(self) -> None:
        if self.done:
            raise ResetNeeded("the episode has ended; call reset")

    def step(self, choices: Sequence[Choice]) -> tuple[Info, list[Info]]:
        """The network's totals, and each cell's."""
        infos = self._episode().play(choices, self._slots_per_step)
        self._played.append(choices)
        return infos

    def reward(self, info: Info) -> float:
        bits = info["bits"]
        dropped_bits = info["dropped_bits"]
        return (
            bits / 1e6 / (info["energy_j"] or math.inf)
            - self._outage_penalty * info["users_in_outage"] / max(info["users"], 1)
            - self._drop_penalty * ratio(dropped_bits, dropped_bits + bits)
            - self._delay_penalty * info["delay_s"]
        )

    def result(self) -> Result:
        return self._episode().result()

    def close(self) -> None:
        if self._running is not None:
            self._running.close()

    def __getstate__(self) -> dict[str, Any]:
        # SimPy's generators cannot be pickled; a copy replays the episode's actions instead.
        return vars(self) | {"_running": None, "_played": list(self._played)}

    def _episode(self) -> Episode:
        if self._seed is None:
            raise ResetNeeded("call reset first")
        if self._running is None:
            self._running = Episode(self._scenario, self._options, self._seed)
            for choices in self._played:
                self._running.play(choices, self._slots_per_step)
        return self._running


def warn_of_options(options: Any) -> None:
    """Not an error, as wrappers and PettingZoo's own test pass options to any environment."""
    if options:
        warnings.warn(
            f"reset(options={options!r:.60}) has no effect. To change the scenario, make an "
            "environment with overrides; to choose the episode, use reset(seed=n).",
            ScenarioWarning,
            stacklevel=2,
        )


def warn_of_rendering(render_mode: Any) -> None:
    if render_mode is not None:
        warnings.warn(
            f"render_mode={render_mode!r:.60} has no effect. For a replay of an episode, pass "
            "the environment's result() to rissim.analysis.report.",
            ScenarioWarning,
            stacklevel=3,
        )


def _options_in_use(scenario: Scenario) -> dict[str, Any]:
    """The controller options that still apply with an agent in charge. Others give a warning."""
    options = scenario.controller.options
    used = {key: value for key, value in options.items() if takes_option(Directed, key)}
    for key in sorted(options.keys() - used.keys()):
        warnings.warn(
            f"controller.options.{key} has no effect, as the agent replaces the controller.",
            ScenarioWarning,
            stacklevel=4,
        )
    return used


def _warn_of_unseen(how_many: str, max_users: int) -> None:
    warnings.warn(
        f"max_users is {max_users}, but {how_many} users at once. The agent sees only the "
        f"{max_users} who arrived first, while its reward counts all. Raise max_users.",
        ScenarioWarning,
        stacklevel=4,
    )
