"""Recognise a trace's format, read it, and say if it cannot be what the scenario means."""

import unicodedata
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from rissim.errors import InputError, ScenarioWarning
from rissim.scenario import Scenario
from rissim.scenario.text import numbered_lines, open_text
from rissim.world.table import plain_number
from rissim.world.traces.delimited import read_csv
from rissim.world.traces.nodes import read_bonnmotion, read_ns2
from rissim.world.traces.sumo import read_fcd
from rissim.world.traces.tracks import Collector, Track

_SNIFF_CHARACTERS = 2**16
Reader = Callable[[Iterator[tuple[int, str]], Collector], None]


def load_tracks(scenario: Scenario) -> list[Track]:
    """The visits that overlap the run, in order of arrival."""
    mobility, path = scenario.mobility, Path(scenario.mobility.file)
    collector = Collector(path, mobility.start_s, mobility.start_s + scenario.time.duration_s)
    with open_text(path) as file:
        head = file.read(_SNIFF_CHARACTERS).lstrip("\ufeff")
        reader = None if _is_xml(head) else _text_reader(head)
        if reader is None:
            read_fcd(file, head, collector)
    if reader is not None:
        with open_text(path) as file:
            reader(numbered_lines(file, path), collector)
    if collector.first_s > collector.last_s:
        raise InputError(f"{path}: the trace holds no positions")
    tracks = collector.tracks(mobility.offset_m, nodes=reader in (read_ns2, read_bonnmotion))
    try:
        scenario.check_crowd(_most_at_once(tracks), f"{path}: has")
    except ValueError as error:
        raise InputError(str(error)) from None
    if doubt := _doubt(tracks, collector, scenario):
        warnings.warn(f"{path.name}: {doubt}", ScenarioWarning, stacklevel=2)
    return tracks


def _is_xml(head: str) -> bool:
    return head.lstrip().startswith("<")


def _text_reader(head: str) -> Reader:
    rows = [row for row in map(str.strip, head.split("\n")) if row and not row.startswith("#")]
    if any(row.startswith(("$node_", "$ns", "$god_")) for row in rows[:5]):
        return read_ns2
    words = rows[0].split()[:3] if rows else []
    is_numbers = len(words) == 3 and all(plain_number(word) is not None for word in words)
    return read_bonnmotion if is_numbers else read_csv


def _most_at_once(tracks: list[Track]) -> int:
    arrivals_s = [max(track.times_s[0], 0.0) for track in tracks]
    ends_s = np.sort([np.inf if track.stays else track.times_s[-1] for track in tracks])
    present = np.arange(1, len(tracks) + 1) - np.searchsorted(ends_s, arrivals_s)
    return int(present.max(initial=0))


def _doubt(tracks: list[Track], collector: Collector, scenario: Scenario) -> str | None:
    if not tracks:
        return (
            f"nobody is present from {collector.start_s:g} to {collector.end_s:g} s. "
            f"The trace starts at {collector.first_s:g} s; see mobility.start_s."
        )
    spellings: dict[str, str] = {}
    for track in tracks:
        plain = unicodedata.normalize("NFKC", track.id).casefold().rstrip(".")
        if (other := spellings.setdefault(plain, track.id)) != track.id:
            return f"{other!a} and {track.id!a} look like one id; they are read as two users."
    points_m = np.array(
        [np.concatenate([t.x_m for t in tracks]), np.concatenate([t.y_m for t in tracks])]
    ).T
    raw = points_m - scenario.mobility.offset_m
    spread = np.ptp(raw, axis=0).max()
    if (abs(raw) <= [180, 180]).all() and abs(raw).max(axis=0).min() <= 90 and 0 < spread < 0.5:
        return "the positions look like longitude and latitude; they are read as metres."
    distance_m = np.median(np.hypot(*points_m.T))
    if distance_m > max(scenario.area.side_m, 1.5 * abs(scenario.ris_positions_m).max(initial=0)):
        x_m, y_m = -np.median(raw, axis=0)
        return (
            f"the trace lies far from the cell, typically {distance_m:.0f} m from the base station "
            f"at (0, 0). mobility.offset_m = [{x_m:.0f}, {y_m:.0f}] would centre it."
        )
    return None
