"""Group position samples into per-user tracks, keeping only the simulated period."""

import math
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rissim.errors import InputError
from rissim.io.tables.rounding import CURE, RoundingWatch
from rissim.io.text import has_bad_bytes
from rissim.io.traces import repeated_times
from rissim.model.arrays import Array

MOST_SAMPLES = 20_000_000
MOST_TRACKS = 1_000_000
_FARTHEST_M = 1e8
_FASTEST_MPS = 150  # above any train's speed


@dataclass
class Track:
    """One visit of one user, in the run's time and coordinates."""

    id: str
    stays: bool  # if False, the user leaves at its last sample
    times_s: "array[float]" = field(default_factory=lambda: array("d"))
    x_m: "array[float]" = field(default_factory=lambda: array("d"))
    y_m: "array[float]" = field(default_factory=lambda: array("d"))

    @classmethod
    def of(cls, name: str, stays: bool, *columns: ArrayLike) -> "Track":
        return cls(name, stays, *(array("d", np.asarray(one, float).tobytes()) for one in columns))

    def top_speed_mps(self) -> float:
        spans_s = np.diff(self.times_s)
        steps_m = np.hypot(np.diff(self.x_m), np.diff(self.y_m))
        return float((steps_m[spans_s > 1e-9] / spans_s[spans_s > 1e-9]).max(initial=0.0))


Sample = tuple[float, float, float, int]  # time, x, y, line


class _Visit:
    def __init__(self, user: str, kind: str) -> None:
        self.user = user
        self.kind = kind
        self.inside = array("d")
        self.before: list[Sample] = []  # the last samples before the simulated period
        self.after: list[Sample] = []


