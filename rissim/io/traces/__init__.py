"""Mobility traces: SUMO, ns-2, BonnMotion and plain CSV, told apart by their content."""
