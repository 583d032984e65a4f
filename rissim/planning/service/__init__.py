"""The least energy for the same service: targets, years, tuning and the ranking."""
