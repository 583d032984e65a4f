"""Readers of mobility traces: SUMO, ns-2, BonnMotion, CSV and Parquet."""
