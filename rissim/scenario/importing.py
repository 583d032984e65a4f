"""Import a user's file so that its sibling modules cannot clash with others of the same name.

Each folder becomes a private package, and `import helper` in its files resolves within it.
"""

import builtins
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from rissim.scenario.user_modules import is_neighbour, is_own

_PRIVATE = "rissim_user_"
_folders: dict[str, Path] = {}  # the folder of each top-level module imported here
_homes: dict[Path, Path] = {}  # for each folder of copies, the original folder


def load_file(path: Path) -> ModuleType:
    """Import a file and its siblings afresh, so that edits apply and no state carries over."""
    folder = path.parent
    package = _PRIVATE + hashlib.sha256(bytes(folder)).hexdigest()[:12]
    for name in [name for name in sys.modules if name.startswith(package)]:
        del sys.modules[name]
    _serve(package, folder)
    home = _homes.get(folder, folder)
    sys.modules[package] = ModuleType(package)
    sys.modules[package].__path__ = [str(folder), str(home)]
    # Dynamic imports, such as importlib's, bypass the rewritten import statement.
    sys.path += [str(one) for one in dict.fromkeys([folder, home]) if str(one) not in sys.path]
    name = f"{package}.{path.stem.replace('.', '_')}"
    spec = importlib.util.spec_from_file_location(name, path, loader=_Loader(name, str(path)))
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@contextmanager
def from_copies(homes: Mapping[Path, Path], modules: Mapping[str, Path]) -> Iterator[None]:
    """Import `modules` from a study's copies within this context, and unload them afterwards.

    `homes` maps each folder of copies to its original, which a copy's `__file__` points into.
    """
    path_before = list(sys.path)
    before = set(sys.modules)
    _homes.update(homes)
    for name, folder in modules.items():
        _serve(name, folder)
    try:
        yield
    finally:
        for name in sys.modules.keys() - before:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
            if name.partition(".")[0] in _folders or is_own(file):
                del sys.modules[name]
        sys.path[:] = path_before
        _homes.clear()
        _folders.clear()


def _serve(name: str, folder: Path) -> None:
    _folders[name] = folder
    importlib.invalidate_caches()
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if (folder := _folders.get(name.partition(".")[0])) is None:
            return None
        spec = PathFinder.find_spec(name, path or [str(folder)])
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Cached byte code would miss an edit made within the second.
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        top = self.name.partition(".")[0]
        file = Path(self.path)
        folder = _folders[top]
        home = _homes.get(folder, folder)
        if file.is_relative_to(folder) and home != folder:
            module.__file__ = str(home / file.relative_to(folder))
            if hasattr(module, "__path__"):
                module.__path__ = [*module.__path__, str(Path(module.__file__).parent)]
        if top.startswith(_PRIVATE):
            vars(module)["__builtins__"] = vars(builtins) | {
                "__import__": _Import(top, folder, home)
            }
        super().exec_module(module)


class _Import:
    def __init__(self, package: str, folder: Path, home: Path) -> None:
        self._package = package
        self._folder = folder
        self._home = home
        self._known: dict[str, bool] = {}

    def __call__(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        top = name.partition(".")[0]
        if level or not self._is_private(top):
            return builtins.__import__(name, globals, locals, fromlist, level)
        module = builtins.__import__(f"{self._package}.{name}", globals, locals, fromlist)
        return module if fromlist else importlib.import_module(f"{self._package}.{top}")

    def _is_private(self, name: str) -> bool:
        if name not in self._known:
            # A module that the caller has already imported from this folder is shared.
            file = Path(getattr(sys.modules.get(name), "__file__", None) or "/")
            shared = file in (self._folder / f"{name}.py", self._folder / name / "__init__.py")
            beside = is_neighbour(self._folder, name) or is_neighbour(self._home, name)
            self._known[name] = beside and not shared
        return self._known[name]
