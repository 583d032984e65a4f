"""Channels that come from a source: a file, a path map, or a class of the user's."""
