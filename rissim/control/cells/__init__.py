"""Which cells are on."""
