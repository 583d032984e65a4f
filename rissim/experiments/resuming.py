"""Check that a stored study can be resumed or extended, and map its runs onto the new grid."""

import hashlib
import itertools
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from rissim.errors import InputError
from rissim.results.bundle import Bundle
from rissim.results.study import StudyPlan
from rissim.results.study_statistics import label
from rissim.scenario import Scenario
from rissim.scenario.summary import dotted

Settings = dict[str, Any]  # of one point, by dotted key, with files and code as their digests


def settings_of(scenario: Scenario, bundle: Bundle) -> Settings:
    settings = dotted(bundle.fingerprint(scenario))
    # Release 1.1 had no `enter_s`, so a state without an entry time keeps the digest it had there.
    settings["bs.sleep_states"] = [
        {name: value for name, value in state.items() if name != "enter_s" or value}
        for state in settings["bs.sleep_states"]
    ]
    return settings


def digests(points: list[Settings]) -> dict[str, str]:
    """A digest of each setting's values over all the grid points."""
    keys = sorted({key for point in points for key in point})
    values = {key: [point[key] for point in points if key in point] for key in keys}
    return {
        key: hashlib.sha256(json.dumps(listed, sort_keys=True).encode()).hexdigest()[:12]
        for key, listed in values.items()
    }


def continued(folder: Path, old: StudyPlan, new: StudyPlan, points: list[Settings]) -> StudyPlan:
    """The `new` plan, keeping the `old` plan's file numbers. Raises if their settings conflict."""
    # A newly varied key had one value in the old runs. Try each value to find which.
    added = {key: values for key, values in new.vary.items() if key not in old.vary}
    places = {_name(point): at for at, point in enumerate(new.points())}
    readings = [
        [
            places.get(_name(point | dict(zip(added, values, strict=True))), -1)
            for point in old.points()
        ]
        for values in itertools.product(*added.values())
    ]
    kept = min(readings, key=lambda reading: len(_changed_settings(old, reading, points)))
    changed = [name for name in ("kind", "warmup_s") if getattr(old, name) != getattr(new, name)]
    if not set(old.seeds) <= set(new.seeds):
        changed.append("seeds: they can be added, and not left out")
    changed += _changed_settings(old, kept, points)
    if changed:
        raise InputError(
            f"{folder}: was made from other settings ({', '.join(changed[:5])}). Choose another "
            "folder, or start over with --overwrite (in Python, overwrite=True)."
        )
    known = dict(zip(kept, old.numbers, strict=True))
    unused = iter(range(len(kept), len(points)))
    numbers = [known[at] if at in known else next(unused) for at in range(len(points))]
    return replace(new, versions=old.versions, numbers=numbers)


def _changed_settings(old: StudyPlan, kept: list[int], points: list[Settings]) -> list[str]:
    """The settings in which the `old` points differ from the new `points` at the indices `kept`."""
    if -1 in kept:
        return ["the varied keys or values: values can be added, and not left out"]
    # A key missing from the folder was added by a later release, so its runs used the default.
    then = digests([settings_of(Scenario(), Bundle())] * len(kept)) | old.fingerprint
    now = digests([points[at] for at in kept])
    return [key for key, digest in now.items() if then.get(key, digest) != digest]


def _name(point: dict[str, Any]) -> frozenset[tuple[str, Any]]:
    return frozenset((key, label(value)) for key, value in point.items())
