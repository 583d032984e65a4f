"""A scenario with the files it names, so that it can be kept with results or sent elsewhere."""

import ast
import hashlib
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from rissim.errors import InputError
from rissim.results.folder import replacing
from rissim.scenario import Scenario
from rissim.scenario.files import anchor_paths, map_paths, referenced_files
from rissim.scenario.loading import validate

MOST_BYTES_KEPT = 50 * 2**20


@dataclass(frozen=True)
class Bundle:
    toml: str
    files: dict[str, bytes]  # by their paths relative to the TOML file

    @classmethod
    def of(cls, scenario: Scenario, most_bytes: float = MOST_BYTES_KEPT) -> "Bundle":
        """A file larger than `most_bytes` stays where it is, and keeps its full path."""
        names: dict[Path, str] = {}
        files: dict[str, bytes] = {}
        for path in referenced_files(scenario).values():
            if path in names or not path.is_file() or path.stat().st_size > most_bytes:
                continue
            folder = f"inputs/{len(names)}" if f"inputs/{path.name}" in files else "inputs"
            names[path] = f"{folder}/{path.name}"
            files |= {
                f"{folder}/{one.name}": one.read_bytes() for one in _with_imports(path, set())
            }
        settings = map_paths(scenario.model_dump(), lambda _, path: names.get(Path(path), path))
        return cls(tomli_w.dumps(_storable(settings)), files)

    def write(self, folder: Path) -> None:
        for name, content in (self.files | {"scenario.toml": self.toml.encode()}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as draft:
                draft.write_bytes(content)


def read_scenario(folder: Path) -> Scenario:
    """What a bundle wrote. Results open even if a file that it names has gone."""
    path = folder / "scenario.toml"
    try:
        settings = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    return validate(anchor_paths(settings, folder), f"{path}: ")


def fingerprint(scenario: Scenario) -> dict[str, Any]:
    """The settings, with each file known by its content and not by where it lies."""

    def digest(_: str, path: str) -> str:
        total = hashlib.sha256()
        for one in _with_imports(Path(path), set()) if Path(path).is_file() else ():
            with one.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
        return f"sha256-{total.hexdigest()[:16]}"

    return _storable(map_paths(scenario.model_dump(), digest))


def _with_imports(path: Path, seen: set[Path]) -> Iterator[Path]:
    """The file, and the Python files beside it that it imports."""
    seen.add(path)
    yield path
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes()))) if path.suffix == ".py" else []
    except (SyntaxError, ValueError):
        return
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    for module in modules:
        if (neighbour := path.with_name(f"{module}.py")) not in seen and neighbour.is_file():
            yield from _with_imports(neighbour, seen)


def _storable(value: Any) -> Any:
    """A controller's options may be any Python objects; TOML gets their names."""
    if isinstance(value, dict):
        return {str(key): _storable(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_storable(entry) for entry in value]
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, int | float):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
