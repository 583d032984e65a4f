"""Which surfaces are on: the on-off policies."""
