"""Bundle a scenario with its input files, to store with results or send to workers."""

import hashlib
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from rissim.errors import InputError
from rissim.results.folder import replacing
from rissim.scenario import Scenario
from rissim.scenario.files import anchor_paths, map_paths, referenced_files, referenced_modules
from rissim.scenario.loading import validate
from rissim.scenario.user_modules import module_files, own_root, with_imports

MOST_BYTES_KEPT = 50 * 2**20


@dataclass
class Bundle:
    """Copies of input files. Each is read once, so later edits cannot make them inconsistent.

    A file larger than `most_bytes` is not copied, and keeps its full path. Names are relative to
    the folder that the bundle is written in.
    """

    most_bytes: float = MOST_BYTES_KEPT
    files: dict[str, bytes] = field(default_factory=dict)
    names: dict[Path, str] = field(default_factory=dict)  # each input file's name in the bundle
    homes: dict[Path, str] = field(default_factory=dict)  # the copy of each folder of code
    modules: dict[str, str] = field(default_factory=dict)  # the folder to import each from
    _content: dict[Path, bytes] = field(default_factory=dict)
    _digests: dict[Path | str, str] = field(default_factory=dict)

    def add(self, scenario: Scenario) -> None:
        for name in sorted(referenced_modules(scenario)):
            self.add_module(name)
        paths = [path for path in referenced_files(scenario).values() if path.is_file()]
        for path in (path for path in paths if path.suffix == ".py" and path not in self._digests):
            self._keep_code(path, [path], path.parent)
            if self._fits(path):
                self.names[path] = f"{self.homes[path.parent]}/{path.name}"
        listed = set(map(Path, scenario.inputs.files))
        for path in (path for path in paths if path not in self._digests):
            self._digests[path] = self._digest([path])
            if self._fits(path):
                self.names[path] = self._data_name(path, beside_code=path in listed)
                self.files[self.names[path]] = self._read(path)

    def add_module(self, name: str) -> str | None:
        """Add a top-level module if it is the user's own, and return its digest."""
        if name not in self._digests and (root := own_root(name)):
            for path in self._keep_code(name, module_files(root, name), root):
                self.modules[path.relative_to(root).parts[0].removesuffix(".py")] = self.homes[root]
        return self._digests.get(name)

    def toml(self, scenario: Scenario, prefix: str = "") -> str:
        names = {str(path): prefix + name for path, name in self.names.items()}
        settings = map_paths(scenario.model_dump(), lambda _, path: names.get(path, path))
        return tomli_w.dumps(_storable(settings))

    def fingerprint(self, scenario: Scenario) -> dict[str, Any]:
        """The settings, with each file path replaced by a digest of the file's content."""
        missing = self._digest([])
        settings = scenario.model_dump()
        return _storable(map_paths(settings, lambda _, at: self._digests.get(Path(at), missing)))

    def _keep_code(self, key: Path | str, files: list[Path], folder: Path) -> list[Path]:
        files = with_imports(files, folder, self._read)
        self._digests[key] = self._digest(files)
        home = self.homes.setdefault(folder, f"inputs/{len(self.homes)}".removesuffix("/0"))
        for path in filter(self._fits, files):
            self.files[f"{home}/{path.relative_to(folder).as_posix()}"] = self._read(path)
        return files

    def _data_name(self, path: Path, beside_code: bool) -> str:
        homes = [folder for folder in path.parents if folder in self.homes and beside_code]
        names = [f"{self.homes[home]}/{path.relative_to(home).as_posix()}" for home in homes]
        names += [f"inputs/{path.name}", f"inputs/data-{len(self.files)}/{path.name}"]
        return next(name for name in names if name not in self.files)

    def _fits(self, path: Path) -> bool:
        return path.stat().st_size <= self.most_bytes

    def _read(self, path: Path) -> bytes:
        if path not in self._content:
            self._content[path] = path.read_bytes()
        return self._content[path]

    def _digest(self, paths: Iterable[Path]) -> str:
        total = hashlib.sha256()
        for path in paths:
            if self._fits(path):
                total.update(hashlib.sha256(self._read(path)).digest())
            else:
                with path.open("rb") as file:
                    total.update(hashlib.file_digest(file, "sha256").digest())
        return f"sha256-{total.hexdigest()[:16]}"


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """`scenario.toml`, and the copies that it points at."""
    bundle = Bundle()
    bundle.add(scenario)
    return bundle.files | {"scenario.toml": bundle.toml(scenario).encode()}


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as draft:
            draft.write_bytes(content)


def read_scenario(folder: Path) -> Scenario:
    """Load a bundle's scenario, even if a file that it names no longer exists."""
    path = folder / "scenario.toml"
    try:
        settings = tomllib.loads(path.read_text("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    return validate(anchor_paths(settings, folder), f"{path}: ")


def _storable(value: Any) -> Any:
    """Make a value storable in TOML, replacing arbitrary Python objects by their names."""
    if isinstance(value, dict):
        return {str(key): _storable(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_storable(entry) for entry in value]
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, int | float):
        return value
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
