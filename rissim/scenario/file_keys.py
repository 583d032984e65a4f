"""Take the numbers of users, antennas and elements from a channel file, unless they are set."""

from pathlib import Path
from typing import Any

from rissim.errors import InputError
from rissim.io.array_files import open_arrays
from rissim.io.channel_file import settled_sizes
from rissim.scenario.schema import Scenario

_SIZE_KEYS = (("users", "initial"), ("bs", "antennas"), ("ris", "count"), ("ris", "elements"))


def without_default_sizes(scenario: Scenario) -> dict[str, Any]:
    """The scenario's settings, without the size keys that are only defaults."""
    settings = scenario._as_settings()
    defaults = Scenario()
    for section, name in _SIZE_KEYS if scenario.channel.model != "file" else ():
        if section == "bs" and scenario.bs.radio:  # whose antennas would then take their place
            continue
        if settings[section][name] == getattr(getattr(defaults, section), name):
            del settings[section][name]
    return settings


def sizes_from_file(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The sizes found in the channel file, by section and key. Empty if the file is invalid, which
    the run itself reports.
    """
    channel = scenario.channel
    ris = scenario.ris
    if channel.model != "file":
        return {}
    try:
        with open_arrays(Path(channel.file)) as file:
            sizes = settled_sizes(file, channel.variables, channel.convention)
    except InputError:
        return {}
    found: dict[str, dict[str, Any]] = {"users": {}, "bs": {}, "ris": {}, "channel": {}}
    if channel.subbands == 1 and "F" in sizes:
        found["channel"]["subbands"] = sizes["F"]
    if "initial" not in scenario.users.model_fields_set and scenario.mobility.model != "trace":
        found["users"]["initial"] = sizes.get("K", scenario.users.initial)
    if "antennas" not in scenario.bs.model_fields_set:
        found["bs"]["antennas"] = sizes.get("M", scenario.bs.antennas)
    total = sizes.get("Q")
    if total is None or total == scenario.ris_elements.sum():
        return found
    has_count = "count" in ris.model_fields_set or bool(ris.positions_m)
    if "elements" not in ris.model_fields_set:
        count = ris.count if has_count else min(total, 1)
        found["ris"]["count"] = count
        if count and total and total % count == 0:
            found["ris"]["elements"] = total // count
    elif not has_count and isinstance(ris.elements, int) and total % ris.elements == 0:
        found["ris"]["count"] = total // ris.elements
    return found
