"""Decibels are converted here and nowhere else."""

from typing import Any

import numpy as np

SPEED_OF_LIGHT_MPS = 3e8  # the value 3GPP TR 38.901 uses


def from_db(db: Any) -> Any:
    return 10.0 ** (db / 10)


def to_db(ratio: Any) -> Any:
    """Zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def dbm_to_w(dbm: float) -> float:
    return float(from_db(dbm - 30))
