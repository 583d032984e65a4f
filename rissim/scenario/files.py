"""The files that a scenario refers to: traces, load profiles, channels and plug-in code."""

import os
import re
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any

from rissim.errors import InputError
from rissim.scenario.schema import Scenario
from rissim.scenario.summary import by_key

_PLUG_INS = ("controller.name", "channel.model", "link.model", "network.policy", "bs.power_model")
_SOURCE = re.compile(r"(.+?\.py)(:\w+(?:\(.*\))?)")
_MODULE = re.compile(r"([^\W\d]\w*)(?:\.\w+)*:\w+(?:\(.*\))?")


def map_paths(
    settings: dict[str, Any],
    change: Callable[[str, str], str],
    folder: Path | None = None,
    known: Container[str] = (),
) -> dict[str, Any]:
    """A copy of `settings` with each file's path replaced by `change(key, path)`.

    A command's argument or a channel source's option counts as a path only if the file exists
    (relative to `folder`) or is in `known`. Any option naming one of `inputs.files` is a path.
    """

    def source(key: str, value: Any) -> Any:
        match = _SOURCE.fullmatch(value) if isinstance(value, str) else None
        return change(key, match[1]) + match[2] if match else value

    def if_file(key: str, word: Any) -> Any:
        path = _anchored(word, folder) if folder and isinstance(word, str) else word
        found = (
            isinstance(path, str) and Path(path).is_absolute() and (path in known or _is_file(path))
        )
        return change(key, word) if found else word

    def option(key: str, value: Any) -> Any:
        if key == "controller.options.command" and isinstance(value, list | tuple):
            # The executable is looked up in the folder, but is not copied as an input.
            words = enumerate(value)
            return [if_file(f"{key}[{n}]", word) if n or folder else word for n, word in words]
        if isinstance(value, str) and _anchored(value, folder or Path()) in listed:
            return change(key, _anchored(value, folder or Path()))
        if (
            key.startswith(("channel.", "link.", "network."))
            and isinstance(value, str)
            and Path(value).suffix
        ):
            return if_file(key, source(key, value))
        return source(key, value)

    def setting(key: str, value: Any) -> Any:
        if key.endswith((".file", "_file", ".buildings")) and isinstance(value, str) and value:
            return change(key, value)
        if key == "inputs.files" and _is_texts(value):
            return [change(f"{key}[{n}]", path) for n, path in enumerate(value)]
        if key.endswith(".options") and isinstance(value, dict):
            return {name: option(f"{key}.{name}", entry) for name, entry in value.items()}
        if key == "network.cells" and isinstance(value, list | tuple):
            return [hardware(f"{key}.{number}", row) for number, row in enumerate(value)]
        if key == "network.cells" and isinstance(value, dict):  # changes to some of the rows
            return {label: hardware(f"{key}.{label}", row) for label, row in value.items()}
        if key.startswith("radios."):
            return hardware(key, value)
        return source(key, value) if key in _PLUG_INS else value

    def hardware(key: str, table: Any) -> Any:
        if not (isinstance(table, dict) and "power_model" in table):
            return table
        return table | {"power_model": source(f"{key}.power_model", table["power_model"])}

    files = table.get("files") if isinstance(table := settings.get("inputs"), dict) else None
    listed = {_anchored(path, folder or Path()) for path in files or ()} if _is_texts(files) else ()
    return {
        section: {name: setting(f"{section}.{name}", value) for name, value in table.items()}
        if isinstance(table, dict)
        else table
        for section, table in settings.items()
    }


def anchor_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths absolute, so that they mean the same from any working directory."""
    return map_paths(settings, lambda _, path: _anchored(path, folder), folder)


def referenced_files(scenario: Scenario) -> dict[str, Path]:
    """Each key that names a file, and that file."""
    found: dict[str, str] = {}
    map_paths(scenario.model_dump(), found.setdefault)
    if scenario.mobility.model != "trace":
        found.pop("mobility.file", None)
        found.pop("mobility.activity_file", None)
    if scenario.channel.is_statistical:
        found.pop("channel.file", None)
    else:
        found.pop("area.buildings", None)
    return {key: Path(path) for key, path in found.items()}


def referenced_modules(scenario: Scenario) -> set[str]:
    """The top-level names of the modules that it names as "package.module:name"."""
    settings = by_key(scenario)
    options = (value for key, value in settings.items() if key.endswith(".options"))
    values = [*(settings[key] for key in _PLUG_INS), *(v for one in options for v in one.values())]
    values += [bs.power_model for bs in scenario._hardware]
    matches = (_MODULE.fullmatch(value) for value in values if isinstance(value, str))
    return {match[1] for match in matches if match and not _SOURCE.fullmatch(match[0])}


def check_files_exist(scenario: Scenario, origin: str) -> None:
    for key, path in referenced_files(scenario).items():
        if not _is_file(path):
            raise InputError(f"{origin}{key}: there is no file {path}")


def _is_texts(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(entry, str) for entry in value)


def _anchored(path: str, folder: Path) -> str:
    return os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111


def _is_file(path: str | Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path's raises on absurd names)
