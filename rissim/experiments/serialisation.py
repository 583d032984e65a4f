"""Serialise the user's controllers and options, with their current code, for worker processes."""

import dis
import hashlib
import io
import pickle
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from rissim.scenario.user_modules import is_own


class Payload(NamedTuple):
    content: bytes | None  # None if it cannot be pickled
    modules: set[str]  # the top-level names of the user's own that it comes from or needs
    code: str  # a digest of the user's own functions and classes in it; empty if there are none


class _Pickler(cloudpickle.Pickler):
    """A pickler that records which of the user's own modules, classes and functions it meets."""

    def __init__(self) -> None:
        super().__init__(buffer := io.BytesIO())
        self.buffer = buffer
        self.parts = set[str]()
        self.definers = set[ModuleType]()
        self.used = set[ModuleType]()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and _is_own(thing):
            self.used.add(thing)
        elif isinstance(thing, FunctionType | type):
            module = sys.modules.get(thing.__module__)
            if module and _is_own(module):
                self.definers.add(module)
            if thing.__module__ == "__main__" or module in self.definers:
                self.parts.add(_describe(thing))
        return super().reducer_override(thing)


def pack(things: Any) -> Payload:
    """Pickle `things`. The user's classes go by value, as their files may change or be absent."""
    pickler = _Pickler()
    try:
        pickler.dump(things)
    except Exception:  # pickling runs the objects' own code
        return Payload(None, set(), "")
    if pickler.definers:
        with ExitStack() as registered, suppress(Exception):
            for module in pickler.definers:
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            (whole := _Pickler()).dump(things)
            pickler = whole
    names = {module.__name__.partition(".")[0] for module in pickler.definers | pickler.used}
    code = (
        hashlib.sha256(ascii(sorted(pickler.parts)).encode()).hexdigest() if pickler.parts else ""
    )
    return Payload(pickler.buffer.getvalue(), names, code)


def unpack(content: bytes) -> Any:
    # Otherwise cloudpickle reuses an earlier run's class, including its class-level state.
    vars(cloudpickle.cloudpickle).get("_DYNAMIC_CLASS_TRACKER_BY_ID", {}).clear()
    return pickle.loads(content)


def _is_own(module: ModuleType) -> bool:
    return module.__name__ != "__main__" and is_own(vars(module).get("__file__"))


def _describe(thing: FunctionType | type) -> str:
    """A description of code and its constants for hashing, which is the same in every process."""
    if isinstance(thing, type):
        public = {name: one for name, one in vars(thing).items() if not name.startswith("__")}
        return _plain([thing.__qualname__, public])
    cells = []
    for cell in thing.__closure__ or ():
        with suppress(ValueError):  # not yet filled
            cells.append(cell.cell_contents)
    used = {name: thing.__globals__.get(name) for name in _names(thing.__code__)}
    return _plain([thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used])


def _names(code: CodeType) -> Iterable[str]:
    yield from (one.argval for one in dis.get_instructions(code) if one.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _plain(value: Any, depth: int = 12) -> str:
    if isinstance(value, CodeType):
        value = [value.co_name, value.co_code, value.co_names, value.co_consts]
    if isinstance(value, np.ndarray) and value.dtype != object:
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple | set | frozenset) and depth:
        parts = [_plain(one, depth - 1) for one in value]
        return f"[{','.join(parts if isinstance(value, list | tuple) else sorted(parts))}]"
    is_simple = isinstance(value, str | bytes | int | float | complex | np.generic | None)
    return ascii(value) if is_simple else type(value).__name__
