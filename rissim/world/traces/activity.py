"""SUMO's ns-2 activity file, which says when each node of a movement script is present."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from rissim.errors import InputError
from rissim.mobility.routes import Sampled
from rissim.scenario.text import numbered_lines, open_text
from rissim.world.tables import plain_number
from rissim.world.tables.text import is_comment
from rissim.world.traces.tracks import MOST_TRACKS, Collector, Track

_COMMAND = re.compile(
    r'\$ns_?\s+at\s+(\S+)\s+"\s*\$\w+\((\d{1,9})\)\s+(start|stop)\s*"\s*;?\s*(#.*)?'
)


def while_active(tracks: list[Track], path: Path, collector: Collector) -> list[Track]:
    """Each node's track, cut into a visit for each time from a start to a stop."""
    spells, visits = _read(path), []
    length_s = collector.end_s - collector.start_s
    for track in tracks:
        if track.id not in spells:
            raise InputError(f"{path}: never starts node {track.id} of {collector.path.name}")
        route, times_s = Sampled(track.times_s, track.x_m, track.y_m), np.array(track.times_s)
        for start_s, stop_s in np.array(spells[track.id]) - collector.start_s:
            if start_s <= length_s and stop_s >= 0:
                stop_s = min(stop_s, 2 * length_s)
                inner = np.c_[times_s, track.x_m, track.y_m][
                    (times_s > start_s) & (times_s < stop_s)
                ]
                first, last = ((at_s, *route.position_m(at_s)) for at_s in (start_s, stop_s))
                visits.append(Track.of(track.id, False, *np.vstack([first, inner, last]).T))
    collector.first_s = min(one[0][0] for one in spells.values())
    return visits


def _read(path: Path) -> dict[str, list[list[float]]]:
    events = []
    with open_text(path) as file:
        for line, text in numbered_lines(file, path):
            if is_comment(text):
                continue
            match = _COMMAND.fullmatch(text.strip()[:1000])
            if not match or (time_s := plain_number(match[1])) is None or not 0 <= time_s <= 1e10:
                raise InputError(
                    f"{path}, line {line}: not a 'start' or 'stop': {text.strip()[:60]!r}"
                )
            events.append((time_s, line, str(int(match[2])), match[3]))
            if len(events) > 2 * MOST_TRACKS:
                raise InputError(f"{path}, line {line}: more than {MOST_TRACKS:,} visits")
    spells: dict[str, list[list[float]]] = defaultdict(list)
    for time_s, line, node, verb in sorted(events):
        is_on = node in spells and spells[node][-1][1] == math.inf
        if is_on == (verb == "start"):
            raise InputError(
                f"{path}, line {line}: node {node} {'has' if is_on else 'has not'} started"
            )
        if is_on:
            spells[node][-1][1] = time_s
        else:
            spells[node].append([time_s, math.inf])
    return spells
