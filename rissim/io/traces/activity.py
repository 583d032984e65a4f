"""SUMO's ns-2 activity file, which says when each node of a movement script is present."""

import math
import re
from collections import defaultdict
from pathlib import Path

from rissim.errors import InputError
from rissim.io.tables import plain_number
from rissim.io.tables.text import is_comment
from rissim.io.text import numbered_lines, open_text
from rissim.io.traces.tracks import MOST_TRACKS

_COMMAND = re.compile(
    r'\$ns_?\s+at\s+(\S+)\s+"\s*\$\w+\((\d{1,9})\)\s+(start|stop)\s*"\s*;?\s*(#.*)?'
)


def read_activity(path: Path) -> dict[str, list[list[float]]]:
    """The [start_s, stop_s] intervals in which each node is present."""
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
