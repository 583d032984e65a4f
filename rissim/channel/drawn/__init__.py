"""Channels that are drawn from the statistical models."""
