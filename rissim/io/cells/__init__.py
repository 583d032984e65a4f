"""Read an operator's table of cells. docs/real-place.md describes the files."""
