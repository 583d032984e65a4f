"""The `kernel` decorator: numba, with a cache that is never stale and never required."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features

Function = TypeVar("Function", bound=Callable[..., Any])


def _processor() -> str:
    """A cluster's home folder is shared by processors that cannot run each other's code."""
    config: Any = numba.config
    name = config.CPU_NAME or llvm.get_host_cpu_name()
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return f"{llvm.get_process_triple()} {name} {features}"


class _Forgiving:
    """A kernel's cache, where a damaged file is a miss and a full disk is no error."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return self._cache.load_overload(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*arguments)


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
    return _CACHE is not None and any(_CACHE.glob("*/lbfgs.optimise_phases*.nbc"))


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


def _compile(function: Function, **options: Any) -> Function:
    # Numba reads this setting once, while decorating; other packages keep their own.
    config: Any = numba.config
    njit: Any = numba.njit
    before, config.CACHE_DIR = config.CACHE_DIR, str(_CACHE or "")
    options.setdefault("forceinline", False)  # or it would be inherited from the first caller
    try:
        compiled = njit(error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        if _CACHE and hasattr(compiled, "enable_caching"):
            with suppress(RuntimeError):  # numba found nowhere to write after all
                compiled.enable_caching()
                compiled._cache = _Forgiving(compiled._cache)
    finally:
        config.CACHE_DIR = before
    if typed_call := getattr(compiled, "get_call_template", None):
        # Otherwise each constant argument compiles another copy, doubling the first run's wait.
        compiled.get_call_template = lambda args, named: typed_call(
            tuple(map(numba.types.unliteral, args)), named
        )
    return cast(Function, compiled)
