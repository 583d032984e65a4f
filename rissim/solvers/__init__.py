"""The mathematics of one slot. Nothing here knows of time."""
