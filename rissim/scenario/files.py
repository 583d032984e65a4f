"""The files a scenario points at: a trace, a load profile, a controller's source."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rissim.errors import InputError
from rissim.scenario.schema import Scenario

_SOURCE = re.compile(r"(.+\.py)(:\w+)")


def map_paths(settings: dict[str, Any], change: Callable[[str, str], str]) -> dict[str, Any]:
    """A copy of `settings` with each file's path replaced by `change(key, path)`."""

    def source(key: str, value: Any) -> Any:
        match = _SOURCE.fullmatch(value) if isinstance(value, str) else None
        return change(key, match[1]) + match[2] if match else value

    def is_script(word: Any) -> bool:
        return isinstance(word, str) and Path(word).is_absolute() and _is_file(word)

    mapped = dict(settings)
    for section in ("mobility", "load"):
        table = mapped.get(section)
        if isinstance(table, dict) and isinstance(table.get("file"), str) and table["file"]:
            mapped[section] = table | {"file": change(f"{section}.file", table["file"])}
    if isinstance(table := mapped.get("controller"), dict):
        table = {key: source(f"controller.{key}", value) for key, value in table.items()}
        if isinstance(options := table.get("options"), dict):
            table["options"] = {
                key: source(f"controller.options.{key}", value) for key, value in options.items()
            }
            if isinstance(command := options.get("command"), list | tuple):
                table["options"]["command"] = [
                    change(f"controller.options.command[{n}]", word)
                    if n and is_script(word)
                    else word
                    for n, word in enumerate(command)
                ]
        mapped["controller"] = table
    return mapped


def anchor_paths(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths absolute, so that they mean the same from any working directory."""

    def anchor(path: str) -> str:
        return os.path.abspath(folder / os.path.expanduser(path))  # noqa: PTH100, PTH111

    settings = map_paths(settings, lambda _, path: anchor(path))
    controller = settings.get("controller")
    options = controller.get("options") if isinstance(controller, dict) else None
    if isinstance(options, dict) and isinstance(options.get("command"), list | tuple):
        # Only the folder can tell which words of an external command are files.
        options["command"] = [
            anchor(word) if isinstance(word, str) and _is_file(anchor(word)) else word
            for word in options["command"]
        ]
    return settings


def referenced_files(scenario: Scenario) -> dict[str, Path]:
    """Each key that names a file, and that file."""
    found: dict[str, str] = {}
    map_paths(scenario.model_dump(), found.setdefault)
    if scenario.mobility.model != "trace":
        found.pop("mobility.file", None)
    return {key: Path(path) for key, path in found.items()}


def check_files_exist(scenario: Scenario, origin: str) -> None:
    for key, path in referenced_files(scenario).items():
        if not _is_file(path):
            raise InputError(f"{origin}{key}: there is no file {path}")


def _is_file(path: str | Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path's raises on absurd names)
