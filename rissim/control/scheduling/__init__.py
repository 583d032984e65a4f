"""Schedulers, which pick the users of each slot. See docs/scheduling.md."""

DEFAULT = "efficient"
