"""Mobility traces: SUMO, ns-2, BonnMotion and plain CSV, told apart by their content."""

from rissim.world.traces.reading import load_tracks
from rissim.world.traces.tracks import Track

__all__ = ["Track", "load_tracks"]