class TrackCollector:
    """Collects samples in any order. Outside the simulated period it keeps only each visit's
    nearest samples, for interpolation.
    """

    def __init__(self, path: Path, start_s: float, end_s: float) -> None:
        self.path = path
        self.start_s = start_s
        self.end_s = end_s
        self._open: dict[tuple[str, str], _Visit] = {}
        self._closed: list[_Visit] = []
        self._kept = 0
        self._step_s = -math.inf
        self._in_step: set[tuple[str, str]] = set()
        self.first_s = math.inf
        self.last_s = -math.inf
        # Set by the reader of each format.
        self.line_word = "line"
        self.in_degrees = False
        self.user_advice = ""
        self.first_place = 0.0, 0.0
        self.diagnostics: list[str] = []
        self.rounding: list[RoundingWatch] = []
        self._has_dash = False  # whether fixes of one time were already found too far apart
        self.repeated_times = "refuse"  # or, for a table, a value of mobility.repeated_times
        self.span = ""  # the file's first and last time as text, if they are not in seconds
        self.positions = 0
        self.users = set[tuple[str, str]]()
        self.stopped_early = False

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, {self.line_word} {line}: {message}")

    def add(
        self, user: str, time_s: float, x_m: float, y_m: float, line: int, kind: str = ""
    ) -> None:
        """Add one position sample. Users of different kinds may have the same id."""
        if not (abs(x_m) <= _FARTHEST_M and abs(y_m) <= _FARTHEST_M):
            raise self.error(line, f"the position is beyond {_FARTHEST_M:.0e} m")
        visit = self._open.get((user, kind))
        if visit is None:
            if not user or len(user) > 200 or has_bad_bytes(user):
                raise self.error(line, "the user's id must be 1 to 200 characters of UTF-8 text")
            if len(self._open) + len(self._closed) >= MOST_TRACKS:
                raise self.error(line, f"more than {MOST_TRACKS:,} users")
            visit = self._open[user, kind] = _Visit(user, kind)
            self.users.add((user, kind))
            self.first_place = (x_m, y_m) if self.first_s == math.inf else self.first_place
        self._in_step.add((user, kind))
        self.positions += 1
        self.first_s = min(self.first_s, time_s)
        self.last_s = max(self.last_s, time_s)
        sample = (time_s, x_m, y_m, line)
        if time_s < self.start_s:
            if not visit.before or time_s > visit.before[0][0]:
                visit.before = [sample]
            elif time_s == visit.before[0][0]:
                visit.before.append(sample)
        elif time_s > self.end_s:
            if not visit.after or time_s < visit.after[0][0]:
                visit.after = [sample]
            elif time_s == visit.after[0][0]:
                visit.after.append(sample)
        else:
            visit.inside.extend(sample)
            self._kept += 1
            if self._kept > MOST_SAMPLES:
                raise self.error(line, f"over {MOST_SAMPLES:,} samples in the run; shorten it")

    def begin_step(self, time_s: float, line: int) -> bool:
        """Start a time step, for formats that list every user at each step.

        Users missing from the previous step have left. Returns whether to keep reading.
        """
        if time_s < self._step_s:
            raise self.error(line, f"time goes back from {self._step_s:g} to {time_s:g}")
        if time_s > self._step_s:
            if self._step_s > self.end_s and self.first_s < math.inf:
                self.stopped_early = True
                return False
            for user in [user for user in self._open if user not in self._in_step]:
                visit = self._open.pop(user)
                if visit.inside or visit.after:
                    self._closed.append(visit)
            self._step_s = time_s
            self._in_step = set()
        return True

    def tracks(self, nodes: bool) -> list[Track]:
        """The tracks, in simulated time and the file's coordinates. With `nodes` (ns-2 and
        BonnMotion), users stay to the end and may jump.
        """
        tracks = []
        kinds = defaultdict[str, set[str]](set)
        for visit in (*self._closed, *self._open.values()):
            if not visit.inside and not (visit.before and (visit.after or nodes)):
                continue
            times_s, x_m, y_m, _ = self._samples(visit, nodes).T
            tracks.append(
                (Track.of(visit.user, nodes, times_s - self.start_s, x_m, y_m), visit.kind)
            )
            kinds[visit.user].add(visit.kind)
        for track, kind in tracks:
            if len(kinds[track.id]) > 1:
                track.id = f"{kind or 'user'} {track.id}"
        return [track for track, _ in tracks]

    def _samples(self, visit: _Visit, nodes: bool) -> Array:
        """The visit's samples, sorted by time."""
        is_table = self.repeated_times != "refuse"
        ends = visit.before + visit.after if is_table else visit.before[-1:] + visit.after[:1]
        samples = np.vstack([np.reshape(visit.inside, (-1, 4)), np.reshape(ends, (-1, 4))])
        if is_table:
            samples = repeated_times.in_time_order(samples)
        else:
            samples = samples[np.argsort(samples[:, 0], kind="stable")]
        rows = repeated_times.clashes(samples)
        if nodes or not len(rows):
            return samples
        rows = rows[(samples[rows, 0] >= self.start_s) & (samples[rows, 0] <= self.end_s)]
        if len(rows) and self.repeated_times != "spread":
            self._check_clashes(visit.user, samples, rows)
        samples[:, 0] = repeated_times.spread_s(samples)
        return samples

    def _check_clashes(self, user: str, samples: Array, rows: Array) -> None:
        """Refuses different positions at one time, unless they look like quick fixes of a path."""
        first, second = sorted(samples[rows[0] : rows[0] + 2, 3].astype(int))
        clash = f"user {user!r} is somewhere else at the same time on line {first}"
        for watch in self.rounding:
            if watch.finding and watch.what != "coordinate":
                raise self.error(second, f"{clash}: {watch.finding}. {CURE}.")
        if self.user_advice:
            clash += f". If another column names users, set {self.user_advice}"
        if self.repeated_times == "refuse":
            raise self.error(second, clash)
        if self.in_degrees:
            samples = repeated_times.roughly_in_metres(samples)
        if not repeated_times.are_one_path(samples, rows):
            cure = 'If both fixes are right, set mobility.repeated_times = "spread"'
            raise self.error(second, f"{clash}. {cure}")
        reach_m, line = repeated_times.farthest_in_one_time(samples)
        if reach_m > _FASTEST_MPS and not self._has_dash:
            self._has_dash = True
            self.diagnostics.append(
                f"user {user!r} moves {reach_m:.0f} m in the fixes that share the time on "
                f"{self.line_word} {line}, and they are spread over a second at most. If the "
                "times were rounded, export them again with every digit; if they are right, set "
                'mobility.repeated_times = "spread".'
            )
