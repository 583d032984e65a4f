"""The `kernel` decorator: numba, with a cache that is never stale, damaged or required."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm

Function = TypeVar("Function", bound=Callable[..., Any])

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# The versions whose private parts we have tested. Any other gets only numba's documented features:
# a cache that is not checked for damage, and a slower first compilation.
_KNOWN_NUMBAS = (0, 61), (0, 68)
_KNOWS_NUMBA = _KNOWN_NUMBAS[0] <= tuple(numba.version_info[:2]) <= _KNOWN_NUMBAS[1]


def _processor() -> str:
    """A cluster's home folder is shared by processors that cannot run each other's code."""
    config: Any = numba.config
    name = config.CPU_NAME or llvm.get_host_cpu_name()
    features = config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot tell on some platforms
            features = llvm.get_host_cpu_features().flatten()
    return f"{llvm.get_process_triple()} {name} {features}"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _ends_in_checksum(path: Path, content: bytes) -> bool:
    return content[-_CHECKSUM_BYTES:] == _checksum(path, content[:-_CHECKSUM_BYTES])


def _is_intact(path: Path) -> bool:
    try:
        return _ends_in_checksum(path, path.read_bytes())
    except OSError:
        return False


def _append_checksum(path: Path) -> None:
    """Numba's files are pickles, and unpickling ignores what follows one."""
    with path.open("r+b") as file:  # not "a": rival processes then write the same bytes in place
        content = file.read()
        if not _ends_in_checksum(path, content):
            file.write(_checksum(path, content))


class _CheckedCache:
    """A kernel's cache, where a damaged file is a miss and a full disk is no error.

    Files are checked before numba reads them, as damaged machine code would crash or hang.
    """

    def __init__(self, cache: Any, kernel_name: str) -> None:
        self._cache = cache
        self._pattern = f"*.{kernel_name}-*.nb[ic]"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            files = self._files()
            if files and all(map(_is_intact, files)):
                return self._cache.load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            files = self._files()
            if not all(map(_is_intact, files)):
                for path in files:  # all of them, as the index names the others
                    path.unlink(missing_ok=True)
            self._cache.save_overload(*arguments)
            for path in self._files():
                _append_checksum(path)

    def _files(self) -> list[Path]:
        return list(Path(self._cache.cache_path).glob(self._pattern))


def _cache_folder() -> Path | None:
    """A writable folder named after all the kernels' source and this processor, or None.

    Numba notices an edit only in a function's own file, though it inlines across files.
    """
    package = Path(__file__).parent
    files = (path.read_bytes() for path in sorted(package.rglob("*.py")))
    source = b"".join(text for text in files if b"@kernel" in text or b"_kernel" in text)
    name = f"kernels-{hashlib.sha256(source + _processor().encode()).hexdigest()[:16]}"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    roots = [package / "__pycache__", Path(user_cache, "rissim")]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        roots.insert(0, Path(chosen))
    for root in roots:
        try:
            (root / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except OSError:
            continue
        return root / name
    return None


_CACHE = _cache_folder()


def can_cache() -> bool:
    return _CACHE is not None


def is_cached() -> bool:
    """Whether an earlier process has compiled the solver."""
    files = list(_CACHE.glob("*/lbfgs.optimise_phases-*.nb[ic]")) if _CACHE else []
    are_intact = not _KNOWS_NUMBA or all(map(_is_intact, files))
    return any(path.suffix == ".nbc" for path in files) and are_intact


def kernel(function: Function) -> Function:
    """Compile on first use, for Python to call.

    Each kernel compiles its own copy of all that it calls, so loops over large kernels are Python.
    """
    return _compile(function, no_cpython_wrapper=False)


def long_kernel(function: Function) -> Function:
    """A `kernel` that runs for long enough to let other threads run meanwhile."""
    return _compile(function, no_cpython_wrapper=False, nogil=True)


def inner_kernel(function: Function) -> Function:
    """For other kernels only, which makes it quicker to compile."""
    return _compile(function, no_cpython_wrapper=True)


def vector_kernel(function: Function) -> Function:
    """An `inlined_kernel` whose sums may be reordered and fused, to use vector instructions."""
    reorder = {"reassoc", "contract"}
    return _compile(function, no_cpython_wrapper=True, forceinline=True, fastmath=reorder)


def inlined_kernel(function: Function) -> Function:
    """For an `inner_kernel` that calls a `vector_kernel`.

    Copies of those round differently, and a call goes to whichever copy was loaded first. Unless
    they are inlined, a run that compiles differs in its last digits from later runs.
    """
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Function, no_cpython_wrapper: bool, **options: Any) -> Function:
    njit: Any = numba.njit
    options.setdefault("forceinline", False)  # or it would be inherited from the first caller
    if _KNOWS_NUMBA:
        options |= {"no_cpython_wrapper": no_cpython_wrapper, "no_cfunc_wrapper": True}
    compiled = njit(error_model="numpy", **options)(function)
    if _CACHE:
        _cache(compiled, function.__name__)
    if _KNOWS_NUMBA and (typed_call := getattr(compiled, "get_call_template", None)):
        # Otherwise each constant argument compiles another copy. docs/performance.md has the cost.
        compiled.get_call_template = lambda args, named: typed_call(
            tuple(map(numba.types.unliteral, args)), named
        )
    return cast(Function, compiled)


def _cache(compiled: Any, name: str) -> None:
    if not hasattr(compiled, "enable_caching") or (
        _KNOWS_NUMBA and not hasattr(compiled, "_cache")
    ):
        return
    # Numba reads this setting once, here; other packages keep their own.
    config: Any = numba.config
    before = config.CACHE_DIR
    config.CACHE_DIR = str(_CACHE)
    try:
        with suppress(RuntimeError):  # numba found nowhere to write after all
            compiled.enable_caching()
            if _KNOWS_NUMBA:
                compiled._cache = _CheckedCache(compiled._cache, name)
    finally:
        config.CACHE_DIR = before
