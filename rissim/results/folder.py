"""Common to run and study folders: a versioned manifest, atomic writes and overwrite checks."""

import json
import os
import platform
import shutil
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from rissim.errors import InputError
from rissim.version import __version__

FORMAT_VERSION = 4
RUN_MANIFEST = "run.json"
STUDY_MANIFEST = "study.json"
PathLike = str | os.PathLike[str]


@cache
def library_versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "simpy", "cvxpy", "clarabel", "pandas", "pyarrow")
    found = {name: metadata.version(name) for name in libraries}
    return {"rissim": __version__, "python": platform.python_version()} | found


def draft_path(path: Path) -> Path:
    return path.with_name(f".{os.getpid()}.{path.name}")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Write atomically: yield a temporary path, which then replaces `path`."""
    draft = draft_path(path)
    try:
        yield draft
        _replace(draft, path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _replace(draft: Path, path: Path) -> None:
    """Rename `draft` to `path`. If Windows refuses, as it is open, retry, then write in place."""
    for wait_s in (0.01, 0.05, 0.2, 0.5):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(wait_s)
    shutil.copyfile(draft, path)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def read_manifest(path: Path, kinds: Mapping[str, type]) -> dict[str, Any]:
    """Read a manifest, and check that it has the keys and value types in `kinds`."""
    if not path.is_file():
        if not path.parent.exists():
            raise InputError(f"{path.parent}: there is no such folder")
        raise InputError(f"{path.parent}: not a {path.stem} folder; it has no {path.name}")
    try:
        manifest = json.loads(path.read_text("utf-8-sig"))
        version = int(manifest["format_version"])
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and rissim {__version__} reads up to "
            f"{FORMAT_VERSION}. Upgrade rissim to open it."
        )
    for key, kind in kinds.items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f"{path}: is damaged: {key!r} is missing or wrong")
    return manifest


def check_free(folder: Path, manifest: str, overwrite: bool) -> None:
    """Raise unless `folder` is new, empty, or one of this kind that may be overwritten."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; results need a folder")
    if (folder / manifest).exists():
        if not overwrite:
            raise InputError(
                f"{folder}: already holds a {Path(manifest).stem}. Choose another folder, or "
                "replace it with --overwrite (in Python, overwrite=True)."
            )
    elif folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"{folder}: holds other files; choose a new or empty folder")


def claim(folder: Path, manifest: str, overwrite: bool, own_names: Iterable[str]) -> None:
    """Reserve `folder` for writing. Overwriting removes only the files that rissim wrote."""
    check_free(folder, manifest, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    if overwrite:
        for entry in (folder / name for name in (*own_names, "report.html", "export", manifest)):
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink(missing_ok=True)
    try:
        (folder / manifest).touch(exist_ok=False)  # atomic, so only one process can succeed
    except FileExistsError:
        raise InputError(f"{folder}: another process has just started writing here") from None
