"""The `rissim` command: parsing and printing only. Commands import what they need when called."""

from rissim.cli.app import main

__all__ = ["main"]
