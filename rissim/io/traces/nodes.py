"""Read ns-2 movement scripts and BonnMotion files, whose nodes stay to the end of the run."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from rissim.io.tables import plain_number
from rissim.io.tables.text import is_comment
from rissim.io.traces.tracks import MOST_SAMPLES, TrackCollector

_NS2 = re.compile(
    r'(?:\$ns_?\s+at\s+(?P<time>\S+)\s+["{]\s*)?\\?\$node_\((?P<node>\d{1,9})\)\s+'
    r'(?P<verb>setdest|set\s+[XYZ]_)\s+(?P<numbers>[^"};#]*)["}]?\s*;?\s*(#.*)?'
)
_LONG_WAIT_S = 300.0
Command = tuple[float, int, str, list[float]]  # time, line, verb, numbers


def read_ns2(lines: Iterator[tuple[int, str]], collector: TrackCollector) -> None:
    """Read an ns-2 script. Commands may be in any order, so each node's are sorted by time."""
    scripts: dict[str, list[Command]] = defaultdict(list)
    kept = 0
    waits_s = dict[str, tuple[float, bool]]()
    for line, text in lines:
        text = text.strip()
        if not text or text.startswith("#") or "$god_" in text:
            continue
        if not (match := _NS2.fullmatch(text[:1000])):
            raise collector.error(line, f"not an ns-2 'set' or 'setdest' command: {text[:60]!r}")
        verb = match["verb"].split()[-1]
        numbers = _numbers(match["numbers"].split(), line, collector)
        if len(numbers) != (3 if verb == "setdest" else 1) or (
            verb == "setdest" and numbers[2] < 0
        ):
            wanted = "x, y and a speed of at least 0" if verb == "setdest" else "one number"
            raise collector.error(line, f"{verb} takes {wanted}")
        if match["time"] is None:
            time_s = 0.0 if verb == "setdest" else -math.inf
        elif (time_s := _numbers([match["time"]], line, collector)[0]) < 0:
            raise collector.error(line, "time must not be negative")
        script = scripts[node := str(int(match["node"]))]
        if verb == "setdest":
            waits_s[node] = min((time_s, numbers[2] == 0), waits_s.get(node, (math.inf, False)))
        if time_s <= collector.end_s and verb != "Z_":
            script.append((time_s, line, verb, numbers))
            if (kept := kept + 1) > MOST_SAMPLES // 10:
                raise collector.error(
                    line, f"over {MOST_SAMPLES // 10:,} commands; shorten the run"
                )
    for node, script in scripts.items():
        _play(node, sorted(script), collector)
    # SUMO's first command holds a vehicle at its entry point.
    late = [
        (at_s, node) for node, (at_s, still) in waits_s.items() if at_s > _LONG_WAIT_S * (not still)
    ]
    if late:
        collector.diagnostics.append(
            f"node {max(late)[1]} waits {max(late)[0]:g} s to move, and is present all that time. "
            "If SUMO wrote this trace, name its activity file in mobility.activity_file."
        )


def _play(node: str, script: list[Command], collector: TrackCollector) -> None:
    start = {verb: numbers[0] for time_s, _, verb, numbers in script if time_s < 0}
    here = goal = (start.get("X_", 0.0), start.get("Y_", 0.0))
    now_s = arrives_s = 0.0
    line = script[0][1] if script else 1
    collector.add(node, 0.0, *here, line)
    for time_s, line, verb, numbers in script:
        if time_s < 0:
            continue
        if time_s >= arrives_s:
            collector.add(node, arrives_s, *goal, line)
            here = goal
        else:  # the new command interrupts the current leg
            share = (time_s - now_s) / (arrives_s - now_s)
            here = (here[0] + share * (goal[0] - here[0]), here[1] + share * (goal[1] - here[1]))
        collector.add(node, time_s, *here, line)
        now_s = arrives_s = time_s
        if verb != "setdest":
            here = (numbers[0], here[1]) if verb == "X_" else (here[0], numbers[0])
            collector.add(node, time_s, *here, line)
        goal = here
        if verb == "setdest" and numbers[2] > 1e-12:
            goal = (numbers[0], numbers[1])
            arrives_s += math.dist(here, goal) / numbers[2]
    collector.add(node, arrives_s, *goal, line)


def read_bonnmotion(
    lines: Iterator[tuple[int, str]], collector: TrackCollector, width: int
) -> None:
    """Read one node per line: t x y t x y ..., with a z after each y if `width` is 4."""
    node = 0
    for line, text in lines:
        text = text.strip()
        if is_comment(text):
            continue
        numbers = _numbers(text.split(), line, collector)
        times_s = numbers[::width]
        if len(numbers) % width or times_s != sorted(times_s):
            raise collector.error(
                line,
                f"a BonnMotion line is groups of {' '.join('txyz'[:width])} in order of time; "
                "a table needs the header 'time user x y'. See also mobility.format",
            )
        for at in range(0, len(numbers), width):
            collector.add(str(node), numbers[at], numbers[at + 1], numbers[at + 2], line)
        node += 1


def _numbers(words: list[str], line: int, collector: TrackCollector) -> list[float]:
    numbers = []
    for word in words:
        if (value := plain_number(word)) is None:
            raise collector.error(line, f"expected a number, not {word[:40]!r}")
        numbers.append(value)
    return numbers
