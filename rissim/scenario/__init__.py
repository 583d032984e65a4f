"""Validated settings, their files, and the built-in scenarios."""

from rissim.scenario.loading import ScenarioLike, built_in_names, load_scenario
from rissim.scenario.schema import Scenario

__all__ = ["Scenario", "ScenarioLike", "built_in_names", "load_scenario"]
