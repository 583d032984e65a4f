"""How `adaptive` spends pilots. docs/pilots.md has the method."""
