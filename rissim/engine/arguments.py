"""Checks of what an outside program passes to a run."""

import math
import numbers
import reprlib
from typing import Any

from rissim.errors import InputError
from rissim.model.user import Standing
from rissim.scenario import Scenario


def installed_place(scenario: Scenario, ris: Any) -> int:
    """Where surface number `ris` comes among the installed ones."""
    installed = scenario.installed_surfaces.tolist()
    if not isinstance(ris, numbers.Integral) or isinstance(ris, bool) or ris not in installed:
        known = f"the {len(installed)} are numbered from 0"
        if scenario.ris.use != "all":
            known = f"ris.use installs {reprlib.repr(installed)}"
        raise InputError(f"there is no surface {ris!r:.60}; {known}")
    return installed.index(ris)


def user_name(user: Any) -> str:
    name = str(user) if isinstance(user, str | numbers.Integral) else ""
    if isinstance(user, bool) or not 0 < len(name) <= 200 or not name.isprintable():
        raise InputError(f"a user's id is 1 to 200 printable characters, not {str(user)[:60]!r}")
    return name


def within(name: str, value: Any, least: float, most: float) -> float:
    number: Any = (
        value if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    )
    if not least <= number <= most:
        raise InputError(
            f"{name} must be a number from {least:g} to {most:g}, not {str(value)[:60]}"
        )
    return float(number)


def standing(position_m: Any, speed_mps: Any) -> Standing:
    try:
        x_m, y_m = position_m
    except (TypeError, ValueError):
        raise InputError(f"position_m must be (x, y), not {position_m!r}") from None
    place_m = within("x_m", x_m, -1e8, 1e8), within("y_m", y_m, -1e8, 1e8)
    return Standing(place_m, within("speed_mps", speed_mps, 0, 1000))
