"""SUMO floating-car data as XML, read as a stream."""

from typing import Any, TextIO
from xml.parsers import expat

from rissim.io.tables import plain_number
from rissim.io.tables.timestamps import clock_s
from rissim.io.traces.tracks import TrackCollector

_MOVERS = ("vehicle", "person", "container")
_CHUNK = 2**16
_LONGEST_TAG = 2**22


class _Enough(Exception):
    """Raised to stop parsing once the simulated period has been read."""


def read_fcd(file: TextIO, head: str, collector: TrackCollector) -> None:
    """Read floating-car data into `collector`. `head` is the text already taken from `file`."""
    parser = expat.ParserCreate()
    collector.in_degrees = '<fcd-output.geo value="true"' in head  # from SUMO's header comment
    skipped_lines = head[: len(head) - len(head.lstrip())].count("\n")
    time_s: float | None = None
    root: list[str] = []

    def line() -> int:
        return parser.CurrentLineNumber + skipped_lines

    def number(attributes: dict[str, str], name: str) -> float:
        text = attributes.get(name, "").strip()
        value = clock_s(text) if name == "time" and ":" in text else plain_number(text)
        if value is None:
            raise collector.error(line(), f"{name} must be a number, not {text[:40]!r}")
        return value

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal time_s
        tag = tag.rpartition(":")[2]
        if not root:
            root.append(tag)
            if tag != "fcd-export":
                raise collector.error(line(), f"expected SUMO's <fcd-export>, not <{tag[:40]}>")
        elif tag == "timestep":
            time_s = number(attributes, "time")
            if not collector.begin_step(time_s, line()):
                raise _Enough
        elif tag in _MOVERS:
            if time_s is None:
                raise collector.error(line(), f"<{tag}> comes before any <timestep>")
            x_m, y_m = number(attributes, "x"), number(attributes, "y")
            collector.add(attributes.get("id", "").strip(), time_s, x_m, y_m, line(), tag)

    def refuse_entity(*_: Any) -> None:
        raise collector.error(line(), "XML entities are not expanded; remove the declaration")

    parser.StartElementHandler = start
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    chunk = head.lstrip()
    fed = 0
    try:
        while chunk:
            # Stray bytes become a character that XML forbids, so that expat names their line.
            data = (
                chunk.translate(dict.fromkeys(range(0xDC80, 0xDD00), 0))
                if not chunk.isascii()
                else chunk
            )
            parser.Parse(data, False)
            fed += len(data)
            if fed - parser.CurrentByteIndex > _LONGEST_TAG:
                raise collector.error(line(), f"a tag longer than {_LONGEST_TAG:,} characters")
            chunk = file.read(_CHUNK)
        parser.Parse("", True)
    except _Enough:
        pass
    except expat.ExpatError as error:
        message = f"not valid XML in UTF-8: {expat.ErrorString(error.code)}"
        raise collector.error(error.lineno + skipped_lines, message) from None
