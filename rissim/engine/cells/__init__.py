"""Which cells are on, and which users each one serves."""
