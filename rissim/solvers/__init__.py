"""Optimisation of a single slot. Nothing here keeps state from one slot to the next."""
