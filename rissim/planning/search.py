"""Search for the best sets of mounts by the static score: greedy, then by exchanges and moves."""

from typing import Any, Protocol

import numpy as np

from rissim.errors import InputError
from rissim.model.arrays import Array
from rissim.planning.grounds import Ground, ListedSites, Walls
from rissim.planning.mounts import Mounts

Choice = tuple[int, ...]  # rows of the search's mounts

_MOST_PASSES = 3
_TRIED_A_SWAP = 6
_MOST_MOVES = 4
_REACHES = 0.5 ** np.arange(1, 8)  # of the grid's step


class Score(Protocol):
    """`paths` gives a table with a row for each mount, and the methods `at` and `joined`."""

    def paths(self, mounts: Mounts) -> Any: ...
    def reprice(self, chosen: Any) -> None: ...
    def value(self, chosen: Any) -> float: ...
    def added_by_each(self, chosen: Any, candidates: Any) -> Array: ...


class Search:
    def __init__(self, score: Score, ground: Ground) -> None:
        self._score = score
        self._ground = ground
        self._mounts = ground.mounts
        self._paths = score.paths(ground.mounts)
        self._values: dict[Choice, float] = {}

    def best(self, count: int, finalists: int) -> list[Mounts]:
        """The best first, and no two alike. In each, the surface that adds most comes first."""
        choice: Choice = ()
        for _ in range(count):
            choice += (self._additions(choice)[0],)
        self._score.reprice(self._paths.at(list(choice)))
        choice = self._exchanged(choice)
        if self._ground.is_adjustable:
            for place in [*range(count)] * 2:
                choice = self._moved(choice, place)
            self._exchanged(choice)
        found: list[Choice] = []
        for one in sorted(self._values, key=self._value, reverse=True):
            if len(found) < finalists and not any(self._alike(one, other) for other in found):
                found.append(one)
        return [self._mounts.at(self._by_worth(one)) for one in found]

    def _value(self, choice: Choice) -> float:
        if (key := tuple(sorted(choice))) not in self._values:
            self._values[key] = self._score.value(self._paths.at(list(key)))
        return self._values[key]

    def _additions(self, choice: Choice) -> list[int]:
        """The most promising mounts to add, the best first."""
        free = np.flatnonzero(~self._ground.clash(self._mounts, self._mounts.at(list(choice))))
        if not len(free):
            raise InputError(f"count: there is room for only {len(choice)} surfaces")
        added = self._score.added_by_each(self._paths.at(list(choice)), self._paths)
        return free[np.argsort(-added[free], kind="stable")[:_TRIED_A_SWAP]].tolist()

    def _exchanged(self, choice: Choice) -> Choice:
        for _ in range(_MOST_PASSES):
            before = choice
            for place in range(len(choice)):
                rest = choice[:place] + choice[place + 1 :]
                tried = ((*rest[:place], new, *rest[place:]) for new in self._additions(rest))
                choice = max(choice, *tried, key=self._value)
            if choice == before:
                break
        return choice

    def _moved(self, choice: Choice, place: int) -> Choice:
        """Pattern search on one surface's place and facing, in ever smaller steps."""
        ground = self._ground
        assert not isinstance(ground, Walls)
        rest = list(choice[:place] + choice[place + 1 :])
        others = self._paths.at(rest)
        mount = self._mounts.at([choice[place]])
        for reach in _REACHES:
            for _ in range(_MOST_MOVES):
                near = ground.around(mount, reach)
                near = mount.joined(near.at(~ground.clash(near, self._mounts.at(rest))))
                best = int(self._score.added_by_each(others, self._score.paths(near)).argmax())
                mount = near.at([best])
                if not best:
                    break
        self._mounts = self._mounts.joined(mount)
        self._paths = self._paths.joined(self._score.paths(mount))
        moved = (*rest[:place], len(self._mounts.cells) - 1, *rest[place:])
        return max(choice, moved, key=self._value)

    def _alike(self, one: Choice, other: Choice) -> bool:
        these = self._mounts.at(list(one))
        those = self._mounts.at(list(other))
        if isinstance(self._ground, ListedSites):
            return set(these.numbers) == set(those.numbers)
        apart_m = np.linalg.norm(these.places_m[:, None] - those.places_m, axis=2)
        return max(apart_m.min(axis=0).max(), apart_m.min(axis=1).max()) < self._ground.step_m

    def _by_worth(self, choice: Choice) -> list[int]:
        left = list(choice)
        order = list[int]()
        while left:
            added = self._score.added_by_each(self._paths.at(order), self._paths.at(left))
            order.append(left.pop(int(added.argmax())))
        return order
