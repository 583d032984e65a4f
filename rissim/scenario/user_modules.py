"""Find the user's own source files, as opposed to installed ones, and follow their imports."""

import ast
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

from rissim.errors import InputError

Read = Callable[[Path], bytes]
MOST_SOURCES = 2000


@cache
def _installed_folders() -> tuple[Path, ...]:
    paths = sysconfig.get_paths()
    known = [paths[name] for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    known += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[1])]
    return tuple({Path(folder).resolve() for folder in known})


def is_own(file: object) -> bool:
    """Whether this is Python source that is neither installed nor rissim's."""
    if not (isinstance(file, str) and file.endswith(".py")):
        return False
    path = Path(file).resolve()
    return not any(path.is_relative_to(folder) for folder in _installed_folders())


def own_root(module: str) -> Path | None:
    """The folder on the import path that holds this module, if it is the user's own."""
    spec = PathFinder.find_spec(top := module.partition(".")[0])
    if spec is None:  # an editable install may have a finder of its own
        spec = getattr(sys.modules.get(top), "__spec__", None)
    if spec is None or top in ("rissim", "__main__"):
        return None
    inside = next(iter(spec.submodule_search_locations or ()), None)
    if not is_own(spec.origin or f"{inside}/__init__.py"):
        return None
    return Path(inside or str(spec.origin)).absolute().parent


def is_neighbour(folder: Path, name: str) -> bool:
    """Whether `import name`, in a file of this folder, means a module or package beside it."""
    package = folder / name
    found = (folder / f"{name}.py").is_file() or (package / "__init__.py").is_file()
    if name in sys.stdlib_module_names or name == "rissim":
        return False
    if not (found or (package.is_dir() and any(package.rglob("*.py")))):
        return False
    return PathFinder.find_spec(name) is None or own_root(name) is not None


def module_files(folder: Path, name: str) -> list[Path]:
    """A module's one file, or every source file of a package."""
    if (folder / f"{name}.py").is_file() and not (folder / name / "__init__.py").is_file():
        return [folder / f"{name}.py"]
    files = sorted((folder / name).rglob("*.py"))
    if len(files) > MOST_SOURCES:
        raise InputError(
            f"{folder / name}: has {len(files):,} source files, and at most {MOST_SOURCES:,} are "
            "kept with results. Install it as a package."
        )
    return files


def with_imports(files: list[Path], folder: Path, read: Read) -> list[Path]:
    """The files, plus all they import from `folder`. Stored digests depend on this order."""
    found: dict[Path, None] = {}
    ahead = files[::-1]
    while ahead:
        if (path := ahead.pop()) not in found:
            found[path] = None
            names = _imported(read(path)) if path.suffix == ".py" else ()
            beside = (name for name in dict.fromkeys(names) if is_neighbour(folder, name))
            ahead += [file for name in beside for file in module_files(folder, name)][::-1]
    return list(found)


def _imported(source: bytes) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError, RecursionError):
        return
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from [node.module.partition(".")[0]] if node.module else _names(node)
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from _names(node)


def _names(node: ast.Import | ast.ImportFrom) -> list[str]:
    return [alias.name.partition(".")[0] for alias in node.names]
